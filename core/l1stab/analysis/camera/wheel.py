"""Finding the land under a sky that wheels, as the stars do in a timelapse.

The stars are sharper and wider than the land, and so are chosen as the background. Within one block they may not even
part from it. But a camera that stays in one place does not keep on turning at one rate. So where the background does,
the whole section is searched for a wide band of features that shake with it and go nowhere.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry import ROLL, ZOOM
from ...types import Array
from .. import fitting
from ..fitting import STILL_PX, Moves, lengths
from ..frames.pictures import WorkingGrid
from ..tracking.trajectories import Trajectories

LEAST_STEPS = 24  # In fewer steps, a hand too may turn evenly.
EVEN_RATIO = 8.0  # A wheel turns by this many times the standard deviation of its angle from an even turn.
LEAST_TURN_PX = 2.0  # A smaller turn over a section may be the tracker's drift.
SORTING_ROUNDS = 3  # The features are sorted into sky and land this many times, as in k-means.
LEAST_PARTING_PX = 1.0  # A trajectory must part from one of the two by this much, to show that it is of the other.
SURE_RATIO = 2.0  # It must also part from that one this many times as far as from its own.
CREEP_RATIO = 3.0  # A feature of the land counts a quarter when it creeps this many times as fast as the median one.
LEAST_LAND_FEATURES = 6.0  # Fewer in a mean step can agree by chance.
LEAST_WIDTH_SHARE = 0.5  # Land has this share of the width of all the features. A subject that is followed has less.
MOST_TRAVEL_SHARE = 0.5  # Land travels through the picture at most this share as fast as the sky.
MOST_TRAVEL_PX = 0.15  # Nor does it travel further than this in a mean step. What an orbit circles moves more.

WARNING_EVEN_RATIO = 16.0  # With no land to confirm it, a turn must be this even. Real pans were seen to reach 13.
FOOT_SHARE = 0.1  # Land lies at least in this lowest share of the picture's height.
LEAST_FOOT_SHARE = 0.02  # A background with less of its weight there leaves room for land that is too dark to follow.
FURTHEST_POLE_HALF_WIDTHS = 1.5  # A turn about a point further from the centre may well be a pan.


@dataclass(frozen=True)
class Wheel:
    """A background's even turn, which may be the sky's and not the camera's."""

    step: Array  # (8,) the turn in one step, as in `fitting`.
    land: Array | None  # (t, k) each feature's membership of the land, or None if any land is too dark to follow.


def find_wheel(
    trajectories: Trajectories, moves: Moves, steps: Array, background: Array, fixed: Array, grid: WorkingGrid
) -> Wheel | None:
    """The wheel in a background's (t, 8) steps, or None if they are the camera's own.

    `background` has each feature's (t, k) membership, and `fixed` says which are fixed to the camera.
    """
    if len(steps) < LEAST_STEPS:
        return None
    travel, unevenness = _even_part(steps)
    turn = abs(travel[ROLL]) * len(steps)
    if turn < max(EVEN_RATIO * unevenness, LEAST_TURN_PX):
        return None
    residuals = replace(moves, vectors=(moves.vectors - moves.flow(steps)) * trajectories.found[:, None])
    of_sky, of_land, land = np.zeros(8), -travel, np.zeros_like(background)
    for _ in range(SORTING_ROUNDS):
        from_sky, from_land = (_parting(trajectories, residuals, offset) for offset in (of_sky, of_land))
        is_land = (from_sky > np.maximum(SURE_RATIO * from_land, LEAST_PARTING_PX))[trajectories.index]
        is_sky = (from_land > np.maximum(SURE_RATIO * from_sky, LEAST_PARTING_PX))[trajectories.index]
        if is_land.sum() < LEAST_LAND_FEATURES * len(steps):
            break
        # A patch on the horizon shows some stars too, and creeps after them.
        creep = (from_land / trajectories.lengths.clip(1))[trajectories.index]
        land = is_land * np.square(fitting.cauchy(creep, CREEP_RATIO * np.median(creep[is_land]) + 1e-6))
        of_sky, of_land = (_constant_fit(residuals, moves.weights * members) for members in (is_sky, land))

    # What is fixed to the camera, or is followed by it, goes nowhere too. But it does not shake with the sky.
    in_unison = _jitter(trajectories, residuals) < np.maximum(_jitter(trajectories, moves), STILL_PX)
    land *= is_land & in_unison[trajectories.index] & ~fixed
    land_speed, sky_speed = fitting.rms_moves(travel + np.array([of_land, of_sky]), grid)
    if land_speed < min(MOST_TRAVEL_SHARE * sky_speed, MOST_TRAVEL_PX) and _is_wide(
        moves, land > 0, trajectories.found
    ):
        return Wheel(-of_land, land)
    weights = moves.weights * background
    at_foot = weights[moves.places[:, 1] > (1 - 2 * FOOT_SHARE) * grid.half_size[1]].sum()
    has_pole = np.linalg.norm(travel[:ROLL]) < FURTHEST_POLE_HALF_WIDTHS * abs(travel[ROLL])
    may_be_sky = has_pole and turn > WARNING_EVEN_RATIO * unevenness
    return Wheel(travel, None) if may_be_sky and at_foot < LEAST_FOOT_SHARE * weights.sum() else None


def _even_part(steps: Array) -> tuple[Array, float]:
    """The (8,) step of the even path that best fits (t, 8) steps, and the standard deviation of their angle from it."""
    path, times = np.cumsum(steps, axis=0), np.arange(len(steps)) - (len(steps) - 1) / 2
    slope = times @ path / (times @ times)
    return slope, float(np.std(path[:, ROLL] - slope[ROLL] * times))


def _parting(trajectories: Trajectories, residuals: Moves, step: Array) -> Array:
    """(m,) how far each trajectory ends from where the same (8,) step in every frame would have taken it."""
    errors = residuals.measured_part(residuals.vectors - residuals.flow(np.tile(step, (len(trajectories), 1))))
    return np.hypot(*(trajectories.sums(axis * trajectories.found) for axis in errors.transpose(1, 0, 2)))


def _constant_fit(moves: Moves, weights: Array) -> Array:
    """The one (8,) similarity that best fits the moves of all steps."""
    normal, right = (part.mean(axis=0) for part in moves.normal_equations(weights))
    used, step = slice(ZOOM + 1), np.zeros(8)
    step[used] = np.linalg.solve(normal[used, used] + fitting.RIDGE_WEIGHT * np.eye(ZOOM + 1), right[used])
    return step


def _jitter(trajectories: Trajectories, moves: Moves) -> Array:
    """(m,) the mean distance of each trajectory's moves from their own mean."""
    means = np.stack([trajectories.means(axis) for axis in moves.vectors.transpose(1, 0, 2)], axis=1)
    return trajectories.sums(lengths(moves.measured_part(moves.vectors - means))) / trajectories.lengths.clip(1)


def _is_wide(moves: Moves, members: Array, found: Array) -> bool:
    """Whether some (t, k) features are enough to be land, and reach across the picture as it does."""
    across = moves.places[:, 0]
    is_enough = members.sum() >= LEAST_LAND_FEATURES * len(members)
    return bool(is_enough and across[members].std() > LEAST_WIDTH_SHARE * across[found].std())
