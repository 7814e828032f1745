"""Checking VapourSynth's clips and frames, and converting them to the core's pictures and planes."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

MASK_PROP = "L1StabIgnore"
MOST_INTEGER_BITS = 16  # `l1stab.Plane` takes no wider integers.
LIMITED_BLACK = 16  # This is the 8-bit code for black in limited range.
NEUTRAL_CHROMA = 128  # This is the 8-bit code for no colour.
# This rate is assumed if neither a frame nor its clip has one. It is the commonest in handheld footage.
FALLBACK_FPS = 30
# The heap is trimmed this seldom because a trim walks all of it. Only some tens of planes gather in between.
TRIM_INTERVAL_FRAMES = 64

Reader = Callable[[int, int], Iterator[l1stab.Picture]]  # It gives the pictures from a start to a stop.

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def std(owner: vs.VideoNode | vs.Core) -> Any:
    """The functions of the `std` plugin. VapourSynth binds them when it loads that, so its type stub lacks them."""
    return cast(Any, owner).std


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
    if clip.format.sample_type == vs.INTEGER and clip.format.bits_per_sample > MOST_INTEGER_BITS:
        raise ClipError(
            f"l1stab: the {name} has integers of more than {MOST_INTEGER_BITS} bits. "
            f"Convert it to {MOST_INTEGER_BITS} bits or to float."
        )


def check_progressive(frame: vs.VideoFrame) -> None:
    if frame.props.get("_FieldBased", 0):
        raise ClipError(
            "l1stab: the clip is interlaced. Deinterlace it first, with QTGMC or Bwdif, "
            "or if it is really progressive use std.SetFieldBased(0)."
        )


def check_whole_frames(clip: vs.VideoNode) -> None:
    """Refuse a clip of separated fields. `resize.Bob` leaves the same props, so the filter graph has to be checked."""
    if _is_from_separate_fields(clip) and "_Field" in clip.get_frame(0).props:
        raise ClipError(
            "l1stab: the clip is separated fields. Deinterlace it instead, with QTGMC, Bwdif or resize.Bob, "
            "or to treat each field as a frame use std.SetFieldBased(0)."
        )


def _is_from_separate_fields(clip: vs.VideoNode) -> bool:
    """Whether the clip comes from `std.SeparateFields`, with no change of height since."""
    node = clip
    while node.node_name != "SeparateFields":
        inputs = inputs_of(node)
        if not inputs or inputs[0].height != clip.height:
            return False
        node = inputs[0]
    return True


def inputs_of(node: vs.VideoNode) -> list[vs.VideoNode]:
    return [other for other in node.dependencies if isinstance(other, vs.VideoNode)]


def peak(format: vs.VideoFormat) -> int | None:
    """The largest value of an integer format, or None for a float format."""
    return 2**format.bits_per_sample - 1 if format.sample_type == vs.INTEGER else None


def white(format: vs.VideoFormat) -> float:
    return peak(format) or 1.0


def attached(frame: vs.VideoFrame, prop: str) -> vs.VideoFrame | None:
    """The frame that a property holds, such as the alpha or the mask."""
    return cast(vs.VideoFrame | None, frame.props.get(prop))


def _integer(frame: vs.VideoFrame, prop: str) -> int:
    """A property that VapourSynth defines as an integer, or 0 if it is not set."""
    return cast(int, frame.props.get(prop, 0))


def _ratio(frame: vs.VideoFrame, numerator_prop: str, denominator_prop: str) -> float | None:
    numerator, denominator = _integer(frame, numerator_prop), _integer(frame, denominator_prop)
    return numerator / denominator if numerator > 0 and denominator > 0 else None


def pixel_aspect(frame: vs.VideoFrame) -> float:
    return _ratio(frame, "_SARNum", "_SARDen") or 1.0


def duration(frame: vs.VideoFrame, clip: vs.VideoNode) -> float:
    """The frame's duration in seconds, from its props or else from the clip's rate."""
    rate = clip.fps or FALLBACK_FPS
    return _ratio(frame, "_DurationNum", "_DurationDen") or float(1 / rate)


def with_mask(clip: vs.VideoNode, mask: vs.VideoNode | None) -> vs.VideoNode:
    """The clip, with the mask's frames attached to its own as a prop."""
    if mask is None:
        return clip
    return std(clip).ClipToProp(lengthened(mask, len(clip)), prop=MASK_PROP)


