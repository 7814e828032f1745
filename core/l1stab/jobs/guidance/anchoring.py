"""Checking an anchor in any of its forms, and turning it into marks for the analysis."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...analysis.anchor import AnchorMarks, follow_anchor
from ...analysis.subjects import Reader
from ...errors import UsageError
from ...records.direction import Shape, Subject, outline
from ...records.motion import Motion
from ...sidefiles.marks import read_outlines, read_subject
from ...types import Array, PathLike, Progress
from ..cache.results import Results
from . import ignoring, resolving
from .marks import Moment, TimedBoxes, timed_boxes

# An anchor is a shape or a mask array on frame 0, a mapping of those by frame, a subject, the path of a mask image or
# of a file of boxes, or the command line's boxes.
Anchor: TypeAlias = Shape | Mapping[int, Shape] | Subject | PathLike | TimedBoxes


def check(anchor: Anchor, size: tuple[int, int]) -> None:
    """Raise for any fault in the anchor that can be found before the analysis."""
    if isinstance(anchor, str | os.PathLike):
        if ignoring.is_mask_file(anchor):
            _checked_mark(ignoring.read_mask(anchor), size)
        else:
            read_outlines(Path(anchor), size)
    elif not isinstance(anchor, Subject) and not callable(anchor):
        boxes = timed_boxes(anchor)
        for shape in [box.box for box in boxes] if boxes else _shapes_by_frame(anchor).values():
            _checked_mark(shape, size)


def moments(anchor: Anchor | None) -> list[tuple[str, Moment]]:
    """The moments of the anchor's boxes, in the form that `resolving.moments` gives."""
    return [("The anchor's box is", box.at) for box in timed_boxes(anchor) or ()]


def anchored(read: Reader, motion: Motion, anchor: Anchor, results: Results, progress: Progress) -> Motion:
    marks = _marks_by_frame(anchor, motion)
    return results.anchored(motion, marks, lambda: follow_anchor(read, motion, marks, progress))


def _marks_by_frame(anchor: Anchor, motion: Motion) -> AnchorMarks:
    """The anchor's outline or mask on each frame on which it is marked."""
    anchor = anchor(motion) if callable(anchor) else anchor
    if isinstance(anchor, str | os.PathLike):
        anchor = ignoring.read_mask(anchor) if ignoring.is_mask_file(anchor) else read_subject(anchor, motion)
    if isinstance(anchor, Subject):
        return _subject_marks(anchor, len(motion))
    boxes = timed_boxes(anchor)
    shapes = resolving.boxes_by_frame(boxes, motion) if boxes else _shapes_by_frame(anchor)
    for frame in shapes:
        if not 0 <= frame < len(motion):
            raise UsageError(f"The anchor is on frame {frame}, and the clip has frames 0 to {len(motion) - 1}.")
    return {int(frame): _checked_mark(shape, motion.size) for frame, shape in shapes.items()}


def _shapes_by_frame(anchor: object) -> Mapping[int, object]:
    shapes = anchor if isinstance(anchor, Mapping) else {0: anchor}
    if not shapes:
        raise UsageError("The anchor has no box. Give one for at least one frame.")
    return shapes


def _subject_marks(subject: Subject, frames: int) -> AnchorMarks:
    if len(subject.points) != frames:
        raise UsageError(f"The anchor has {len(subject.points)} frames and the clip {frames}. Make them agree.")
    known = np.isfinite(subject.points).all(axis=2)
    if not known.any():
        raise UsageError("The anchor is not seen on any frame. Give a box for at least one.")
    return {int(frame): subject.points[frame, known[frame]] for frame in np.flatnonzero(known.any(axis=1))}


def _checked_mark(shape: object, size: tuple[int, int]) -> Array:
    if ignoring.is_mask(shape):
        if not shape.any():
            raise UsageError("The anchor's mask is black throughout. Make it white on what should stand still.")
        return np.ascontiguousarray(shape != 0)
    points = outline(shape)  # type: ignore[arg-type]  # It refuses whatever is not a shape.
    if not (np.abs(points.mean(axis=0) / size - 0.5) < 0.5).all():
        raise UsageError(f"The anchor is outside the {size[0]}x{size[1]} picture. Give x,y,width,height in it.")
    return points
