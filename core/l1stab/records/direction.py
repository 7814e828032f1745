"""The user's wishes for particular frames: subjects, strengths and ranges to lock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from .. import geometry
from ..errors import UsageError
from ..types import Array
from .motion import Motion

LONGEST_GAP = 2.0  # seconds for which a subject that is not marked is taken to be still there
MAX_STRENGTH = 10  # as for `Settings.strength`, which a frame's strength replaces

# A point (x, y), a box (x, y, width, height) or a polygon [(x, y), ...], in pixels.
Shape = Sequence[float] | Sequence[Sequence[float]] | Array


def outline(shape: Shape) -> Array:
    """(k, 2) pixel positions, from a point (x, y), a box (x, y, width, height) or a polygon [(x, y), ...]."""
    try:
        values = np.asarray(shape, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.size and np.isfinite(values).all():
        is_box = values.shape == (4,) and (values[2:] > 0).all()
        if is_box:
            top_left = values[:2] - 0.5  # the outer corner of that pixel
            unit_square = (geometry.CORNERS + 1) / 2
            return top_left + unit_square * values[2:]
        is_points = values.shape[-1:] == (2,) and values.ndim <= 2
        if is_points:
            return values.reshape(-1, 2)
    raise UsageError(f"{shape!r} is not a shape. Give x, y, width and height, with a positive size, or points (x, y).")


@dataclass(frozen=True, eq=False)
class Subject:
    """Where something is in each frame: `points` is (n, k, 2) upright pixels, NaN where it is not seen."""

    points: Array

    def __post_init__(self) -> None:
        points = np.array(self.points, float)
        is_well_shaped = points.ndim == 3 and points.shape[1] > 0 and points.shape[2] == 2
        if not is_well_shaped or np.isinf(points).any():
            raise UsageError(f"A subject's points have shape {points.shape}; they must be (frames, points, 2).")
        points.flags.writeable = False
        object.__setattr__(self, "points", points)

    @classmethod
    def from_shapes(cls, shapes: Mapping[int, Shape], motion: Motion) -> Self:
        """From a point, a box (x, y, width, height) or a polygon on some frames.

        Gaps of up to two seconds within a shot are filled in, allowing for the camera's motion.
        """
        outlines = {frame: outline(shape) for frame, shape in sorted(shapes.items()) if 0 <= frame < len(motion)}
        count = max(map(len, outlines.values()), default=1)
        points = np.full((len(motion), count, 2), np.nan)
        for frame, corners in outlines.items():
            points[frame] = np.resize(corners, (count, 2))  # a shorter outline repeats its points
        shot_of = np.searchsorted(motion.cuts, np.arange(len(motion)), side="right")
        for first, last in pairwise(outlines):
            is_gap = last > first + 1
            if is_gap and shot_of[first] == shot_of[last]:
                _fill(points, first, last, motion)
        return cls(points)


def _fill(points: Array, first: int, last: int, motion: Motion) -> None:
    """Between two marked frames, move the points evenly through the scene as the first of them shows it."""
    if motion.times[last] - motion.times[first] > LONGEST_GAP:
        return
    to_first = [np.eye(3)]
    for step in motion.to_previous[first:last]:
        to_first.append(to_first[-1] @ step)
    share = np.linspace(0, 1, last - first + 1)[:, None, None]
    destination = geometry.apply(to_first[-1], points[last])
    between = (1 - share) * points[first] + share * destination
    from_first = geometry.inverse(np.array(to_first))
    points[first + 1 : last] = geometry.apply(from_first, between)[1:-1]


@dataclass(frozen=True, kw_only=True, eq=False)
class Direction:
    """What to do on particular frames, beyond the `Settings`.

    keep         subjects that must stay inside the output
    follow       a subject to draw towards the centre, by `Settings.follow_weight`
    strengths    (n,) a strength for each frame, in place of `Settings.strength`
    lock_ranges  (start, stop) frames to lock; as in `range`, stop is not included
    in_use       (start, stop) frames that an edit shows. The crop, the figures and the warnings are for those, with
                 up to a second of calm footage on each side. The other frames follow as well as they can
    """

    keep: Sequence[Subject] = ()
    follow: Subject | None = None
    strengths: Array | Sequence[float] | None = None
    lock_ranges: Sequence[tuple[int, int]] = ()
    in_use: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "keep", (self.keep,) if isinstance(self.keep, Subject) else tuple(self.keep))

    def _boxes(self) -> Array | None:
        """As `Plan.subjects`: those to keep, and then the one to follow if it is another. A point gets one pixel."""
        boxes = []
        for subject in dict.fromkeys([*self.keep, *filter(None, [self.follow])]):
            least, most = np.fmin.reduce(subject.points, axis=1), np.fmax.reduce(subject.points, axis=1)
            boxes.append(np.nan_to_num(np.hstack([least + 0.5, np.maximum(most - least, 1)])))
        return np.stack(boxes, axis=1) if boxes else None

    def _of_frames(self, frames: Array) -> "Direction":
        """The direction for a clip of only these frames, in rising order. Each stands for those up to the next."""

        def moved(start: int, stop: int) -> tuple[int, int]:
            return max(int(np.searchsorted(frames, start, "right")) - 1, 0), int(np.searchsorted(frames, stop))

        ranges = [moved(start, stop) for start, stop in self.lock_ranges]
        return Direction(
            keep=[Subject(subject.points[frames]) for subject in self.keep],
            follow=self.follow and Subject(self.follow.points[frames]),
            strengths=None if self.strengths is None else np.asarray(self.strengths)[frames],
            lock_ranges=[(start, stop) for start, stop in ranges if start < stop],
            in_use=self.in_use and moved(*self.in_use),
        )

    def check(self, frames: int) -> None:
        if self.in_use and not 0 <= self.in_use[0] < self.in_use[1] <= frames:
            raise UsageError(f"in_use is {self.in_use}; give a start and a later stop within the {frames} frames.")
        subjects = [*self.keep, self.follow] if self.follow else self.keep
        for subject in subjects:
            if len(subject.points) != frames:
                raise UsageError(f"A subject has {len(subject.points)} frames and the clip {frames}. Make them agree.")
        if self.strengths is not None:
            values = np.asarray(self.strengths, float)
            in_range = (values >= 0) & (values <= MAX_STRENGTH)
            if values.shape != (frames,) or not in_range.all():
                raise UsageError(
                    f"strengths must be one number from 0 to {MAX_STRENGTH} for each of the {frames} frames."
                )
        for start, stop in self.lock_ranges:
            if not 0 <= start < min(stop, frames):
                raise UsageError(
                    f"The range to lock from frame {start} is empty, or beyond the clip's {frames} frames."
                )


def runs(marked: Array) -> Array:
    """(k, 2) the start and the stop of each run of true flags."""
    changes = np.diff(marked.astype(int), prepend=0, append=0)
    return np.flatnonzero(changes).reshape(-1, 2)


def lasting(marked: Array, times: Array, seconds: float) -> Array:
    """The runs of marked frames that last at least so long."""
    kept = np.zeros_like(marked)
    for start, stop in runs(marked):
        kept[start:stop] = times[stop - 1] - times[max(start - 1, 0)] >= seconds
    return kept


def name_times(marked: Array, times: Array, most: int = 5) -> str:
    """Such as "at 1.0-2.5 s, 61.2-64.0 s", from a flag for each frame."""
    spans = [f"{times[start]:.1f}-{times[stop - 1]:.1f} s" for start, stop in runs(marked)]
    more = f" and in {len(spans) - most} more stretches" if len(spans) > most else ""
    return f"at {', '.join(spans[:most])}{more}"


def name_frames(marked: Array, most: int = 8) -> str:
    """Such as "3, 10-24, 40-41", from a flag for each frame."""
    names = [f"{start}" if stop == start + 1 else f"{start}-{stop - 1}" for start, stop in runs(marked)]
    listed = ", ".join(names[:most])
    if len(names) > most:
        return f"{listed} and {len(names) - most} more stretches"
    return listed
