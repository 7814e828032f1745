"""The objective's terms, one function each. Sums over frames are weighted by time, so they stand for integrals.

A squared term is returned as the matrix Q of its cost p'Qp / 2. An L1 term is returned as a `Derivative`.
"""

import numpy as np

from ... import geometry
from ...geometry import KEYSTONE_X, KEYSTONE_Y, ROLL, SHEAR, STRETCH, ZOOM, X, Y
from ...records.settings import Settings
from ...types import Array
from ..shot import REFERENCE_RATE, Shot
from ..solver.problem import Derivative

# Each row of factors below scales a weight for x, y, roll, zoom, stretch, shear and the two keystones. In the fidelity
# term zoom has more weight, or it would go in and out to make room for other corrections.
FIDELITY_FACTORS = np.array([1.0, 1, 1, 5, 1, 1, 1, 1])
# These rows are for e1, e2 and e3.
DERIVATIVE_FACTORS = np.array([[1.0, 1, 1, 1, 0.1, 0.1, 0.4, 0.4], [1, 1, 1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 1, 1, 1]])
# These rows apply instead while the camera moves forward, which zooms and shears the picture without end. Holding that
# still would only cause a surge when the crop runs out, so it is made even instead.
ADVANCING_FACTORS = np.array(
    [[1.0, 1, 1, 0.05, 0.03, 0.03, 0.1, 0.1], [1, 1, 1, 15, 1, 1, 1, 1], [1, 1, 1, 5, 1, 1, 1, 1]]
)
# At this speed of zoom, averaged over two seconds, the factors are halfway between those two sets.
ADVANCING_SPEED = 6e-4
# Where the operator tries to hold still, any remaining drift shows, so e1 has this many times its weight.
HOLDING_GAIN = 1.6
HOLDING_SPEED = 5e-4  # At this speed, which is 14 px/s at 1080p, half of that gain applies.
HOLDING_THIRTIETHS = 2 * REFERENCE_RATE  # The speed is averaged twice over this time.

LEAST_STRENGTH = 2e-3  # This replaces a strength of 0, whose fidelity weight would be infinite.
LEVEL_WEIGHT = 1200.0  # Against the price of the crop, this leaves about a tenth of a degree unturned.
LEVEL_SLACK_RADIANS = np.radians(0.1)  # The roll and the shear may each be off by this, which nobody sees.
LEVEL_LIMIT_WEIGHT = 30.0  # This is the cost of leaning further. It exceeds all that a lean could save on a border.
REFERENCE_BLUR = 0.5  # `Settings.blur_weight` is stated for this blur, a smear of 17 px at 1080p.
MAX_BLUR = 0.75  # More blur than this adds no more weight.
BLUR_POWER = 6  # The weight rises steeply, since slight blur is not worth any shake.

# A lock multiplies the weights of e1, e2 and e3 by these factors, which is enough to outweigh every squared term.
LOCK_STILL_FACTOR = 500.0
LOCK_PAN_FACTOR = 30.0
LOCK_EASE_FACTOR = 30.0


def fidelity(shot: Shot, settings: Settings) -> Array:
    """The (n, 8, 8) fidelity term w0 |p|² (section 2.4), which keeps the path near the original.

    The smoothing's time scale is proportional to the cube root of 1 / w0, and so to the strength.
    """
    weight = settings.fidelity_weight / np.maximum(shot.strength, LEAST_STRENGTH) ** 3
    # Motion blur in a picture that no longer moves looks like a pulse, so blurred frames keep more of their motion.
    weight *= 1 + settings.blur_weight * (shot.blur.clip(0, MAX_BLUR) / REFERENCE_BLUR) ** BLUR_POWER
    return weight[:, None, None] * np.diag(FIDELITY_FACTORS)


def levelling(shot: Shot) -> Array:
    """(n,) What is added to the fidelity weights of the roll and of the shear.

    The roll's term then pulls towards level, and not towards the source. A shear would save some of the crop that the
    turn takes, but it would leave either the horizon or the verticals leaning.
    """
    return LEVEL_WEIGHT * shot.is_levelled * shot.weights


