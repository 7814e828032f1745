"""The ways in which a script can name a subject."""

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeGuard, cast

import cv2
import numpy as np
import vapoursynth as vs

import l1stab

from . import _frames
from ._arguments import Subject, Subjects


def is_box(given: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(given, tuple | list) and len(given) in (4, 5) and all(isinstance(v, Real) for v in given)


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
    return l1stab.track(lambda start, stop: _frames.pictures(clip[start:stop]), motion, tuple(given[:4]), *given[4:])


def _from_mask(mask: vs.VideoNode, motion: l1stab.Motion) -> l1stab.Subject:
    boxes = {}
    for n, frame in enumerate(_frames.lengthened(mask, len(motion)).frames()):
        box = cv2.boundingRect(_frames.marked(frame).view(np.uint8))
        if box[2]:
            boxes[n] = box * np.tile(np.divide(motion.size, (mask.width, mask.height)), 2)
    if not boxes:
        raise _frames.ClipError("l1stab: the subject's mask is black throughout. Make it white on the subject.")
    return l1stab.Subject.from_shapes(boxes, motion)
