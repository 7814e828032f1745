"""An MLT project, the format of Shotcut and Kdenlive: the clip, with a keyed transform."""

import math
import os
import re
from fractions import Fraction
from pathlib import Path
from typing import cast
from xml.etree import ElementTree

import av
import numpy as np

from .. import geometry
from ..errors import L1StabError
from ..media.files import open_input
from ..media.video import fraction
from ..types import Array
from .clip_path import ClipPath

# XML cannot hold control characters, or the bytes of a name that is not Unicode.
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def check_source(source: Path, stream_index: int) -> None:
    """Raise if a project cannot name this video, or if MLT would not show the frames that the keys are for."""
    if _NOT_IN_XML.search(os.path.abspath(source)):
        raise L1StabError(f"The path {os.path.abspath(source)!r} has a character that XML cannot hold. Rename it.")
    with open_input(source) as container:
        stream = cast(av.VideoStream, container.streams[stream_index])
        if container.format.name == "avi" and stream.codec_context.has_b_frames:
            raise L1StabError(
                f"{source} is an AVI file with B-frames, which MLT shows at the wrong times. Convert it to MP4 first, "
                "or stabilize."
            )


def text(path: ClipPath) -> str:
    size = _project_size(path)
    positions, frames = _frames_shown(path)
    rects, degrees = _transforms(path, size)
    first, last = str(positions[0]), str(positions[-1])

    def keyed(values: list[str]) -> str:
        return ";".join(f"{position}={values[frame]}" for position, frame in zip(positions, frames, strict=True))

    project = ElementTree.Element("mlt", LC_NUMERIC="C", title=path.source.name)
    ElementTree.SubElement(project, "profile", _profile(path, size))
    producer = ElementTree.SubElement(project, "producer", {"id": "clip", "in": "0", "out": last})
    _add_properties(
        producer,
        length=positions[-1] + 1,
        mlt_service="avformat",
        resource=os.path.abspath(path.source),
        video_index=path.stream_index,
        force_progressive=1,  # The plan is for whole frames, however they are flagged.
    )
    _add_properties(
        ElementTree.SubElement(producer, "filter", id="l1stab"),
        mlt_service="qtblend",
        kdenlive_id="qtblend",
        distort=1,
        rotate_center=1,
        rect=keyed([f"{x:.4f} {y:.4f} {width:.4f} {height:.4f} 1" for x, y, width, height in rects]),
        rotation=keyed([f"{angle:.6f}" for angle in degrees]),
    )
    playlist = ElementTree.SubElement(project, "playlist", id="playlist")
    ElementTree.SubElement(playlist, "entry", {"producer": "clip", "in": first, "out": last})
    ElementTree.indent(project)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(project, "unicode")}\n'


def _add_properties(element: ElementTree.Element, **properties: object) -> None:
    for name, value in properties.items():
        ElementTree.SubElement(element, "property", name=name).text = str(value)


def _project_size(path: ClipPath) -> tuple[int, int]:
    """The output's size in square pixels. MLT's transform turns the pixel grid, which would shear any others."""
    width, height = path.plan.output_size
    aspect = path.output_pixel_aspect
    return width if aspect == 1 else 2 * math.floor(width * aspect / 2), height


def _profile(path: ClipPath, size: tuple[int, int]) -> dict[str, str]:
    values = {"width": size[0], "height": size[1], "progressive": 1, "colorspace": 709 if path.is_bt709 else 601}
    for name, ratio in ("frame_rate", path.rate), ("sample_aspect", Fraction(1)), ("display_aspect", Fraction(*size)):
        values |= {f"{name}_num": ratio.numerator, f"{name}_den": ratio.denominator}
    return {name: str(value) for name, value in values.items()}


def _frames_shown(path: ClipPath) -> tuple[Array, Array]:
    """The project's frame numbers, and the plan's frame that each of them shows.

    A project has a constant rate. MLT rounds both the wanted time and the source's times to whole frames at the rate in
    the source's header, and shows the first frame that is not too early. Only frames of the plan are included.
    """

    header_rate, start = _stream_timing(path)

    def in_frames(seconds: Array) -> Array:
        return np.floor(seconds * float(header_rate) + 0.5)

    seconds = path.times - start
    available = in_frames(seconds)
    wanted = in_frames(np.arange(math.ceil((seconds[-1] + 1 / header_rate) * path.rate) + 1) / float(path.rate))
    first = int(np.searchsorted(wanted, available[0]))
    positions = np.arange(first, max(int(np.searchsorted(wanted, available[-1], "right")), first + 1))
    return positions, np.searchsorted(available, wanted[positions]).clip(max=len(available) - 1)


def _stream_timing(path: ClipPath) -> tuple[Fraction, float]:
    """The rate that MLT takes the video to have, and the time in the file from which it counts the frames.

    That is the first keyframe's time. But if that frame is decoded before the stream's clock begins, it is the clock's
    zero, even where no frame is shown then.
    """
    assert path.stream_index is not None
    with open_input(path.source) as container:
        stream = cast(av.VideoStream, container.streams[path.stream_index])
        key = next((packet for packet in container.demux(stream) if packet.is_keyframe), None)
        ticks = 0 if key is None or (key.dts or 0) < 0 else key.pts or 0
        return fraction(stream.average_rate) or path.rate, float(ticks * fraction(stream.time_base) - path.zero)


def _transforms(path: ClipPath, size: tuple[int, int]) -> tuple[Array, Array]:
    """The (n, 4) rectangle that the source is stretched to, and the (n,) degrees that it is then turned clockwise."""
    aspect = float(path.output_pixel_aspect)
    output_to_project = geometry.scale_and_shift((aspect, 1), ((size[0] - path.plan.output_size[0] * aspect) / 2, 0))
    matrices = output_to_project @ path.source_to_output
    matrices /= matrices[:, 2:, 2:]
    centres = geometry.apply(matrices, np.divide([path.plan.size], 2))[:, 0]
    sides = np.linalg.norm(matrices[:, :2, :2], axis=1) * path.plan.size
    return np.hstack([centres - sides / 2, sides]), np.degrees(np.arctan2(matrices[:, 1, 0], matrices[:, 0, 0]))
