"""Moving marks between a clip's pixels and frames, and a project's shares and seconds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UsageError
from ...records.direction import Subject
from ...records.motion import Motion
from ...sidefiles.marks import read_strengths, read_subject
from ...types import Array
from ..guidance.marks import Marks, Moment, Sought, StrengthCurve, TimedBox, timed_boxes
from .footage import Footage

STRAIGHT_STRENGTH = 1e-7  # A frame's strength needs no key if it lies this near to the line between its neighbours'.


@dataclass(frozen=True)
class Placement:
    """A change of the picture's size and of its clock."""

    scale: Array  # (2,) The factors on x and y.
    moment: Callable[[Moment], float]  # It gives a moment's new time in seconds.
    # Boxes count from the picture's edge, and points from its first pixel's centre. These are how far the old and the
    # new points' origin lies from that edge.
    origins: tuple[float, float]

    def box(self, box: Any) -> tuple[float, ...]:
        return _rounded(np.multiply(box, np.tile(self.scale, 2)))

    def points(self, points: Any) -> tuple[float, ...]:
        return _rounded((np.reshape(points, (-1, 2)) + self.origins[0]) * self.scale - self.origins[1])

    def subject(self, given: Any) -> Any:
        if given is None or isinstance(given, Sought | Path):
            return given
        if isinstance(given, FileOfOtherCopy):
            return given.path
        if not (boxes := timed_boxes(given)):
            raise UsageError("A project holds boxes and names of files. Save a subject or a mask as a file first.")
        return tuple(TimedBox(self.box(box), Moment(self.moment(at), True)) for box, at in boxes)

    def region(self, given: Any) -> Any:
        if isinstance(given, Path) or np.shape(given) == (4,):
            return given if isinstance(given, Path) else self.box(given)
        if np.shape(given)[1:] != (2,):
            raise UsageError("A project holds shapes and names of files. Save a mask as an image first.")
        flat = self.points(given)
        return tuple(zip(flat[::2], flat[1::2], strict=True))

    def marks(self, marks: Marks) -> Marks:
        strengths = marks.strengths
        if isinstance(strengths, StrengthCurve):
            strengths = StrengthCurve(tuple(self.moment(Moment(at, True)) for at in strengths.times), strengths.values)
        elif isinstance(strengths, Path | FileOfOtherCopy | None):
            strengths = self.subject(strengths)
        else:
            values = np.asarray(strengths, float)
            keys = np.flatnonzero(np.r_[1, np.abs(np.diff(values, 2)) > STRAIGHT_STRENGTH, 1][: len(values)])
            strengths = StrengthCurve(
                tuple(self.moment(Moment(int(key))) for key in keys), tuple(values[keys].tolist())
            )
        return Marks(
            keep=[self.subject(subject) for subject in marks.keep],
            follow=self.subject(marks.follow),
            horizons=tuple(TimedBox(self.points(line), Moment(self.moment(at), True)) for line, at in marks.horizons),
            lock_ranges=[tuple(Moment(self.moment(at), True) for at in ends) for ends in marks.lock_ranges],
            strengths=strengths,
        )


def _rounded(values: Array) -> tuple[float, ...]:
    """Plain numbers, without the error that a way to shares and back leaves in a position of whole pixels."""
    return tuple(float(f"{value:.7g}") + 0.0 if abs(value) > 2 else round(float(value), 9) for value in values.ravel())


@dataclass(frozen=True)
class FileOfOtherCopy:
    """A file of boxes or strengths, whose pixels and frames are those of another copy of the footage.

    It is called with the motion of the copy at hand, and gives what the file says for that.
    """

    path: Path
    footage: Footage
    shift: float  # What `Footage.shift_in` found.
    holds_strengths: bool = False

    def __call__(self, motion: Motion) -> Subject | Array:
        footage = self.footage
        count = max(round((footage.seconds - footage.start) * footage.rate), 1)
        times = footage.first + footage.start + np.arange(count) / footage.rate
        original = Motion.from_homographies(np.tile(np.eye(3), (count - 1, 1, 1)), footage.size, times=times)
        frames = original.frames_at(motion.times - self.shift + footage.first)
        if self.holds_strengths:
            return read_strengths(self.path, original)[frames.clip(0, count - 1)]
        subject = read_subject(self.path, original)
        points = np.pad(subject.points, [(1, 1), (0, 0), (0, 0)], constant_values=np.nan)[frames + 1]
        return replace(subject, points=(points + 0.5) * np.divide(motion.size, footage.size) - 0.5)
