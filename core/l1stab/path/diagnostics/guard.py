"""The last guard: wherever the plan would make a shot worse, its strength is turned down and it is solved again."""

from dataclasses import replace

import numpy as np

from ...types import Array
from ..shot import Shot
from .drift import DRIFT_TIME, Drift
from .measures import Shake

SPAN = 30.0  # thirtieths of a second over which shake is compared: one jolt traded for many is no harm
WORSE = 1.1  # times the shake before, which is beyond the estimate's own error
UNSEEN = 1.5e-4  # half-widths per (1/30 s)² that may be added all the same, as in easing into a pan: 0.15 px at 1080p
RAMP = 8.0  # thirtieths of a second in which the strength comes back

DRIFT_RATIO = 2.0  # The output may drift this many times as fast as the source, since an uneven pan is evened out.
UNSEEN_DRIFT = 0.02  # Half-widths a second that easing into a pan may add all the same. It is 19 px at 1080p.
UNSEEN_TILT_RADIANS = np.radians(2)  # Evening out a walker's roll takes up to 1.5 degrees.
QUICK_SHAKE_STRENGTH = 0.25  # At this strength the path takes out a tremor, but stays with every slow move.


def adds_shake(shot: Shot, shake: Shake) -> Array:
    """(n,) the frames that would be shakier than in the source."""
    before, after = shot.smoothed(np.where(shake.sampled[:, None], shake.mean, np.nan), SPAN).T
    return (after > WORSE * before + UNSEEN / shot.durations.clip(max=1) ** 2) & ~shot.has_subject


def adds_drift(shot: Shot, drift: Drift) -> Array:
    """(n,) the frames that would drift or lean where the source does not."""
    before, after = drift.speed.T
    return (
        (after > DRIFT_RATIO * before + UNSEEN_DRIFT) | (drift.added_tilt > UNSEEN_TILT_RADIANS)
    ) & ~shot.has_subject


def eased(shot: Shot, shakier: Array, drifting: Array) -> tuple[Shot, Array]:
    """The shot with no strength on the shakier frames, and little on the drifting ones. Neither stays locked.

    Also (n,) the share of the dewobbling that is left.
    """
    gain = np.minimum(_time_from(shakier, shot) / RAMP, 1)
    # A drift is measured over some time, and its cause may lie anywhere within that.
    recovery = np.clip((_time_from(drifting, shot) - DRIFT_TIME) / RAMP, 0, 1)
    weak = np.minimum(shot.strength, QUICK_SHAKE_STRENGTH)
    strength = gain * (weak + recovery * (shot.strength - weak))
    return replace(shot, strength=strength, locked=shot.locked & (gain == 1) & (recovery == 1)), gain


def _time_from(frames: Array, shot: Shot) -> Array:
    """(n,) how far each frame is from the nearest marked one."""
    times = np.cumsum([0, *shot.intervals])
    marked = np.concatenate([[-np.inf], times[frames], [np.inf]])
    following = np.searchsorted(marked, times)
    return np.minimum(marked[following] - times, times - marked[following - 1])
