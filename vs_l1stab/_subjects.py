"""The ways in which a script can name a subject."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from numbers import Real
from pathlib import Path
from typing import TypeGuard, cast

import cv2
import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

from . import _frames
from ._arguments import AnchorArgument, BoxTuple, SubjectArgument, SubjectsArgument

COLOUR_SIDE_PX = 640  # The core tracks subjects in pictures whose long side has this length.


def is_box(given: object) -> TypeGuard[BoxTuple]:
    """Whether the value is (x, y, width, height), with or without a frame number. A list is accepted as well."""
    if not isinstance(given, tuple | list):
        return False
    return len(given) in (4, 5) and all(isinstance(value, Real) for value in given)


def _listed(given: SubjectsArgument | None) -> Sequence[SubjectArgument]:
    if given is None:
        return []
    if isinstance(given, tuple | list) and not is_box(given):
        return cast(Sequence[SubjectArgument], given)
    return [cast(SubjectArgument, given)]


def kept_and_followed(
    keep: SubjectsArgument | None, follow: SubjectArgument | None, motion: l1stab.Motion, clip: vs.VideoNode | None
) -> tuple[list[l1stab.Subject], l1stab.Subject | None]:
    """The core's subjects for these arguments. Faces are looked for once, however often they are named."""

    @cache
    def faces() -> list[l1stab.Subject]:
        return l1stab.find_faces(_reader(clip, motion, "faces have to be found"), motion)

    def subjects(given: SubjectArgument) -> list[l1stab.Subject]:
        if _names_faces(given):
            return faces() if given == "faces" else faces()[:1]
        return [_subject(given, motion, clip)]

    kept = [subject for given in _listed(keep) for subject in subjects(given)]
    return kept, None if follow is None else next(iter(subjects(follow)), None)


def _names_faces(given: object) -> bool:
    """Whether this is the word face or faces. A file of that name wins, and so does a folder of labels."""
    if not isinstance(given, str) or given not in ("face", "faces"):
        return False
    return not os.path.isfile(given) and not any(Path(given).glob("*.txt"))


def _subject(given: SubjectArgument, motion: l1stab.Motion, clip: vs.VideoNode | None) -> l1stab.Subject:
    """The core's subject for any form that a script may give. A box is tracked through the clip."""
    if isinstance(given, l1stab.Subject):
        return given
    if isinstance(given, str | os.PathLike):
        return l1stab.read_subject(given, motion)
    if isinstance(given, vs.VideoNode):
        return _from_mask(given, motion)
    boxes = _boxes(given)
    return l1stab.track(_reader(clip, motion, "a box has to be tracked"), motion, boxes)


def _reader(
    clip: vs.VideoNode | None, motion: l1stab.Motion, purpose: str
) -> Callable[[int, int], Iterator[l1stab.Picture]]:
    """A function that reads a range of the analysed clip's frames, in colour."""
    if clip is None or len(clip) != len(motion):
        raise _frames.ClipError(f"l1stab: {purpose}. Pass the analysed clip as clip=.")

    def read(start: int, stop: int) -> Iterator[l1stab.Picture]:
        return (replace(_frames.picture(frame), colour=_colour(frame)) for frame in clip[start:stop].frames())

    return read


def check(given: SubjectArgument | None) -> None:
    """Raise `ClipError` unless the value is None or has one of the forms of a subject."""
    if not isinstance(given, l1stab.Subject | str | os.PathLike | vs.VideoNode | None):
        _boxes(given)


def anchor(given: SubjectArgument, motion: l1stab.Motion) -> AnchorArgument:
    """The anchor in a form that `l1stab.anchored` takes. A mask that does not move marks it on the first frame."""
    if isinstance(given, vs.VideoNode):
        marked = _from_mask(given, motion)
        return _frames.marked(given.get_frame(0)) if (marked.points == marked.points[0]).all() else marked
    return given if isinstance(given, l1stab.Subject | str | os.PathLike) else _boxes(given)


def _boxes(given: object) -> Mapping[int, tuple[float, ...]]:
    if isinstance(given, Mapping):
        return given
    if not is_box(given):
        raise _frames.ClipError(
            "l1stab: give a subject as a mask clip, a file's path, (x, y, width, height, frame) or {frame: box}."
        )
    return {given[4] if len(given) == 5 else 0: tuple(given[:4])}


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
