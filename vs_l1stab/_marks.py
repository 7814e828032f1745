"""Converting what only a script can say, which is mask clips and open ranges, into the core's marks."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import cv2
import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

from . import _frames

COLOUR_SIDE_PX = 640  # The core tracks subjects in pictures whose long side has this length.


def converted(given: Any, motion: l1stab.Motion | None) -> Any:
    """One subject or several, with a `Subject` for each mask clip. Before there is a motion, that is a placeholder."""
    if isinstance(given, vs.VideoNode):
        return _from_mask(given, motion) if motion else l1stab.Subject(np.zeros((1, 1, 2)))
    is_list = isinstance(given, tuple | list) and any(isinstance(item, vs.VideoNode) for item in given)
    return [converted(item, motion) for item in given] if is_list else given


def anchor(given: Any, motion: l1stab.Motion) -> Any:
    """The anchor in a form that `l1stab.anchored` takes. A mask that does not move marks it on the first frame."""
    marked = converted(given, motion)
    is_still_mask = marked is not given and (marked.points == marked.points[0]).all()
    return _frames.marked(given.get_frame(0)) if is_still_mask else marked


def reader(clip: vs.VideoNode | None, motion: l1stab.Motion) -> _frames.Reader:
    """A function that reads a range of the analysed clip's frames, in colour."""

    def read(start: int, stop: int) -> Iterator[l1stab.Picture]:
        if clip is None or len(clip) != len(motion):
            raise _frames.ClipError("l1stab: a subject has to be tracked or found. Pass the analysed clip as clip=.")
        return (replace(_frames.picture(frame), colour=_colour(frame)) for frame in clip[start:stop].frames())

    return read


def _colour(frame: vs.VideoFrame) -> npt.NDArray[np.uint8] | None:
    """The frame as small 8-bit RGB, or None if it is grey.

    The tracker only has to tell colours apart, so the frame's matrix and range are ignored.
    """
    if frame.format.color_family == vs.GRAY:
        return None
    scale = min(COLOUR_SIDE_PX / max(frame.width, frame.height), 1)
    size = max(round(frame.width * scale), 1), max(round(frame.height * scale), 1)
    planes = []
    for number in range(3):
        plane = np.asarray(frame[number])
        small = cv2.resize(
            plane.astype(np.float32) if plane.dtype.kind == "f" else plane, size, interpolation=cv2.INTER_AREA
        )
        is_signed = number and frame.format.color_family == vs.YUV and frame.format.sample_type == vs.FLOAT
        levels = np.nan_to_num(small / _frames.white(frame.format) + (0.5 if is_signed else 0)) * 255
        planes.append(levels.clip(0, 255).astype(np.uint8))
    if frame.format.color_family == vs.RGB:
        return np.dstack(planes)
    luma, blue, red = planes
    return cv2.cvtColor(np.dstack([luma, red, blue]), cv2.COLOR_YCrCb2RGB)


def _from_mask(mask: vs.VideoNode, motion: l1stab.Motion) -> l1stab.Subject:
    mask = _frames.lengthened(mask, len(motion))
    scale_x, scale_y = np.divide(motion.size, (mask.width, mask.height))
    boxes = {}
    for n, frame in enumerate(mask.frames()):
        x, y, width, height = cv2.boundingRect(_frames.marked(frame).view(np.uint8))
        if width:
            boxes[n] = np.array([x * scale_x, y * scale_y, width * scale_x, height * scale_y])
    if not boxes:
        raise _frames.ClipError("l1stab: the subject's mask is black throughout. Make it white on the subject.")
    return l1stab.Subject.from_shapes(boxes, motion)


def lock_ranges(given: object, frames: int) -> list[tuple[int, int]]:
    """The (start, stop) pairs for one range or several, limited to a clip with this many frames."""
    if given is None:
        return []
    if isinstance(given, range | str) or not isinstance(given, Iterable):
        return [_start_and_stop(given, frames)]
    items = list(given)
    is_one_pair = bool(items) and all(map(_is_end, items))
    if is_one_pair:
        return [_start_and_stop(tuple(items), frames)]
    return [_start_and_stop(item, frames) for item in items]


def _is_end(value: object) -> bool:
    return value is None or isinstance(value, Integral)


def _start_and_stop(given: object, frames: int) -> tuple[int, int]:
    ends = []
    if isinstance(given, range):
        ends = [given.start, given.stop] if given.step == 1 else []
    elif isinstance(given, Iterable):
        ends = list(given)
    if len(ends) == 2 and all(map(_is_end, ends)):
        start = 0 if ends[0] is None else int(ends[0])
        stop = frames if ends[1] is None else min(int(ends[1]), frames)
        if 0 <= start < stop:
            return start, stop
    raise _frames.ClipError(
        f"l1stab: lock_ranges has {given!r}, which is not a run of frames from 0 to {frames - 1}. "
        "Give (start, stop) or range(start, stop), with None for an open end, or a list of those."
    )
