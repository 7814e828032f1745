"""The marks in a job, which are its boxes, horizons and locked ranges, and the changes that the page makes to them."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import geometry
from ..errors import UsageError
from ..jobs.guidance.marks import Moment, Sought, TimedBox
from ..jobs.job import Job
from ..jobs.project.placing import FileOfOtherCopy
from ..notices import Notice
from ..records.direction import outline
from ..records.motion import Motion
from ..types import Array

SINGLE_KINDS = ("anchor", "follow")  # A job has at most one of each of these.
TRACKED_KINDS = ("anchor", "keep", "follow")

FrameOf = Callable[[Moment], int]


@dataclass(frozen=True)
class Mark:
    """One use of a flag that points at something in the clip."""

    kind: str  # The flag's name: anchor, keep, follow, ignore, horizon or lock-range.
    value: Any  # The flag's value, as a `Job` holds it.

    @property
    def text(self) -> str:
        """The value as it is written on the command line."""
        if isinstance(self.value, Path | FileOfOtherCopy):
            return os.path.abspath(self.value if isinstance(self.value, Path) else self.value.path)
        if isinstance(self.value, Sought):
            return self.value.value
        if self.kind == "ignore":
            return ",".join(map(number_text, np.ravel(self.value)))
        if self.kind == "lock-range":
            return "-".join(map(_moment_text, self.value))
        return "+".join(f"{','.join(map(number_text, box))}@{_moment_text(at)}" for box, at in self.boxes)

    @property
    def has_flag(self) -> bool:
        """Whether the command line can say it. Only a project can hold a polygon, or a file for another copy."""
        is_polygon = self.kind == "ignore" and np.ndim(self.value) == 2
        return not is_polygon and not isinstance(self.value, FileOfOtherCopy)

    @property
    def id(self) -> str:
        return f"{self.kind} {self.text}"

    @property
    def boxes(self) -> tuple[TimedBox, ...]:
        """The boxes or the line that were drawn on particular frames."""
        if self.kind == "horizon":
            return (self.value,)
        return self.value if self.kind in TRACKED_KINDS and isinstance(self.value, tuple) else ()

    def describe(self, frame_of: FrameOf, losses: Mapping["Mark", Notice]) -> dict[str, Any]:
        """`losses` may be those of an earlier job, in which the mark had other corrections."""
        own = (loss for mark, loss in losses.items() if mark.kind == self.kind and set(mark.boxes) & set(self.boxes))
        is_named = isinstance(self.value, Path | Sought | FileOfOtherCopy)
        return {
            "id": self.id,
            "kind": self.kind,
            "name": os.path.basename(self.text) if is_named else None,
            "boxes": [{"frame": frame_of(at), "box": box} for box, at in self.boxes],
            "region": _enclosing_box(self.value) if self.kind == "ignore" and not is_named else None,
            "range": list(map(frame_of, self.value)) if self.kind == "lock-range" else None,
            "lost": [[start, stop - 1] for loss in own for start, stop in loss.frames],
        }


def _enclosing_box(shape: Any) -> list[float]:
    return list(shape) if np.ndim(shape) == 1 else [*np.min(shape, axis=0).tolist(), *np.ptp(shape, axis=0).tolist()]


def number_text(value: float) -> str:
    """A number that reads back as exactly the same."""
    return repr(float(value)).removesuffix(".0")


def _moment_text(moment: Moment) -> str:
    return number_text(moment.value) + ("s" if moment.is_time else "")


def marks_of(job: Job) -> list[Mark]:
    values: dict[str, Sequence[Any]] = {
        "anchor": [job.anchor],
        "keep": job.marks.keep,
        "follow": [job.marks.follow],
        "ignore": job.ignore,
        "horizon": job.marks.horizons,
        "lock-range": job.marks.lock_ranges,
    }
    return [Mark(kind, value) for kind, listed in values.items() for value in listed if value is not None]


def _with_marks(job: Job, marks: Sequence[Mark]) -> Job:
    def values(kind: str) -> tuple[Any, ...]:
        return tuple(mark.value for mark in dict.fromkeys(marks) if mark.kind == kind)

    changed = replace(
        job.marks,
        keep=values("keep"),
        follow=next(iter(values("follow")), None),
        horizons=values("horizon"),
        lock_ranges=values("lock-range"),
    )
    return replace(job, anchor=next(iter(values("anchor")), None), ignore=values("ignore"), marks=changed)


def new_mark(request: dict[str, Any]) -> Mark:
    """The mark that the page asks for, by its `kind` and by a `box` and a `frame`, a `range`, or a word to `find`."""
    kind = request["kind"]
    if kind == "lock-range":
        first, last = map(_frame_moment, request["range"])
        if first.value >= last.value:
            raise UsageError("A range to lock needs at least two frames. Drag further.")
        return Mark(kind, (first, last))
    if kind in ("keep", "follow") and "find" in request:
        return Mark(kind, Sought(request["find"]))
    if kind not in (*TRACKED_KINDS, "ignore", "horizon"):
        raise ValueError(kind)
    box = tuple(map(float, request["box"]))
    if len(box) != 4 or not all(map(math.isfinite, box)) or (kind != "horizon" and min(box[2:]) <= 0):
        raise UsageError("That box is empty. Drag a larger one, inside the picture.")
    if kind == "ignore":
        return Mark(kind, box)
    timed = TimedBox(box, _frame_moment(request["frame"]))
    return Mark(kind, timed if kind == "horizon" else (timed,))


def _frame_moment(frame: int) -> Moment:
    if int(frame) < 0:
        raise ValueError(frame)
    return Moment(int(frame), False)


def added(job: Job, new: Mark, frame_of: FrameOf) -> Job:
    """The job with another mark. That replaces an anchor, a subject to follow, or a horizon on the same frame."""

    def is_replaced(old: Mark) -> bool:
        if old.kind == new.kind == "horizon":
            return frame_of(old.value.at) == frame_of(new.value.at)
        return old.kind == new.kind and new.kind in SINGLE_KINDS

    return _with_marks(job, [*(old for old in marks_of(job) if not is_replaced(old)), new])


def corrected(job: Job, mark_id: str, new: Mark, frame_of: FrameOf) -> Job:
    """The job with the box of `new` added to a tracked mark, in place of any box that it has on that frame."""
    marks = marks_of(job)
    old = next((mark for mark in marks if mark.id == mark_id and mark.kind == new.kind), None)
    if old is None or old.kind not in TRACKED_KINDS or not old.boxes:
        raise UsageError("That box has been changed or removed. Choose it again.")
    by_frame = {frame_of(box.at): box for box in [*old.boxes, *new.boxes]}
    merged = Mark(old.kind, tuple(by_frame[frame] for frame in sorted(by_frame)))
    return _with_marks(job, [merged if mark is old else mark for mark in marks])


def removed(job: Job, mark_id: str, frame: int | None, frame_of: FrameOf) -> Job:
    """The job without a mark, or without only its box on one frame."""
    marks = []
    for mark in marks_of(job):
        if mark.id != mark_id:
            marks.append(mark)
        elif frame is not None and (others := tuple(box for box in mark.boxes if frame_of(box.at) != frame)):
            marks.append(replace(mark, value=others) if mark.kind in TRACKED_KINDS else mark)
    return _with_marks(job, marks)


def anchor_boxes(drawn: Mapping[int, Sequence[float]], motion: Motion) -> Array:
    """The anchor's (n, 1, 4) box, carried from the frames on which it was drawn by the anchored motion's steps.

    All four numbers are 0 where the anchor was not followed.
    """
    corners, first = np.empty((len(motion), 4, 2)), min(drawn)
    to_next = geometry.inverse(motion.to_previous)
    for frame in range(first, len(motion)):
        is_drawn = frame in drawn
        corners[frame] = outline(drawn[frame]) if is_drawn else geometry.apply(to_next[frame - 1], corners[frame - 1])
    for frame in reversed(range(first)):
        corners[frame] = geometry.apply(motion.to_previous[frame], corners[frame + 1])
    boxes = np.hstack([corners.min(axis=1) + 0.5, np.ptp(corners, axis=1)])
    return np.where(motion.shows_anchor[:, None], np.nan_to_num(boxes, posinf=0, neginf=0), 0)[:, None]
