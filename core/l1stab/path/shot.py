"""One shot's motion in the solver's terms: unit coordinates, and time in thirtieths of a second."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import geometry
from ..records.direction import Direction
from ..records.motion import SURE, Motion
from ..records.settings import Settings
from ..types import Array
from . import deliberate
from .terms import saliency
from .terms.constraints import Crop

REFERENCE_RATE = 30.0
LARGEST_STEP = 2.0  # in any coordinate. No crop can absorb a half turn or a mirroring, so it is passed through as it is
ROUNDING = 1.1e-3  # seconds. Matroska rounds to milliseconds, which would put a 3% jitter into every even pan
MOST_ROUNDED = 0.4  # of the usual interval: at very high rates a millisecond may be a dropped frame
SHORTEST, LONGEST = 10, 1.0  # an interval counts as at least the usual over this, and at most this many seconds
SPARE_IMPORTANCE = 0.02  # What a frame that is not in use counts for. At 0.2, a wild one bends the frames in use.
BLOCK = 4096  # frames handled at once, where a whole shot's temporaries would grow with its length


@dataclass(frozen=True)
class Shot:
    frames: slice  # within the clip
    to_unit: Array  # from pixels
    half_size: Array  # (2,) of the picture
    steps: Array  # (n-1, 8): the paper's f, the logarithm of `to_previous`, without the deliberate moves
    in_deliberate_move: Array  # (n,) whether a step into the frame or out of it belongs to one
    intervals: Array  # (n-1,) between frames
    strength: Array  # (n,)
    locked: Array  # (n,) bool
    importance: Array  # (n,) what each frame's costs are multiplied by: 1, or less for a frame that is not in use
    blur: Array  # (n,)
    reach: Array  # (n, 2, 2): the least and the most that dewobbling adds to x and y
    keep: Array  # (n, k, 2) points to keep in view, NaN where absent; k may be 0
    follow: Array  # (n, 2) places to centre on, NaN where absent

    @classmethod
    def of(cls, motion: Motion, index: int, settings: Settings, direction: Direction) -> Self:
        start = motion.cuts[index - 1] if index else 0
        stop = motion.cuts[index] if index < len(motion.cuts) else len(motion)
        frames = slice(start, stop)
        to_unit, half_size = geometry.pixels_to_unit(motion.areas[index], motion.pixel_aspect)
        to_previous = motion.to_previous[start : stop - 1]
        numbers = np.arange(start, stop)
        steps = np.zeros((len(to_previous), 8))
        for block in blocks(len(steps)):
            steps[block] = geometry.log(geometry.change_coordinates(to_previous[block], to_unit))
        steps[~(np.abs(steps).max(axis=1, initial=0) < LARGEST_STEP)] = 0

        locked = np.full(len(numbers), settings.lock, bool)
        for first, after in direction.lock_ranges:
            locked |= (first <= numbers) & (numbers < after)
        strength = np.full(len(numbers), settings.strength, float)
        if direction.strengths is not None:
            strength[:] = direction.strengths[frames]
        strength[locked] = 1.0
        keep = np.hstack([np.empty((len(numbers), 0, 2)), *(subject.points[frames] for subject in direction.keep)])
        follow = direction.follow.points[frames] if direction.follow else np.full((len(numbers), 1, 2), np.nan)
        first_used, after_used = direction.in_use or (start, stop)
        is_spare = (numbers < first_used) | (numbers >= after_used)
        keep[is_spare] = np.nan  # Keeping a subject outweighs all else, so it would move the frames in use.
        between = intervals(motion.times[frames])
        unmeant, meant = deliberate.removed(steps, between, motion.confidence[start + 1 : stop] < SURE, locked)
        return cls(
            frames=frames,
            to_unit=to_unit,
            half_size=half_size,
            steps=unmeant,
            in_deliberate_move=np.append(meant, False) | np.append(False, meant),
            intervals=between,
            strength=strength,
            locked=locked,
            importance=np.where(is_spare, SPARE_IMPORTANCE, 1.0),
            blur=motion.blur[frames],
            reach=np.broadcast_to(0.0, (len(numbers), 2, 2)),
            keep=geometry.apply(to_unit, keep),
            follow=saliency.course(saliency.centres(geometry.apply(to_unit, follow)), steps, between),
        )

    def __len__(self) -> int:
        return int(self.frames.stop - self.frames.start)

    def part(self, start: int, stop: int) -> Self:
        names = "in_deliberate_move", "strength", "locked", "importance", "blur", "reach", "keep", "follow"
        per_frame = {name: getattr(self, name)[start:stop] for name in names}
        between = slice(start, stop - 1)
        frames = slice(self.frames.start + start, self.frames.start + stop)
        return replace(self, frames=frames, steps=self.steps[between], intervals=self.intervals[between], **per_frame)

    def inclusion(self, crop: Crop) -> saliency.Inclusion | None:
        return saliency.Inclusion(self.keep, crop, self.to_unit[1, 1]) if np.isfinite(self.keep).any() else None

    def smoothed(self, values: Array, span: float) -> Array:
        """(n, d) means over `span` thirtieths of a second around each frame. NaN where less than half is known."""
        known = np.isfinite(values).all(axis=1, keepdims=True)
        sums = np.pad(np.hstack([np.where(known, values, 0), known]).cumsum(axis=0), ((1, 0), (0, 0)))
        length = min(max(round(span / self.durations.mean()), 3), len(self))
        starts = (np.arange(len(self)) - length // 2).clip(0, len(self) - length)
        within = sums[starts + length] - sums[starts]
        return within[:, :-1] / np.where(2 * within[:, -1:] >= length, within[:, -1:], np.nan)

    @property
    def has_subject(self) -> Array:
        """(n,) whether there is one to keep or follow. Any motion that it asks for is the user's wish."""
        return np.isfinite(self.follow[:, 0]) | np.isfinite(self.keep).any(axis=(1, 2))

    @property
    def weights(self) -> Array:
        """(n,) what each frame counts for in the objective's sums."""
        return self.durations * self.importance

    @property
    def pitch(self) -> Array:
        """(2,) a pixel's width and height."""
        return self.to_unit.diagonal()[:2]

    @property
    def durations(self) -> Array:
        """(n,) the time that each frame stands for."""
        if len(self) == 1:
            return np.ones(1)
        padded = np.pad(self.intervals, 1, mode="edge")
        return (padded[1:] + padded[:-1]) / 2


def blocks(length: int, size: int = BLOCK) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def intervals(times: Array) -> Array:
    """The time between frames, with the container's rounding removed and glitches bounded."""
    gaps = np.diff(times)
    usual = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1 / REFERENCE_RATE
    regular = (np.abs(gaps - usual) <= min(ROUNDING, MOST_ROUNDED * usual)) & (gaps > 0)
    if regular.any():
        gaps[regular] = gaps[regular].mean()
    return np.clip(gaps, usual / SHORTEST, max(usual, LONGEST)) * REFERENCE_RATE
