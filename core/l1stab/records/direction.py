"""The user's instructions for particular frames: subjects, strengths and ranges to lock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from .. import geometry
from ..errors import UsageError
from ..types import Array
from .motion import Motion
from .rows import read_only

MAX_FILLED_GAP_SECONDS = 2.0  # A subject that is unmarked for up to this long is taken to be still there.
MAX_STRENGTH = 10  # This is the limit of `Settings.strength`, which a frame's own strength replaces.

# A point (x, y), a box (x, y, width, height) or a polygon [(x, y), ...], in pixels.
Shape = Sequence[float] | Sequence[Sequence[float]] | Array


def outline(shape: Shape) -> Array:
    """The (k, 2) pixel positions that outline a point (x, y), a box (x, y, width, height) or a polygon."""
    try:
        values = np.asarray(shape, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.size and np.isfinite(values).all():
        is_box = values.shape == (4,) and (values[2:] > 0).all()
        if is_box:
            top_left = values[:2] - 0.5  # This is the outer corner of the box's first pixel.
            unit_square = (geometry.CORNERS + 1) / 2
            return top_left + unit_square * values[2:]
        is_points = values.shape[-1:] == (2,) and values.ndim <= 2
        if is_points:
            return values.reshape(-1, 2)
    raise UsageError(f"{shape!r} is not a shape. Give x, y, width and height, with a positive size, or points (x, y).")


@dataclass(frozen=True, eq=False)
class Subject:
    """Where something is in each of a clip's n frames.

    Attributes
    ----------
    points : (n, k, 2) array
        The x and y of k points on the subject, in pixels of the upright picture. They are NaN where it is not seen.
    is_face : bool
        Whether the points outline a head. A followed face is placed above the centre, with headroom.
    """

    points: Array
    is_face: bool = False

    def __post_init__(self) -> None:
        points = np.array(self.points, float)
        is_well_shaped = points.ndim == 3 and points.shape[1] > 0 and points.shape[2] == 2
        if not is_well_shaped or np.isinf(points).any():
            raise UsageError(f"A subject's points have shape {points.shape}; they must be (frames, points, 2).")
        object.__setattr__(self, "points", read_only(points))

    @classmethod
    def from_shapes(cls, shapes: Mapping[int, Shape], motion: Motion) -> Self:
        """Make a subject from shapes that mark it on some frames.

        Gaps of up to two seconds within a shot are filled in, allowing for the camera's motion.

        Parameters
        ----------
        shapes : mapping of int to shape
            For each marked frame's number, a point (x, y), a box (x, y, width, height) or a polygon [(x, y), ...], in
            pixels. Frames outside the clip are ignored.
        motion : Motion
            The clip's motion.

        Returns
        -------
        Subject
            A subject with as many frames as `motion`.
        """
        outlines = {frame: outline(shape) for frame, shape in sorted(shapes.items()) if 0 <= frame < len(motion)}
        count = max(map(len, outlines.values()), default=1)
        points = np.full((len(motion), count, 2), np.nan)
        for frame, corners in outlines.items():
            points[frame] = np.resize(corners, (count, 2))  # A shorter outline repeats its points.
        shot_of = np.searchsorted(motion.cuts, np.arange(len(motion)), side="right")
        for first, last in pairwise(outlines):
            is_gap = last > first + 1
            if is_gap and shot_of[first] == shot_of[last]:
                _interpolate_gap(points, first, last, motion)
        return cls(points)


def _interpolate_gap(points: Array, first: int, last: int, motion: Motion) -> None:
    """Fill in `points` between two marked frames, so that they move at a constant speed through the scene."""
    if motion.times[last] - motion.times[first] > MAX_FILLED_GAP_SECONDS:
        return
    to_first = [np.eye(3)]
    for step in motion.scene_steps[first:last]:
        to_first.append(to_first[-1] @ step)
    share = np.linspace(0, 1, last - first + 1)[:, None, None]
    destination = geometry.apply(to_first[-1], points[last])
    between = (1 - share) * points[first] + share * destination
    from_first = geometry.inverse(np.array(to_first))
    points[first + 1 : last] = geometry.apply(from_first, between)[1:-1]


@dataclass(frozen=True, kw_only=True, eq=False)
class Direction:
    """What to do on particular frames of a clip of n frames, in addition to the `Settings`.

    Attributes
    ----------
    keep : sequence of Subject
        The subjects that must stay inside the output. A single `Subject` is accepted too.
    follow : Subject or None
        A subject to pull towards the centre, as strongly as `Settings.follow_weight` sets.
    strengths : (n,) array or None
        A strength for each frame, in place of `Settings.strength`.
    lock_ranges : sequence of (start, stop)
        The ranges of frames to lock. As in `range`, stop is not included.
    in_use : (start, stop) or None
        The frames that an edit shows. The crop, the plan's figures and the warnings are for those frames, and for up to
        a second of calm footage on each side. The other frames are stabilized as well as that crop allows.
    horizons : mapping of int to (x1, y1, x2, y2)
        For some frames' numbers, a line in pixels that should be level. Its shot is levelled by that line alone.
        Giving one implies `Settings.level`.
    """

    keep: Sequence[Subject] = ()
    follow: Subject | None = None
    strengths: Array | Sequence[float] | None = None
    lock_ranges: Sequence[tuple[int, int]] = ()
    in_use: tuple[int, int] | None = None
    horizons: Mapping[int, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "keep", (self.keep,) if isinstance(self.keep, Subject) else tuple(self.keep))

    def check(self, frames: int) -> None:
        """Raise an `L1StabError` unless this direction fits a clip.

        Parameters
        ----------
        frames : int
            The number of frames in the clip.
        """
        if self.in_use and not 0 <= self.in_use[0] < self.in_use[1] <= frames:
            raise UsageError(f"in_use is {self.in_use}; give a start and a later stop within the {frames} frames.")
        for frame, line in self.horizons.items():
            if not 0 <= frame < frames:
                raise UsageError(f"The horizon is on frame {frame}, and the clip has frames 0 to {frames - 1}.")
            check_horizon(line)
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


def check_horizon(line: Sequence[float], size: tuple[int, int] | None = None) -> None:
    """Raise unless this is a line (x1, y1, x2, y2) that runs more across than up, in a picture of that size."""
    if len(line) != 4 or not np.isfinite(line).all() or abs(line[2] - line[0]) <= abs(line[3] - line[1]):
        raise UsageError(f"The horizon is {tuple(line)}; give x1, y1, x2, y2 of a line that runs across the picture.")
    ends = np.reshape(line, (2, 2))
    if size and ((ends < 0).all(axis=0) | (ends > size).all(axis=0)).any():
        raise UsageError(f"The horizon is outside the {size[0]}x{size[1]} picture. Give x1,y1,x2,y2 in it.")


def subject_boxes(direction: Direction) -> Array | None:
    """The value of `Plan.subjects`: the boxes of the subjects to keep, and then of the one to follow if it is another.

    A subject that is a single point gets a box of one pixel.
    """
    boxes = []
    for subject in dict.fromkeys([*direction.keep, *filter(None, [direction.follow])]):
        least, most = np.fmin.reduce(subject.points, axis=1), np.fmax.reduce(subject.points, axis=1)
        boxes.append(np.nan_to_num(np.hstack([least + 0.5, np.maximum(most - least, 1)])))
    return np.stack(boxes, axis=1) if boxes else None


def direction_of_frames(direction: Direction, frames: Array) -> Direction:
    """The direction for a clip that has only these frames, whose numbers must rise.

    In a range, each of these frames also stands for those that were left out after it.
    """

    def renumbered(start: int, stop: int) -> tuple[int, int]:
        return max(int(np.searchsorted(frames, start, "right")) - 1, 0), int(np.searchsorted(frames, stop))

    ranges = [renumbered(start, stop) for start, stop in direction.lock_ranges]
    return Direction(
        keep=[replace(subject, points=subject.points[frames]) for subject in direction.keep],
        follow=direction.follow and replace(direction.follow, points=direction.follow.points[frames]),
        strengths=None if direction.strengths is None else np.asarray(direction.strengths)[frames],
        lock_ranges=[(start, stop) for start, stop in ranges if start < stop],
        in_use=direction.in_use and renumbered(*direction.in_use),
        horizons={renumbered(frame, frame)[0]: line for frame, line in direction.horizons.items()},
    )
