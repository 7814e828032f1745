"""The last guard: a stretch that the plan would make shakier is eased back to untouched."""

from dataclasses import replace

import numpy as np

from ..hints import Array
from .measures import Shake, smoothed
from .shot import Shot

SPAN = 30.0  # thirtieths of a second over which shake is compared: one jolt traded for many is no harm
WORSE = 1.1  # times the shake before, which is beyond the estimate's own error
UNSEEN = 1.5e-4  # half-widths per (1/30 s)² that may be added all the same, as in easing into a pan: 0.15 px at 1080p
RAMP = 8.0  # thirtieths of a second in which the strength comes back


def harmed(shot: Shot, shake: Shake) -> Array:
    """(n,) the frames to leave alone. Motion that a subject asks for is the user's wish, and is let be."""
    before, after = smoothed(np.where(shake.sampled[:, None], shake.mean, np.nan), shot, SPAN).T
    has_subject = np.isfinite(shot.follow[:, 0]) | np.isfinite(shot.keep).any(axis=(1, 2))
    return (after > WORSE * before + UNSEEN / shot.durations.clip(max=1) ** 2) & ~has_subject


def eased(shot: Shot, frames: Array) -> tuple[Shot, Array]:
    """The shot with no strength on these frames; and (n,) what its strength was multiplied by."""
    times = np.cumsum([0, *shot.intervals])
    marked = np.concatenate([[-np.inf], times[frames], [np.inf]])
    following = np.searchsorted(marked, times)
    distance = np.minimum(marked[following] - times, times - marked[following - 1])
    gain = np.minimum(distance / RAMP, 1)
    return replace(shot, strength=shot.strength * gain, locked=shot.locked & (gain == 1)), gain
