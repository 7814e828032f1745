"""Solving for a clip's distinct pictures, so that a repeat gets the correction of the frame that it repeats."""

from dataclasses import replace

import numpy as np

from .. import geometry
from ..records.motion import Motion
from ..records.rows import selected
from ..types import Array
from .shot import intervals


def distinct_motion(motion: Motion, frames: Array) -> Motion:
    """The motion of only these `distinct_frames`, at the times when their pictures were taken."""
    if len(frames) == len(motion):
        return motion
    distinct = selected(motion, frames)
    return replace(distinct, times=np.concatenate([_capture_times(distinct, shot) for shot in distinct.shots]))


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
