"""VapourSynth's clips and frames in the core's terms."""

from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

MASK_PROP = "L1StabIgnore"
# By _ChromaLocation: 0 is the first luma sample that a chroma sample covers, and 1 is the last.
SITING = ((0, 0.5), (0.5, 0.5), (0, 0), (0.5, 0), (0, 1), (0.5, 1))


class ClipError(l1stab.L1StabError, vs.Error, ValueError):
    """A clip that the filter cannot take."""


def check_format(clip: vs.VideoNode, name: str = "clip") -> None:
    if not isinstance(clip, vs.VideoNode):
        raise ClipError(f"l1stab: {name} is a {type(clip).__name__}. Pass a video node.")
    if not clip.format or not clip.format.id:
        raise ClipError(
            f"l1stab: the {name} has a variable format. Convert it first, as in resize.Bicubic(format=...)."
        )
    if not clip.width:
        raise ClipError(f"l1stab: the {name} has a variable size. Scale it first, as in resize.Bicubic(width, height).")
    if clip.format.sample_type == vs.INTEGER and clip.format.bits_per_sample > 16:
        raise ClipError(f"l1stab: the {name} has integers of more than 16 bits. Convert it to 16 bits or to float.")


def check_progressive(frame: vs.VideoFrame) -> None:
    if frame.props.get("_FieldBased", 0):
        raise ClipError(
            "l1stab: the clip is interlaced. Deinterlace it first, with QTGMC or Bwdif, "
            "or if it is really progressive use std.SetFieldBased(0)."
        )


def check_whole_frames(clip: vs.VideoNode) -> None:
    """Refuse separated fields. `resize.Bob` leaves the very same props, so only the filter graph tells them apart."""
    node = clip
    while node.node_name != "SeparateFields":
        inputs = [other for other in node.dependencies if isinstance(other, vs.VideoNode)]
        if not inputs or inputs[0].height != clip.height:
            return
        node = inputs[0]
    if "_Field" in clip.get_frame(0).props:
        raise ClipError(
            "l1stab: the clip is separated fields. Deinterlace it instead, with QTGMC, Bwdif or resize.Bob, "
            "or to treat each field as a frame use std.SetFieldBased(0)."
        )


def peak(format: vs.VideoFormat) -> int | None:
    return 2**format.bits_per_sample - 1 if format.sample_type == vs.INTEGER else None


def pixel_aspect(frame: vs.VideoFrame) -> float:
    top, bottom = frame.props.get("_SARNum", 0), frame.props.get("_SARDen", 0)
    return top / bottom if top > 0 and bottom > 0 else 1.0


def duration(frame: vs.VideoFrame, clip: vs.VideoNode) -> float:
    top, bottom = frame.props.get("_DurationNum", 0), frame.props.get("_DurationDen", 0)
    return top / bottom if top > 0 and bottom > 0 else float(1 / (clip.fps or 30))


def with_mask(clip: vs.VideoNode, mask: vs.VideoNode | None) -> vs.VideoNode:
    """The clip, each frame carrying its mask."""
    if mask is None:
        return clip
    return clip.std.ClipToProp(lengthened(mask, len(clip)), prop=MASK_PROP)


def lengthened(mask: vs.VideoNode, frames: int) -> vs.VideoNode:
    """A short mask's last frame serves for the rest."""
    check_format(mask, "mask")
    return mask[:frames] if len(mask) >= frames else mask + mask[-1] * (frames - len(mask))


def marked(mask: vs.VideoFrame) -> npt.NDArray[np.bool_]:
    """Where a mask is nearer white than black."""
    return np.asarray(mask[0]) > (peak(mask.format) or 1.0) / 2


def picture(frame: vs.VideoFrame, time: float = 0.0) -> l1stab.Picture:
    check_progressive(frame)
    cut, mask = frame.props.get("_SceneChangePrev"), frame.props.get(MASK_PROP)
    return l1stab.Picture(
        np.asarray(frame[1 if frame.format.color_family == vs.RGB else 0]),
        time,
        peak(frame.format) or 1.0,
        None if cut is None else bool(cut),
        None if mask is None else marked(mask),
    )


def pictures(clip: vs.VideoNode) -> Iterator[l1stab.Picture]:
    time = 0.0
    for frame in clip.frames():
        yield picture(frame, time)
        time += duration(frame, clip)


def steps(format: vs.VideoFormat) -> list[tuple[int, int]]:
    """Each plane's subsampling."""
    return [(1, 1), *[(1 << format.subsampling_w, 1 << format.subsampling_h)] * (format.num_planes - 1)]


def planes(source: vs.VideoFrame, target: vs.VideoFrame) -> Iterator[l1stab.Plane]:
    location = int(source.props.get("_ChromaLocation", 0))
    x, y = SITING[location if 0 <= location < len(SITING) else 0]
    for number, step in enumerate(steps(source.format)):
        offset = x * (step[0] - 1), y * (step[1] - 1)
        yield l1stab.Plane(np.asarray(source[number]), np.asarray(target[number]), step, offset, peak(source.format))
