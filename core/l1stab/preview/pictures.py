"""Pictures for a browser, which are upright 8-bit RGB: the source's frames, and single frames of the output."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cache

import av
import cv2
import numpy as np

from ..errors import L1StabError
from ..jobs.reading import frames_at
from ..jobs.rendering import PlaneLayout
from ..media import pixels
from ..media.read.source import Source
from ..media.video import Video
from ..records.plan import Plan
from ..types import Array
from ..warp import donors, warp_frame

PQ_WHITE_NITS = 203  # This is the usual level of diffuse white in HDR.
HLG_WHITE_SIGNAL = 0.75  # The same for HLG, as a share of the signal's range.
KNEE_SHARE = 0.6  # Light up to this share of white is shown as it is, and the rest is compressed.
DISPLAY_GAMMA = 2.2
_BT2020_TO_BT709 = np.array([[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]])


def fitted(size: tuple[int, int], side_px: int) -> tuple[int, int]:
    """The size, reduced if its long side exceeds `side_px`, and rounded to even numbers."""
    scale = min(side_px / max(size), 1)
    return max(round(size[0] * scale / 2), 1) * 2, max(round(size[1] * scale / 2), 1) * 2


def displayed(frame: av.VideoFrame, video: Video, size: tuple[int, int]) -> Array:
    """A frame of this video as RGB of this upright size. HDR is tone-mapped."""
    if video.format.grey or video.format.floating:  # The scaler would misread their range.
        frame = pixels.convert(frame, "rgb24")
    stored_size = video.orientation.swap(size)
    if stored_size != (frame.width, frame.height):
        frame = frame.reformat(*stored_size, interpolation="AREA", threads=1)
    if not frame.format.is_rgb:  # An untagged frame's matrix depends on its original size.
        frame.colorspace = video.matrix
        frame.color_range = video.format.effective_range(video.colour["color_range"])
    picture = pixels.convert(frame, "rgb24").to_ndarray()
    if video.colour["color_trc"] in pixels.HDR_TRANSFERS:
        light = cv2.LUT(picture, _tone_curve(video.colour["color_trc"]))
        if video.colour["color_primaries"] == pixels.BT2020_PRIMARIES:
            light = np.maximum(cv2.transform(light, _BT2020_TO_BT709), np.float32(1e-6))
        picture = cv2.convertScaleAbs(cv2.pow(light, 1 / DISPLAY_GAMMA), alpha=255)
    return np.ascontiguousarray(video.orientation.upright(picture))


@cache
def _tone_curve(transfer: int) -> Array:
    """The (256,) linear light, from 0 to 1, with which each 8-bit HDR value is shown."""
    signal = np.linspace(0, 1, 256)
    if transfer == pixels.PQ:
        light = _pq_nits(signal) / PQ_WHITE_NITS
    else:
        light = _hlg_light(signal) / _hlg_light(HLG_WHITE_SIGNAL)
    excess = (light - KNEE_SHARE).clip(0)
    compressed = excess / (1 + excess / (1 - KNEE_SHARE))  # This is Reinhard's curve.
    return (np.minimum(light, KNEE_SHARE) + compressed).astype(np.float32)


def _pq_nits(signal: Array) -> Array:
    """The EOTF of SMPTE ST 2084."""
    root = signal ** (1 / 78.84375)
    return 10000 * ((root - 0.8359375).clip(0) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125)


def _hlg_light(signal: Array | float) -> Array:
    """HLG's inverse OETF, followed by its system gamma of 1.2."""
    scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return scene**1.2


def exact_frame(source: Source, times: Array, plan: Plan, index: int, check: Callable[[], None]) -> av.VideoFrame:
    """One frame of the output, warped at full size as the render does. `check` may raise to abandon the work."""
    video = source.video
    frames = _frames_by_number(source, times, {index, *donors(plan, index)}, check)
    planes = {number: list(map(video.orientation.upright, pixels.planes(frame))) for number, frame in frames.items()}
    result = av.VideoFrame(*video.orientation.swap(plan.output_size), video.format.name)
    result.colorspace, result.color_range = frames[index].colorspace, frames[index].color_range
    output = replace(video, size=(result.width, result.height), chroma_lead=(0, 0))
    own = PlaneLayout(video, output).planes(planes.pop(index), result, result.color_range)
    warp_frame(plan, index, own, planes)
    return result


def _frames_by_number(
    source: Source, times: Array, numbers: set[int], check: Callable[[], None]
) -> dict[int, av.VideoFrame]:
    found = {}
    with closing(frames_at(source, times[min(numbers) : max(numbers) + 1], 1)) as frames:
        for number, frame in enumerate(frames, min(numbers)):
            check()
            if number in numbers:
                found[number] = frame
    if len(found) < len(numbers):
        raise L1StabError(f"{source.name} has changed since it was analysed. Start the preview again.")
    return found
