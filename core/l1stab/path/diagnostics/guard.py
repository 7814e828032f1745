"""The guard against making a shot worse. It finds where a path does harm, and lowers the strength there."""

from dataclasses import replace

import numpy as np

from ...types import Array
from ..composition.aiming import ABSENCE_THIRTIETHS
from ..shot import Shot
from ..terms.constraints import CameraPath
from .drift import DRIFT_THIRTIETHS, Drift
from .measures import Shake

# Shake is averaged over this time before it is compared, so one jolt in place of many does not count as harm.
COMPARED_THIRTIETHS = 30.0
SHAKE_RATIO = 1.1  # The output may have this many times the source's shake, which covers the estimate's own error.
UNNOTICED_SHAKE = 1.5e-4  # Easing into a pan may add this acceleration on top. It is 0.15 px per frame² at 1080p30.
RAMP_THIRTIETHS = 8.0  # The strength comes back over this time.
FRAMING_SIGMA_THIRTIETHS = 3.0  # Motion that a Gaussian of this width leaves is seen as framing, and not as shake.

DRIFT_RATIO = 2.0  # The output may drift this many times as fast as the source, since an uneven pan is evened out.
UNNOTICED_DRIFT = 0.02  # Easing into a pan may add this many half-widths a second on top. It is 19 px/s at 1080p.
UNNOTICED_TILT_RADIANS = np.radians(2)  # Evening out a walker's roll takes up to 1.5 degrees.
QUICK_SHAKE_STRENGTH = 0.25  # At this strength the path takes out a tremor, but stays with every slow move.


def adds_shake(shot: Shot, shake: Shake, drift: Drift) -> Array:
    """(n,) Whether each frame would be shakier than in the source.

    The view accelerates smoothly to ease into a pan or to go after a subject. That is not shake, and does not count.
    """
    figures = shake.mean.copy()
    if len(shot) > 2:
        velocities = drift.view_steps[:, :2] / shot.intervals[:, None]
        jolts = velocities - shot.smoothed(velocities, FRAMING_SIGMA_THIRTIETHS)
        whole, quick = (np.linalg.norm(np.diff(values, axis=0), axis=1) for values in (velocities, jolts))
        figures[1:-1, 1] -= (whole - quick).clip(0) / shot.durations[1:-1]
    before, after = shot.moving_average(figures, COMPARED_THIRTIETHS).T
    return after > SHAKE_RATIO * before + UNNOTICED_SHAKE / shot.durations.clip(max=1) ** 2


def adds_drift(shot: Shot, drift: Drift) -> Array:
    """(n,) Whether each frame would drift or tilt where the source does not."""
    before, after = drift.speed.T
    drifts, tilts = after > DRIFT_RATIO * before + UNNOTICED_DRIFT, drift.added_tilt > UNNOTICED_TILT_RADIANS
    # A tethered window is meant to move between its subject and its place of rest.
    is_steered = shot.time_from(shot.has_subject) <= (ABSENCE_THIRTIETHS + DRIFT_THIRTIETHS) * shot.tether_price.any()
    return (drifts | tilts) & ~is_steered


def with_less_strength(shot: Shot, shakier: Array, drifting: Array) -> tuple[Shot, Array]:
    """The shot with its strength lowered, and the (n,) share of the dewobbling to keep.

    The `shakier` frames get no strength, and the `drifting` ones get little. Neither kind stays locked.
    """
    gain = np.minimum(shot.time_from(shakier) / RAMP_THIRTIETHS, 1)
    # A drift is measured over some time, and its cause may lie anywhere within that.
    recovery = np.clip((shot.time_from(drifting) - DRIFT_THIRTIETHS) / RAMP_THIRTIETHS, 0, 1)
    weak = np.minimum(shot.strength, QUICK_SHAKE_STRENGTH)
    strength = gain * (weak + recovery * (shot.strength - weak))
    return replace(shot, strength=strength, locked=shot.locked & (gain == 1) & (recovery == 1)), gain


def released(shot: Shot, jolted: Array) -> Shot:
    """The shot without its lock around the `jolted` frames."""
    return replace(shot, locked=shot.locked & (shot.time_from(jolted) > COMPARED_THIRTIETHS))


def with_framing_only(shot: Shot, path: CameraPath, shakier: Array, sigma: float) -> CameraPath:
    """The path with the quick part of its corrections taken away on the `shakier` frames, by a Gaussian of `sigma`.

    It is the last resort, and the only one where there is a subject, whose framing would be lost with the strength.
    """
    share = (1 + np.cos(np.pi * np.minimum(shot.time_from(shakier) / RAMP_THIRTIETHS, 1))) / 2
    return replace(path, p=path.p + share[:, None] * (shot.smoothed(path.p, sigma) - path.p))
