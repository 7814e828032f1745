"""The objective's terms, one function each. Sums over frames are weighted by time, so they stand for integrals."""

import numpy as np

from ... import geometry
from ...geometry import KEYSTONE_X, KEYSTONE_Y, SHEAR, STRETCH, ZOOM, X, Y
from ...records.settings import Settings
from ...types import Array
from ..shot import REFERENCE_RATE, Shot
from ..solver.problem import Derivative

# What the weights are multiplied by for each coordinate: x, y, roll, zoom, stretch, shear and the two keystones.
FIDELITY = np.array([1.0, 1, 1, 5, 1, 1, 1, 1])  # or the zoom would breathe, to make room
SHARES = np.array(
    [[1.0, 1, 1, 1, 0.1, 0.1, 0.4, 0.4], [1, 1, 1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 1, 1, 1]]
)  # e1, e2, e3
# Walking forward zooms and shears the picture without end. Holding that still would only store up a surge for when
# the crop runs out, so there it is asked to be even instead.
ADVANCING_SHARES = np.array(
    [[1.0, 1, 1, 0.05, 0.03, 0.03, 0.1, 0.1], [1, 1, 1, 15, 1, 1, 1, 1], [1, 1, 1, 5, 1, 1, 1, 1]]
)
ADVANCE = 6e-4  # the zoom per thirtieth of a second, over two seconds, that counts as half way to a walk
# Where the operator only tries to hold still, any drift that is left shows, so e1 weighs this many times as much.
HOLDING_GAIN = 1.6
HOLDING_SPEED = 5e-4  # Half-widths per thirtieth of a second at which half of that gain is left: 14 px/s at 1080p.
HOLDING_TIME = 2 * REFERENCE_RATE  # The speed is averaged twice over this.

LEAST_STRENGTH = 2e-3  # stands for none, whose fidelity would be infinite
HALF_SHARP, WORST_BLUR = 0.5, 0.8  # the blur at which `blur_weight` is stated, and beyond which it costs no more
BLUR_POWER = 8  # steep, since slight blur is not worth any shake
WIDEST_RATIO = -2.0  # of keystone to shift: a lens that sees 110 degrees

# What locking multiplies the three derivative weights by: enough to outweigh every quadratic term.
LOCK = (500.0, 30.0, 30.0)


def fidelity(shot: Shot, settings: Settings) -> Array:
    """(n, 8, 8): w0 |p|², section 2.4. The time scale of the smoothing goes with the cube root of 1 / w0."""
    weight = settings.fidelity_weight / np.maximum(shot.strength, LEAST_STRENGTH) ** 3
    # Blur in a picture that does not move looks like a pulse.
    weight *= 1 + settings.blur_weight * (shot.blur.clip(0, WORST_BLUR) / HALF_SHARP) ** BLUR_POWER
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
    return float(np.clip(np.vdot(shift, tilt) / (np.vdot(shift, shift) + 1e-12), WIDEST_RATIO, 0.0))


def _square(coefficients: dict[int, float]) -> Array:
    row = np.zeros(8)
    row[list(coefficients)] = list(coefficients.values())
    return np.outer(row, row)


def quadratic(shot: Shot, settings: Settings, ratio: float) -> Array:
    """(n, d, d): all the squared terms."""
    d = geometry.MODEL_SIZES[settings.model]
    distortion = diagonal() + off_diagonal() + (keystone(ratio) if d == 8 else 0)
    total = fidelity(shot, settings) + settings.distortion_weight * distortion
    return total[:, :d, :d] * shot.weights[:, None, None]


def derivatives(shot: Shot, settings: Settings) -> tuple[Derivative, ...]:
    """The L1 terms e1, e2 and e3 of section 2.2, as divided differences, with the offsets of the first-order model."""
    d = geometry.MODEL_SIZES[settings.model]
    weights = (settings.still_weight, settings.pan_weight, settings.ease_weight)
    # A lock holds still even if the user has taken the price off moving.
    lock_weights = np.multiply(LOCK, (max(weights[0], Settings.still_weight), *weights[1:]))
    advancing = _advancing(shot)
    terms = []
    for order, (stencil, offset) in enumerate(zip(stencils(shot), offsets(shot, shot.steps[:, :d]), strict=False)):
        share = SHARES[order, :d, None] + np.outer((ADVANCING_SHARES - SHARES)[order, :d], advancing[order:])
        if order == 0:
            share[:ZOOM] *= 1 + (HOLDING_GAIN - 1) * _holding(shot)
        weight = np.where(locked_runs(shot, order + 2), lock_weights[order], weights[order] * share)
        terms.append(Derivative(stencil, weight * _least_of_runs(shot.importance, order + 2), offset))
    return tuple(terms)


def stencils(shot: Shot) -> list[Array]:
    """(k + 1, n - k) for k of 1, 2 and 3: what takes a coordinate to its change, and to the changes of its rates."""
    dt = shot.intervals
    found = [np.array([-np.ones_like(dt), np.ones_like(dt)])]
    for _ in range(2):
        rate = found[-1] / dt
        later, earlier = np.pad(rate[:, 1:], ((1, 0), (0, 0))), np.pad(rate[:, :-1], ((0, 1), (0, 0)))
        found.append(later - earlier)
        dt = (dt[1:] + dt[:-1]) / 2
    return found


def locked_runs(shot: Shot, length: int) -> Array:
    """Whether each run of `length` frames is locked throughout."""
    return _least_of_runs(shot.locked, length)


def _least_of_runs(values: Array, length: int) -> Array:
    for _ in range(length - 1):
        values = np.minimum(values[1:], values[:-1])
    return values


def offsets(shot: Shot, steps: Array) -> list[Array]:
    """What the (n-1, d) `steps` add to e1, e2 and e3: the values that those have with no correction."""
    dt, found = shot.intervals, [np.ascontiguousarray(steps.T)]
    for _ in range(2):
        found.append(np.diff(found[-1] / dt))
        dt = (dt[1:] + dt[:-1]) / 2
    return found[: len(steps)]


def _advancing(shot: Shot) -> Array:
    """(n-1,) from 0 to 1: how surely the camera walks or zooms at each step."""
    times, zooms = np.cumsum([0, *shot.intervals]), np.cumsum([0, *shot.steps[:, ZOOM]])
    around = np.clip(times[1:] + np.array([[-REFERENCE_RATE], [REFERENCE_RATE]]), 0, times[-1])
    speed = np.diff(np.interp(around, times, zooms), axis=0)[0] / (around[1] - around[0])
    return speed**4 / (speed**4 + ADVANCE**4)


def _holding(shot: Shot) -> Array:
    """(n-1,) from 0 to 1: how surely the camera is meant to stand still at each step."""
    velocities = np.vstack([shot.steps[:, : ZOOM + 1] / shot.intervals[:, None], np.full(ZOOM + 1, np.nan)])
    slow = shot.smoothed(shot.smoothed(velocities, HOLDING_TIME), HOLDING_TIME)[:-1]
    return 1 / (1 + (np.linalg.norm(slow, axis=1) / HOLDING_SPEED) ** 4)


def model_projection(half_size: Array, d: int) -> Array:
    """(8, d): takes a step to the one in a smaller model that moves the picture's points most nearly alike."""
    jacobian = geometry.point_jacobian(geometry.grid(half_size, 8)).reshape(-1, 8)
    return np.eye(8) if d == 8 else np.linalg.lstsq(jacobian[:, :d], jacobian, rcond=None)[0].T
