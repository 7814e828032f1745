"""An MLT project, the format of Shotcut and Kdenlive: the clip, with a keyed transform."""

import math
import os
import re
import shutil
import subprocess
from contextlib import suppress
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

# From this release on, MLT goes by the rate that FFmpeg guesses for a video. Before, it went by the mean rate.
GUESSING_RELEASE = (7, 30)
MELT_WAIT_SECONDS = 10.0  # melt states its release well within this time.
# XML cannot hold control characters, or the bytes of a name that is not Unicode.
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def release_in_use() -> tuple[int, ...]:
    """The release of MLT whose melt is installed, or else `GUESSING_RELEASE`, as editors bring a recent one."""
    with suppress(OSError, subprocess.SubprocessError):
        if program := shutil.which("melt") or shutil.which("melt-7"):
            said = subprocess.run([program, "-version"], capture_output=True, timeout=MELT_WAIT_SECONDS, check=False)
            if found := re.search(rb" (\d+)\.(\d+)\.\d", said.stdout + said.stderr):
                return tuple(map(int, found.groups()))
    return GUESSING_RELEASE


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


def text(*chapters: ClipPath) -> str:
    """A project that plays one file, or the chapters of a recording one after another."""
    size = _project_size(chapters[0])
    project = ElementTree.Element("mlt", LC_NUMERIC="C", title=chapters[0].source.name)
    ElementTree.SubElement(project, "profile", _profile(chapters[0], size))
    playlist = ElementTree.Element("playlist", id="playlist")
    for number, path in enumerate(chapters, 1):
        ElementTree.SubElement(playlist, "entry", _add_producer(project, path, size, str(number) * (number > 1)))
    project.append(playlist)
    ElementTree.indent(project)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(project, "unicode")}\n'


def _add_producer(project: ElementTree.Element, path: ClipPath, size: tuple[int, int], suffix: str) -> dict[str, str]:
    """Add one file with its keys, under ids that end in `suffix`. The result describes its entry in the playlist."""
    positions, frames = _frames_shown(path)
    first, last = str(positions[0]), str(positions[-1])

    def keyed(values: list[str]) -> str:
        """Keys count from the filter's own first frame. Shotcut expects that to be the clip's."""
        return ";".join(f"{index}={values[frame]}" for index, frame in enumerate(frames))

    producer = ElementTree.SubElement(project, "producer", {"id": f"clip{suffix}", "in": "0", "out": last})
    _add_properties(
        producer,
        length=positions[-1] + 1,
        mlt_service="avformat",
        resource=os.path.abspath(path.source),
        video_index=path.stream_index,
        force_progressive=1,  # The plan is for whole frames, however they are flagged.
    )
    # This is Shotcut's Size, Position & Rotate. Shotcut moves keys with a trim only for the filters that it knows.
    rects, turns, shears = _transforms(path, size)
    transform = {
        "mlt_service": "affine",
        "shotcut:filter": "affineSizePosition",
        "background": "color:#00000000",
        "transition.fill": 1,
        "transition.distort": 1,
        "transition.halign": "center",
        "transition.valign": "middle",
        "transition.threads": 0,
        "transition.rect": keyed([f"{x:.4f} {y:.4f} {width:.4f} {height:.4f} 1" for x, y, width, height in rects]),
        "transition.fix_rotate_x": keyed([f"{angle:.6f}" for angle in turns]),
    }
    if path.pixel_aspect != 1:
        transform["transition.fix_shear_y"] = keyed([f"{angle:.6f}" for angle in shears])
    span = {"in": first, "out": last}
    _add_properties(ElementTree.SubElement(producer, "filter", {"id": f"l1stab{suffix}"} | span), **transform)
    return {"producer": f"clip{suffix}"} | span


def _add_properties(element: ElementTree.Element, **properties: object) -> None:
    for name, value in properties.items():
        ElementTree.SubElement(element, "property", name=name).text = str(value)


def _project_size(path: ClipPath) -> tuple[int, int]:
    """The output's size in square pixels. MLT's transform turns the pixel grid, which would shear any others."""
    width, height = path.plan.output_size
    aspect = path.output_pixel_aspect
    return width if aspect == 1 else 2 * math.floor(width * aspect / 2), height


def _profile(path: ClipPath, size: tuple[int, int]) -> dict[str, str]:
    # Shotcut ignores a profile that has no description.
    values = {
        "description": "l1stab",
        "width": size[0],
        "height": size[1],
        "progressive": 1,
        "colorspace": 709 if path.is_bt709 else 601,
    }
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
        rate = stream.guessed_rate if release_in_use() >= GUESSING_RELEASE else stream.average_rate
        return fraction(rate) or path.rate, float(ticks * fraction(stream.time_base) - path.zero)


def _transforms(path: ClipPath, size: tuple[int, int]) -> tuple[Array, Array, Array]:
    """The (n, 4) rectangle that the source is stretched to, and the (n,) degrees of its turn and of its shear.

    MLT turns the source's pixel grid before it stretches that. If the pixels are not square, the shear makes up for it.
    """
    aspect = float(path.output_pixel_aspect)
    output_to_project = geometry.scale_and_shift((aspect, 1), ((size[0] - path.plan.output_size[0] * aspect) / 2, 0))
    matrices = output_to_project @ path.source_to_output
    matrices /= matrices[:, 2:, 2:]
    centres = geometry.apply(matrices, np.divide([path.plan.size], 2))[:, 0]
    (xx, xy), (yx, yy) = matrices[:, :2, :2].transpose(1, 2, 0)
    turns = np.arctan2(yx, yy)
    cosines, sines = np.cos(turns), np.sin(turns)
    across, down = xx * cosines - xy * sines, np.hypot(yx, yy)
    sides = np.column_stack([across, down]) * path.plan.size
    shears = np.arctan2(xx * sines + xy * cosines, across)
    return np.hstack([centres - sides / 2, sides]), np.degrees(turns), -np.degrees(shears)
