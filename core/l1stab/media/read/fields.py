"""Finding fields in a video that does not say it has them, as a tape capture seldom does.

FFmpeg's idet filter judges each frame. It also fires on fine stripes, on graphics and on doubled lines. So its verdict
counts only if the broad shapes in one field really are further on in their motion than those in the other.
"""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, islice

import av
import cv2
import numpy as np

from ...types import Array
from .. import pixels
from ..video import filter_graph, filtered
from . import glimpses

HEIGHT_RANGE_PX = (64, 1152)  # No interlaced format is taller, and a smaller picture gives too little evidence.
GLIMPSE_FRAMES = 8  # Telecine combs two frames in five, so a glimpse of this length includes some of them.
MOST_PACKETS = 4 * GLIMPSE_FRAMES  # No more are read at one place, even if they give no frames.
MOST_PLACES = 7  # A clip in which nothing moves at any of these places has no combs to speak of.
MOST_PIXELS = 30_000_000  # Without a sign of fields, the search ends after these. That takes a quarter of a second.
ENOUGH_VERDICTS = 5  # So many frames of one kind decide. That is a whole cycle of telecine.
MOST_DISSENT_SHARE = 0.2  # Noise gives a few frames the wrong order. Stripes give about half of them each order.
LEAST_COMBED_SHARE = 0.25  # Even telecine combs more of the moving frames than this.
BROAD_PX = 8  # Fields are compared at this coarseness, which leaves out fine stripes and most noise.
# A field is half a frame later than the other. The estimate scatters, so halfway to that decides.
LEAST_LAG_FRAMES = 0.25
LEAST_MOTION_CORRELATION = 0.7  # Both fields change alike where something moves. Their noise is independent.
PROGRESSIVE = "progressive"


def first_field(stream: av.VideoStream, begins: Fraction, seconds: float) -> str | None:
    """The earlier field, "top" or "bottom", or None if the video is progressive. It lasts so long after `begins`."""
    context = stream.codec_context
    if not HEIGHT_RANGE_PX[0] <= context.height <= HEIGHT_RANGE_PX[1]:
        return None
    verdicts: Counter[str] = Counter()
    fewer, more, seen_frames = "top", "bottom", 0
    for frames in _places(stream, begins, seconds):
        while glimpse := list(islice(frames, GLIMPSE_FRAMES)):
            if any(frame.interlaced_frame for frame in glimpse):  # The file does say which of its frames have fields.
                return None
            verdicts.update(_verdicts(glimpse))
            fewer, more = sorted(("top", "bottom"), key=verdicts.__getitem__)
            seen_frames += len(glimpse)
            if verdicts[more] >= 2 * ENOUGH_VERDICTS and _is_agreed(verdicts, more, fewer):
                return more
            has_seen_enough = seen_frames * context.width * context.height > MOST_PIXELS
            is_plain = verdicts[PROGRESSIVE] >= ENOUGH_VERDICTS * (1 + verdicts[more])
            if is_plain or (has_seen_enough and not verdicts[more]):
                return None
    return more if verdicts[more] >= ENOUGH_VERDICTS and _is_agreed(verdicts, more, fewer) else None


def _is_agreed(verdicts: Counter[str], order: str, other: str) -> bool:
    is_common = verdicts[order] >= LEAST_COMBED_SHARE * verdicts.total()
    return is_common and verdicts[other] <= MOST_DISSENT_SHARE * verdicts[order]


def _places(stream: av.VideoStream, begins: Fraction, seconds: float) -> Iterator[Iterator[av.VideoFrame]]:
    """The frames that follow each of some keyframes. The middle comes first, since a tape begins with a leader."""
    seen = set()
    for share in islice(glimpses.spread_shares(), MOST_PLACES):
        packets = glimpses.packets_from(stream, float(begins) + share * seconds)
        if (keyframe := next(packets, None)) and keyframe.pos not in seen:
            seen.add(keyframe.pos)
            yield glimpses.decoded(stream, chain([keyframe], islice(packets, MOST_PACKETS)))


def _verdicts(frames: list[av.VideoFrame]) -> Iterator[str]:
    """For each frame that has a neighbour on both sides and shows its kind, "top", "bottom" or `PROGRESSIVE`."""
    if len({(frame.width, frame.height) for frame in frames}) != 1:
        return
    lumas = [_luma(frame) for frame in frames]
    broad = [_broad_fields(luma) for luma in lumas]
    lags = [_bottom_lag(*three) for three in zip(broad, broad[1:], broad[2:], strict=False)]
    is_suspect = any(abs(lag) >= LEAST_LAG_FRAMES for lag in lags)
    detected = _detected(lumas)[1:] if is_suspect else [""] * len(lags)
    for verdict, lag in zip(detected, lags, strict=False):
        if abs(lag) < LEAST_LAG_FRAMES:
            yield PROGRESSIVE
        elif verdict == "tff" and lag > 0:
            yield "top"
        elif verdict == "bff" and lag < 0:
            yield "bottom"


def _luma(frame: av.VideoFrame) -> Array:
    planar = pixels.describe(frame.format.name).planar()
    plane = pixels.first_plane(pixels.convert(frame, planar.name))
    return plane if planar.depth == 8 else cv2.convertScaleAbs(plane.astype(np.float32), alpha=255 / planar.white)


def _detected(lumas: list[Array]) -> list[str]:
    """What idet says of each picture."""
    graph = filter_graph("idet", "", (lumas[0].shape[1], lumas[0].shape[0]), "gray", Fraction(1), 1)
    frames = (av.VideoFrame.from_ndarray(np.ascontiguousarray(luma), "gray") for luma in lumas)
    return [frame.metadata["lavfi.idet.single.current_frame"] for frame in filtered(graph, frames)]


def _broad_fields(luma: Array) -> Array:
    """(3, n) the top field, the bottom field, and the top field's next lines, each much reduced."""
    height, width = (luma.shape[0] - 1) // BROAD_PX, luma.shape[1] // BROAD_PX
    fields = (luma[first::2][: height * BROAD_PX // 2, : width * BROAD_PX] for first in range(3))
    reduced = [cv2.resize(field, (width, height), interpolation=cv2.INTER_AREA) for field in fields]
    return np.array(reduced, float).reshape(3, -1)


def _bottom_lag(before: Array, now: Array, after: Array) -> float:
    """The frames by which the bottom field is later than the top one, by least squares. It is NaN if nothing moves.

    The fields also lie a line apart, or not if their lines are doubled, so vertical shifts are no evidence.
    """
    slope = now[2] - now[0]
    signals = np.array([now[1] - now[0], (after[0] - before[0]) / 2, (after[1] - before[1]) / 2])
    signals -= signals.mean(axis=1, keepdims=True)
    apart, top_change, bottom_change = signals - np.outer(signals @ slope / (slope @ slope + 1), slope)
    powers = top_change @ top_change, bottom_change @ bottom_change
    if top_change @ bottom_change <= LEAST_MOTION_CORRELATION * np.sqrt(powers[0] * powers[1]):
        return np.nan
    change = (top_change + bottom_change) / 2
    return float(apart @ change / (change @ change))
