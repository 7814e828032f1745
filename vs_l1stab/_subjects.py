"""The ways in which a script can name a subject."""

import os
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import TypeGuard, cast

import cv2
import numpy as np
import vapoursynth as vs

import l1stab

from . import _frames
from ._arguments import Box, Subject, Subjects


def is_box(given: object) -> TypeGuard[Box]:
    """Whether it is (x, y, width, height), with or without a frame. A list passes for a tuple."""
    if not isinstance(given, tuple | list):
        return False
    return len(given) in (4, 5) and all(isinstance(value, Real) for value in given)


def listed(given: Subjects | None) -> Sequence[Subject]:
    if given is None:
        return []
    if isinstance(given, tuple | list) and not is_box(given):
        return cast(Sequence[Subject], given)
    return [cast(Subject, given)]


def subject(given: Subject, motion: l1stab.Motion, clip: vs.VideoNode | None) -> l1stab.Subject:
    if isinstance(given, l1stab.Subject):
        return given
    if isinstance(given, str | os.PathLike):
        return l1stab.read_subject(given, motion)
    if isinstance(given, vs.VideoNode):
        return _from_mask(given, motion)
    if not is_box(given):
        raise _frames.ClipError("l1stab: give a subject as a mask clip, a file's path or (x, y, width, height, frame).")
    if clip is None or len(clip) != len(motion):
        raise _frames.ClipError("l1stab: a box has to be tracked. Pass the analysed clip as clip=.")
    return _from_box(given, motion, clip)


def _from_box(box: Box, motion: l1stab.Motion, clip: vs.VideoNode) -> l1stab.Subject:
    def read(start: int, stop: int) -> Iterator[l1stab.Picture]:
        return _frames.pictures(clip[start:stop])

    frame = box[4] if len(box) == 5 else 0
    return l1stab.track(read, motion, tuple(box[:4]), frame)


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
