"""Solving for a clip's distinct pictures, so that a repeat gets the correction of the frame that it repeats."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import geometry
from ..records.direction import Direction, direction_of_frames
from ..records.motion import Motion, motion_of_frames
from ..records.plan import Plan
from ..records.storage import read_only
from ..types import Array
from .shot import intervals


class Deduplication:
    """Removes a clip's repeated frames before solving, and puts them back into the plan afterwards."""

    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        is_new = ~motion.repeats
        is_new[[0, *motion.cuts]] = True
        self.frames = np.flatnonzero(is_new)  # These are the first frames to show each distinct picture.
        self._picture_of_frame = np.cumsum(is_new) - 1
        self._has_repeats = not is_new.all()

    def motion(self) -> Motion:
        """The motion of the distinct pictures."""
        if not self._has_repeats:
            return self._motion
        distinct = motion_of_frames(self._motion, self.frames)
        return replace(distinct, times=np.concatenate([_capture_times(distinct, shot) for shot in distinct.shots]))

    def direction(self, direction: Direction) -> Direction:
        """The direction for the distinct pictures."""
        return direction_of_frames(direction, self.frames) if self._has_repeats else direction

    def for_all_frames(self, plan: Plan) -> Plan:
        """The plan for every frame, from a plan for the distinct pictures."""
        if not self._has_repeats:
            return plan
        names = ("output_to_source", "wobble", "confidence", "kept", "limited", "missed", "filled", "unmeasured")
        present = [name for name in names if getattr(plan, name) is not None]
        per_frame: dict[str, Any] = {name: read_only(getattr(plan, name)[self._picture_of_frame]) for name in present}
        return replace(plan, cuts=self._motion.cuts, **per_frame)


def _capture_times(motion: Motion, shot: slice) -> Array:
    """The times at which a shot's distinct pictures were taken.

    If a slow frame rate was raised by repeating frames, the pictures were taken at even intervals. If frames were
    dropped in recording, the timestamps are right. Whichever makes the camera's speed more even is chosen.
    """
    stamped = motion.times[shot]
    even = np.linspace(stamped[0], stamped[-1], len(stamped))
    centre = np.divide(motion.size, 2)[None]
    moves = geometry.apply(motion.to_previous[shot.start : shot.stop - 1], centre)[:, 0] - centre

    def unevenness(times: Array) -> float:
        speeds = moves / intervals(times)[:, None]
        return float(np.abs(np.diff(speeds, axis=0)).sum() / (np.abs(speeds).sum() + 1e-9))

    return min(even, stamped, key=unevenness)
