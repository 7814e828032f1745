"""The objective's terms, one function each. Sums over frames are weighted by time, so they stand for integrals."""

import numpy as np

from .. import geometry
from ..geometry import KEYSTONE_X, KEYSTONE_Y, SHEAR, STRETCH, X, Y
from ..hints import Array
from ..settings import Settings
from .problem import Derivative
from .shot import Shot

# What the weights are multiplied by for each coordinate: x, y, roll, zoom, stretch, shear and the two keystones.
# Walking forward zooms and shears the picture without end. Holding that still only stores up a surge for when the
# crop runs out, so evenness counts for more there. Zoom is kept near the original, or it would breathe to make room.
FIDELITY = np.array([1.0, 1, 1, 5, 1, 1, 1, 1])
SHARES = np.array(
    [[1.0, 1, 1, 1, 0.1, 0.1, 0.1, 0.1], [1, 1, 1, 15, 1, 1, 1, 1], [1, 1, 1, 5, 1, 1, 1, 1]]
)  # e1, e2, e3

# What locking multiplies the three derivative weights by: enough to outweigh every quadratic term.
LOCK = (1000.0, 100.0, 100.0)


def fidelity(shot: Shot, settings: Settings) -> Array:
    """(n, 8, 8): w0 |p|², section 2.4. The time scale of the smoothing goes with the cube root of 1 / w0."""
    weight = settings.fidelity_weight / np.maximum(shot.strength, 2e-3) ** 3
    weight *= 1 + settings.blur_weight * shot.blur**3  # blur in a picture that does not move looks like a pulse
    return weight[:, None, None] * np.diag(FIDELITY)


def diagonal() -> Array:
    """(8, 8): (a - d)², section 2.5."""
    return _square({STRETCH: 2.0})


def off_diagonal() -> Array:
    """(8, 8): (b + c)², section 2.5."""
    return _square({SHEAR: 2.0})


def keystone(ratio: float) -> Array:
    """(8, 8): |k - R t|², section 2.5."""
    return _square({KEYSTONE_X: 1.0, X: -ratio}) + _square({KEYSTONE_Y: 1.0, Y: -ratio})


def keystone_ratio(steps: Array) -> float:
    """R, regressed from the input's accelerations, which parallax hardly touches. A turning camera has -1/f²."""
    change = np.diff(steps, axis=0)
    shift, tilt = change[:, [X, Y]], change[:, [KEYSTONE_X, KEYSTONE_Y]]
    return float(np.clip(np.vdot(shift, tilt) / (np.vdot(shift, shift) + 1e-12), -2.0, 0.0))


def _square(coefficients: dict[int, float]) -> Array:
    row = np.zeros(8)
    row[list(coefficients)] = list(coefficients.values())
    return np.outer(row, row)


def quadratic(shot: Shot, settings: Settings, ratio: float) -> Array:
    """(n, d, d): all the squared terms."""
    d = geometry.MODEL_SIZES[settings.model]
    distortion = diagonal() + off_diagonal() + (keystone(ratio) if d == 8 else 0)
    total = fidelity(shot, settings) + settings.distortion_weight * distortion
    return total[:, :d, :d] * shot.durations[:, None, None]


def derivatives(shot: Shot, settings: Settings, steps: Array) -> tuple[Derivative, ...]:
    """The L1 terms e1, e2 and e3 of section 2.2, as divided differences, for the (n-1, d) `steps`."""
    d, dt = steps.shape[1], shot.intervals
    stencil, offset = np.array([-np.ones_like(dt), np.ones_like(dt)]), steps.T
    locked = shot.locked[1:] & shot.locked[:-1]
    weights = settings.still_weight, settings.pan_weight, settings.ease_weight
    terms = []
    for order in range(min(3, len(dt))):
        held = LOCK[order] * (max(weights[0], Settings.still_weight) if order == 0 else weights[order])
        terms.append(Derivative(stencil, np.where(locked, held, weights[order] * SHARES[order, :d, None]), offset))
        rate = stencil / dt
        stencil = np.pad(rate[:, 1:], ((1, 0), (0, 0))) - np.pad(rate[:, :-1], ((0, 1), (0, 0)))
        offset, dt, locked = np.diff(offset / dt), (dt[1:] + dt[:-1]) / 2, locked[1:] & locked[:-1]
    return tuple(terms)


def model_projection(half_size: Array, d: int) -> Array:
    """(8, d): takes a step to the one in a smaller model that moves the picture's points most nearly alike."""
    jacobian = geometry.point_jacobian(geometry.grid(half_size, 8)).reshape(-1, 8)
    return np.eye(8) if d == 8 else np.linalg.lstsq(jacobian[:, :d], jacobian, rcond=None)[0].T
