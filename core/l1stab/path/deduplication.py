"""Solving for a clip's distinct pictures, so that a repeat gets the correction of the frame that it repeats."""

from dataclasses import replace

import numpy as np

from .. import geometry
from ..records.direction import Direction
from ..records.motion import Motion
from ..records.plan import Plan
from ..types import Array
from .shot import intervals


class Deduplication:
    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        is_new = ~motion.repeats
        is_new[[0, *motion.cuts]] = True
        self.frames = np.flatnonzero(is_new)  # the first to show each instant
        self._of_frame = np.cumsum(is_new) - 1
        self._has_repeats = not is_new.all()

    def motion(self) -> Motion:
        if not self._has_repeats:
            return self._motion
        distinct = self._motion._of_frames(self.frames)
        return replace(distinct, times=np.concatenate([_times_taken(distinct, shot) for shot in distinct.shots]))

    def direction(self, direction: Direction) -> Direction:
        return direction._of_frames(self.frames) if self._has_repeats else direction

    def for_all_frames(self, plan: Plan) -> Plan:
        if not self._has_repeats:
            return plan
        names = ("output_to_source", "wobble", "confidence", "kept", "limited", "missed", "filled")
        per_frame = {name: values[self._of_frame] for name in names if (values := getattr(plan, name)) is not None}
        return replace(plan, cuts=self._motion.cuts, **per_frame)


def _times_taken(motion: Motion, shot: slice) -> Array:
    """When a shot's pictures were taken: whichever of two readings makes the camera's speed the more even.

    A slower rate was stored with repeats, and its pictures are evenly spaced. Or else frames were dropped in recording,
    and the pictures are where their stamps say.
    """
    stamped = motion.times[shot]
    even = np.linspace(stamped[0], stamped[-1], len(stamped))
    centre = np.divide(motion.size, 2)[None]
    moves = geometry.apply(motion.to_previous[shot.start : shot.stop - 1], centre)[:, 0] - centre

    def unrest(times: Array) -> float:
        speeds = moves / intervals(times)[:, None]
        return float(np.abs(np.diff(speeds, axis=0)).sum() / (np.abs(speeds).sum() + 1e-9))

    return min(even, stamped, key=unrest)