def level_limits(shot: Shot, d: int, unknowns: int, ratio: float) -> tuple[Array, Array, Array]:
    """Soft limits that keep level lines level, whatever else would gain by letting them lean.

    They are (r, unknowns) rows, with (r, n) limits and (r, n) weights. They hold the roll near to level, and the shear
    near to 0. A keystone would make those lines converge, so it may go only as far as the camera's own does.
    """
    unit = np.eye(8)
    held = np.array([unit[ROLL], unit[SHEAR], unit[KEYSTONE_X] - ratio * unit[X]])[: d // 2 - 1]
    own_keystone = np.ptp(np.cumsum([0, *shot.steps @ (unit[KEYSTONE_X] - ratio * unit[X])]))
    slacks = np.where(shot.is_levelled, LEVEL_SLACK_RADIANS + np.c_[[0, 0, own_keystone]][: len(held)], np.pi)
    targets = np.outer(held[:, ROLL], np.nan_to_num(shot.turn))
    weight = LEVEL_LIMIT_WEIGHT * np.where(shot.locked, LOCK_STILL_FACTOR, 1) * shot.weights
    rows = np.pad(np.vstack([held, -held])[:, :d], ((0, 0), (0, unknowns - d)))
    return rows, np.vstack([slacks + targets, slacks - targets]), np.tile(weight, (len(rows), 1))


def diagonal() -> Array:
    """The (8, 8) distortion term (a - d)² (section 2.5), which penalizes stretch."""
    return _square({STRETCH: 2.0})


def off_diagonal() -> Array:
    """The (8, 8) distortion term (b + c)² (section 2.5), which penalizes shear."""
    return _square({SHEAR: 2.0})


def keystone(ratio: float) -> Array:
    """The (8, 8) distortion term |k - R t|² (section 2.5), which keeps the keystone k in proportion to the shift t."""
    return _square({KEYSTONE_X: 1.0, X: -ratio}) + _square({KEYSTONE_Y: 1.0, Y: -ratio})


def keystone_ratio(steps: Array) -> float:
    """The ratio R of keystone to shift (section 2.5). A turning camera has R = -1 / focal length².

    It is found by least squares from the source's accelerations, which parallax hardly affects.
    """
    change = np.diff(steps, axis=0)
    shift, tilt = change[:, [X, Y]], change[:, [KEYSTONE_X, KEYSTONE_Y]]
    return float(np.clip(np.vdot(shift, tilt) / (np.vdot(shift, shift) + 1e-12), geometry.WIDEST_LENS_RATIO, 0.0))


def _square(coefficients: dict[int, float]) -> Array:
    """The (8, 8) matrix of the square of a linear combination of coordinates."""
    row = np.zeros(8)
    row[list(coefficients)] = list(coefficients.values())
    return np.outer(row, row)


def quadratic(shot: Shot, settings: Settings, ratio: float) -> Array:
    """The (n, d, d) weighted sum of the fidelity and distortion terms."""
    d = geometry.MODEL_SIZES[settings.model]
    distortion = diagonal() + off_diagonal() + (keystone(ratio) if d == 8 else 0)
    total = fidelity(shot, settings) + settings.distortion_weight * distortion
    return total[:, :d, :d] * shot.weights[:, None, None]


def first_derivative(shot: Shot, settings: Settings) -> Derivative:
    """The term w1 |e1| (section 2.2), which favours a camera that stands still."""
    factors = _coordinate_factors(shot, settings, order=1)
    factors[:ZOOM] *= 1 + (HOLDING_GAIN - 1) * _holding(shot)
    # A lock holds still even if the user has lowered the cost of moving.
    locked_weight = LOCK_STILL_FACTOR * float(max(settings.still_weight, Settings.still_weight))
    return _l1_term(shot, settings.still_weight * factors, locked_weight, order=1)


def second_derivative(shot: Shot, settings: Settings) -> Derivative:
    """The term w2 |e2| (section 2.2), which favours pans at a constant speed."""
    weight = settings.pan_weight * _coordinate_factors(shot, settings, order=2)
    return _l1_term(shot, weight, LOCK_PAN_FACTOR * float(settings.pan_weight), order=2)


def third_derivative(shot: Shot, settings: Settings) -> Derivative:
    """The term w3 |e3| (section 2.2), which favours starts and stops at a constant acceleration."""
    weight = settings.ease_weight * _coordinate_factors(shot, settings, order=3)
    return _l1_term(shot, weight, LOCK_EASE_FACTOR * float(settings.ease_weight), order=3)


def derivatives(shot: Shot, settings: Settings) -> tuple[Derivative, ...]:
    """Those of the three L1 terms for which the shot has enough frames."""
    terms = first_derivative, second_derivative, third_derivative
    return tuple(term(shot, settings) for term in terms[: len(shot.steps)])


def _coordinate_factors(shot: Shot, settings: Settings, order: int) -> Array:
    """The (d, n - order) factors on the weight of one derivative, for each coordinate and each run of frames."""
    d, row = geometry.MODEL_SIZES[settings.model], order - 1
    change = np.outer((ADVANCING_FACTORS - DERIVATIVE_FACTORS)[row, :d], _advancing(shot)[row:])
    return DERIVATIVE_FACTORS[row, :d, None] + change


def _l1_term(shot: Shot, weight: Array, locked_weight: float, order: int) -> Derivative:
    """The L1 norm of a derivative of the stabilized path, with the offsets of the paper's first-order model.

    `weight` is (d, n - order). On runs of frames that are all locked, `locked_weight` takes its place.
    """
    stencil, offset = stencils(shot)[order - 1], offsets(shot, shot.steps[:, : len(weight)])[order - 1]
    weight = np.where(locked_runs(shot, order + 1), locked_weight, weight)
    return Derivative(stencil, weight * _least_of_runs(shot.importance, order + 1), offset)


def stencils(shot: Shot) -> list[Array]:
    """The (k + 1, n - k) coefficients of the finite differences of order k, for k = 1, 2 and 3.

    The first gives a coordinate's change from frame to frame, the second the change in its speed, and the third the
    change in its acceleration. The speeds and accelerations are divided differences, so the intervals may vary.
    """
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
    """The minimum of each run of `length` consecutive values."""
    for _ in range(length - 1):
        values = np.minimum(values[1:], values[:-1])
    return values


def offsets(shot: Shot, steps: Array) -> list[Array]:
    """The values of e1, e2 and e3 with no correction, which the (n-1, d) `steps` alone give."""
    dt, found = shot.intervals, [np.ascontiguousarray(steps.T)]
    for _ in range(2):
        found.append(np.diff(found[-1] / dt))
        dt = (dt[1:] + dt[:-1]) / 2
    return found[: len(steps)]


def _advancing(shot: Shot) -> Array:
    """(n-1,) How clearly the camera moves forward or zooms at each step, from 0 to 1."""
    times, zooms = np.cumsum([0, *shot.intervals]), np.cumsum([0, *shot.steps[:, ZOOM]])
    around = np.clip(times[1:] + np.array([[-REFERENCE_RATE], [REFERENCE_RATE]]), 0, times[-1])
    speed = np.diff(np.interp(around, times, zooms), axis=0)[0] / (around[1] - around[0])
    return speed**4 / (speed**4 + ADVANCING_SPEED**4)


def _holding(shot: Shot) -> Array:
    """(n-1,) How clearly the camera is meant to stand still at each step, from 0 to 1."""
    velocities = np.vstack([shot.steps[:, : ZOOM + 1] / shot.intervals[:, None], np.full(ZOOM + 1, np.nan)])
    slow = shot.moving_average(shot.moving_average(velocities, HOLDING_THIRTIETHS), HOLDING_THIRTIETHS)[:-1]
    return 1 / (1 + (np.linalg.norm(slow, axis=1) / HOLDING_SPEED) ** 4)


def model_projection(half_size: Array, d: int) -> Array:
    """The (8, d) matrix from a step to the smaller model's step that moves the picture's points most nearly alike."""
    jacobian = geometry.point_jacobian(geometry.grid(half_size, 8)).reshape(-1, 8)
    return np.eye(8) if d == 8 else np.linalg.lstsq(jacobian[:, :d], jacobian, rcond=None)[0].T