def lengthened(mask: vs.VideoNode, frames: int) -> vs.VideoNode:
    """The mask, cut or extended to this many frames. A short mask's last frame is repeated."""
    check_format(mask, "mask")
    missing = frames - len(mask)
    return mask + mask[-1] * missing if missing > 0 else mask[:frames]


def marked(mask: vs.VideoFrame) -> npt.NDArray[np.bool_]:
    """Where a mask is nearer white than black."""
    return np.asarray(mask[0]) > white(mask.format) / 2


def picture(frame: vs.VideoFrame, time: float = 0.0) -> l1stab.Picture:
    check_progressive(frame)
    # For RGB, the green plane is used in place of luma.
    brightness_plane = 1 if frame.format.color_family == vs.RGB else 0
    cut = frame.props.get("_SceneChangePrev")
    mask = attached(frame, MASK_PROP)
    return l1stab.Picture(
        np.asarray(frame[brightness_plane]),
        time,
        white(frame.format),
        None if cut is None else bool(cut),
        None if mask is None else marked(mask),
    )


def pictures(clip: vs.VideoNode) -> Iterator[l1stab.Picture]:
    time = 0.0
    for frame in clip.frames():
        yield picture(frame, time)
        time += duration(frame, clip)


def steps(format: vs.VideoFormat) -> list[tuple[int, int]]:
    """The horizontal and vertical subsampling factors of each plane."""
    chroma_step = 2**format.subsampling_w, 2**format.subsampling_h
    return [(1, 1) if number == 0 else chroma_step for number in range(format.num_planes)]


def blacks(frame: vs.VideoFrame) -> list[float]:
    """Each plane's value for black. Without `_Range`, only RGB has full range, as VapourSynth's resizers assume."""
    format = frame.format
    if format.sample_type == vs.FLOAT:
        return [0.0] * format.num_planes
    is_rgb = format.color_family == vs.RGB
    is_full = frame.props.get("_Range", vs.RANGE_FULL if is_rgb else vs.RANGE_LIMITED) == vs.RANGE_FULL
    scale_from_8_bits = 2.0 ** (format.bits_per_sample - 8)
    black = 0.0 if is_full else LIMITED_BLACK * scale_from_8_bits
    others = black if is_rgb else NEUTRAL_CHROMA * scale_from_8_bits
    return [black] + [others] * (format.num_planes - 1)


def planes(source: vs.VideoFrame, target: vs.VideoFrame) -> Iterator[l1stab.Plane]:
    location = int(_integer(source, "_ChromaLocation"))  # The locations are numbered as in H.273.
    for number, (step, black) in enumerate(zip(steps(source.format), blacks(source), strict=True)):
        offset = l1stab.Plane.offset_for(location, step)
        arrays = np.asarray(source[number]), np.asarray(target[number])
        yield l1stab.Plane(*arrays, step, offset, peak(source.format), black=black)


def alpha_plane(source: vs.VideoFrame, target: vs.VideoFrame) -> l1stab.Plane:
    """The plane that warps an alpha frame. A black border is transparent, whatever range the alpha is tagged with."""
    return l1stab.Plane(np.asarray(source[0]), np.asarray(target[0]), peak=peak(source.format), black=0.0)


def donor_planes(donor: vs.VideoFrame, own_alpha: vs.VideoFrame | None) -> list[npt.NDArray[np.generic]]:
    """A donor's planes, with an alpha if the frame that it fills has one. A donor without alpha counts as opaque."""
    check_progressive(donor)
    arrays = [np.asarray(donor[number]) for number in range(donor.format.num_planes)]
    if own_alpha is None:
        return arrays
    alpha = attached(donor, "_Alpha")
    if alpha is None:
        return [*arrays, np.full_like(np.asarray(own_alpha[0]), white(own_alpha.format))]
    return [*arrays, np.asarray(alpha[0])]


def trim_heap(frame: int) -> None:
    """Return the heap's free pages to the system, if this frame's number is a multiple of the interval.

    Older versions of glibc do not reuse the holes that aligned allocations leave, once small allocations lie between
    them. Planes and a callback's objects make exactly that pattern, so the process would grow with every frame or two.
    """
    if _trim and frame % TRIM_INTERVAL_FRAMES == 0:
        _trim(0)
