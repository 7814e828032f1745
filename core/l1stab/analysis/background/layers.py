"""Motion segmentation of one block: the layers of trajectories that each move as one rigid scene.

A drift of a third of a pixel hides in the noise of one step. Along a trajectory the noise cancels and the drift adds
up, so every trajectory is judged as a whole.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.statistics import weighted_medians
from ...types import Array
from .. import fitting
from ..fitting import Moves
from ..tracking.trajectories import Trajectories

# A step's tolerance is the error that a member of a layer may have in it. It follows the footage's noise.
LEAST_TOLERANCE_PX = 0.15  # The tracker is no more exact than this on clean footage.
TOLERANCE_ERROR_RATIO = 1.5  # The tolerance grows by this many times the median error of the features' accelerations.
TOLERANCE_SHARE = 0.01  # This share of the features' speed is added, to allow for the lens and the shutter.
OUTLIER_TOLERANCES = 4.0  # A single step's error is clipped to this, so that a passing speck spoils no trajectory.
TOTAL_ERROR_TOLERANCES = 1.2  # Noise takes a whole trajectory only this far from its layer, since it mostly cancels.
CREEP_PX_PER_SECOND = 0.4  # A feature creeps over its patch by up to this.
CREEP_SHARE = 0.015  # This share of the layer's own motion is added to that creep.
LEAST_MEMBERSHIP = 0.25  # A trajectory with a higher membership counts as belonging to a layer.

SEED_COUNT = 48  # This many trajectories are tried as the beginning of a layer.
SEED_REACH_PX = 100.0  # At this distance from a seed, a roll or a zoom doubles the difference between two moves.
LARGE_SHARE = 0.25  # A layer with this share of the features is more than one seed's neighbours, and is no accident.
GROWTH_ROUNDS = 4  # A layer is fitted at most this many times, after which its members hardly change.
SETTLED_SHARE = 0.03  # It is not fitted again once less than this share of its members has changed.
MOST_LAYERS = 5  # This leaves room for the background, the sky, a caption and two subjects.
LEAST_MEMBERS = 5.0  # Any layer but the first needs this many members in a mean step. Fewer can agree by chance.
LEAST_LONE_MEMBERS = 1.5  # The first layer that moves needs only this many, which a distant bird has.
TAKEN_DISTANCE = 2.0  # A trajectory that is this near to a layer is not free to start another.

KNOWN_SHARE = 0.02  # A layer's motion is unknown in a step where it has less than this share of its greatest weight.

# The logarithms of a layer's weight and of its spread count for this much. A busy subject has the features, and the
# background the corners of the picture.
WEIGHT_POWER = 0.5
SPREAD_POWER = 1.5
LEAST_SPREAD_HALF_WIDTHS = 0.05  # This is added to the spread, since even a single feature has a size.


@dataclass(frozen=True)
class Layer:
    """A set of trajectories that move as one rigid scene."""

    steps: Array  # (t, 8) steps as in `fitting`, which are about 0 where the layer has no members.
    shifts: Array  # (t,) the mean move that those give its members, as a complex number.
    sizes: Array  # (t,) the weight of its members.
    is_known: Array  # (t,) whether that is enough to show its motion.
    distances: Array  # (m,) each trajectory's distance from the layer, where 1 is as far as a member may be.

    @property
    def members(self) -> Array:
        """(m,) each trajectory's membership, from 0 to 1."""
        return membership(self.distances)

    @cached_property
    def speed(self) -> float:
        """Its members' mean move in a step."""
        return float(np.abs(self.shifts[self.is_known]).sum() / max(self.is_known.sum(), 1))


def membership(distances: Array) -> Array:
    return 1 / (1 + np.square(np.square(distances)))


def extent_score(weights: Array, positions: Array) -> float:
    """A score for how much of the picture some trajectories make up. A layer that surrounds the rest is behind it."""
    total = weights.sum() + 1e-6
    spread = np.sqrt(weights @ np.square(np.abs(positions - weights @ positions / total)) / total)
    return float(WEIGHT_POWER * np.log(total) + SPREAD_POWER * np.log(spread + LEAST_SPREAD_HALF_WIDTHS))


def find_layers(trajectories: Trajectories, moves: Moves, pixel: float) -> list[Layer]:
    """The layers of one block. Each grows from the trajectories that the earlier ones left unexplained."""
    if not moves.weights.any():
        return []
    layers: list[Layer] = []
    mass = trajectories.sums(moves.weights) / len(trajectories)
    free = (mass > 0).astype(np.float32)
    tolerances = _tolerances(trajectories, moves)
    neighbourhoods = _Neighbourhoods(trajectories, moves, pixel, tolerances)
    large, has_tried_all = LARGE_SHARE * mass.sum(), False

    def newly_explained(layer: Layer) -> float:
        """The weight of a layer's members that no earlier layer has taken."""
        return float((layer.members * free) @ mass)

    for _ in range(MOST_LAYERS):
        # What stands still may be an overlay, and the first layer that moves is then all that there is of the scene.
        least = LEAST_MEMBERS if any(layer.speed > fitting.STILL_PX for layer in layers) else LEAST_LONE_MEMBERS
        unexplained = free @ mass
        if layers and unexplained < least:
            break
        seeded = neighbourhoods.largest(free)
        layer = _grown(trajectories, moves, seeded, free, tolerances)
        # In a fast zoom or roll even neighbours move differently, and no seed grows. So all are tried as one seed.
        has_stayed_small = newly_explained(layer) < large and unexplained >= large
        if has_stayed_small and not has_tried_all:
            from_all, has_tried_all = _grown(trajectories, moves, free, free, tolerances), True
            if newly_explained(from_all) >= large:
                layer, seeded = from_all, from_all.members
        if not layers or newly_explained(layer) >= least:
            layers.append(layer)
        free = free * (layer.distances > TAKEN_DISTANCE) * (seeded < 0.5)
    return layers


def _tolerances(trajectories: Trajectories, moves: Moves) -> Array:
    """(t,) each step's tolerance, from the features' accelerations. Layers that slide evenly all share those."""
    accelerations = replace(moves, vectors=np.diff(moves.vectors, axis=0, prepend=moves.vectors[:1]))
    weights = base = moves.weights * trajectories.continues
    for _ in range(GROWTH_ROUNDS - 1):
        errors = accelerations.errors(fitting.fit_rigid(accelerations, weights)[0])
        usual = weighted_medians(errors, weights)
        weights = base * np.square(fitting.cauchy(errors, 3 * usual[:, None] + LEAST_TOLERANCE_PX / 3))
    known = base.any(axis=1)
    usual = np.where(known, usual, np.median(usual[known]) if known.any() else 0)
    by_noise = np.hypot(LEAST_TOLERANCE_PX, TOLERANCE_ERROR_RATIO * np.maximum(usual, usual.mean()))
    speeds = weighted_medians(fitting.lengths(moves.vectors), moves.weights)
    return (by_noise + TOLERANCE_SHARE * speeds).astype(np.float32)


def _distances(
    steps: Array, is_known: Array, trajectories: Trajectories, moves: Moves, tolerances: Array
) -> tuple[Array, Array]:
    """(m,) how far each trajectory is from moving with the (t, 8) steps, and (t, k) a weight against outlying moves.

    Only the steps that are known count, and a trajectory that has none of them is far.
    """
    residuals = moves.measured_part(moves.vectors - moves.flow(steps))
    errors = fitting.lengths(residuals) / tolerances[:, None]
    counted = trajectories.found & is_known[:, None]
    clipping = counted / (errors / OUTLIER_TOLERANCES).clip(1, np.inf)
    count = trajectories.lengths if is_known.all() else trajectories.sums(counted)
    along_x, along_y, error_sum = (trajectories.sums(part * clipping) for part in (*residuals.swapaxes(0, 1), errors))
    drift_per_step = CREEP_PX_PER_SECOND * trajectories.intervals.mean() + CREEP_SHARE * _net_speed(steps, is_known)
    allowed = TOTAL_ERROR_TOLERANCES * tolerances.mean() + np.float32(drift_per_step) * count
    drift = np.hypot(along_x, along_y) / allowed
    jitter = error_sum / np.maximum(count, 1)
    distances = np.where(count > 0, np.hypot(drift, jitter), np.float32(np.inf))
    return distances, fitting.cauchy(errors, OUTLIER_TOLERANCES / 2)


def _net_speed(steps: Array, is_known: Array) -> float:
    return float(np.linalg.norm(steps[is_known, : fitting.ZOOM + 1].sum(axis=0)) / max(is_known.sum(), 1))


def _grown(trajectories: Trajectories, moves: Moves, members: Array, free: Array, tolerances: Array) -> Layer:
    """Grow a layer by alternately fitting its steps to its members, and choosing its members by those steps."""
    inliers, keystone_ratio = np.ones_like(moves.weights), fitting.USUAL_KEYSTONE_RATIO
    for _ in range(GROWTH_ROUNDS):
        weights = moves.weights * members[trajectories.index]
        steps, keystone_ratio = fitting.fit_rigid(moves, weights * inliers, keystone_ratio)
        present = weights.sum(axis=1)
        is_known = present > KNOWN_SHARE * present.max()
        distances, inliers = _distances(steps, is_known, trajectories, moves, tolerances)
        members, earlier = free * membership(distances), members
        if np.abs(members - earlier) @ trajectories.lengths < SETTLED_SHARE * (members @ trajectories.lengths):
            break
    x, y = (moves.flow(steps) @ weights[..., None])[..., 0].T / (present + 1e-9)
    return Layer(steps, x + 1j * y, present, is_known, distances)


class _Neighbourhoods:
    """How nearly each trajectory moves with each of some long ones, over the steps that both have."""

    def __init__(self, trajectories: Trajectories, moves: Moves, pixel: float, tolerances: Array) -> None:
        def by_trajectory(values: Array) -> Array:
            table = np.zeros((len(trajectories), len(trajectories.distinct_ids)), np.float32)
            np.put_along_axis(table, trajectories.index, values * trajectories.found, axis=1)
            return table

        weights = by_trajectory(moves.weights * trajectories.quality)
        x, y = (by_trajectory(axis) for axis in moves.vectors.transpose(1, 0, 2))
        self._weighted = weights * np.stack([np.ones_like(x), x, y, x * x + y * y])
        self._mass = weights.sum(axis=0)
        self._positions = moves.footprints(trajectories)[1] / pixel
        self._jitter = float(tolerances.mean())
        speeds = np.hypot(x.sum(axis=0), y.sum(axis=0)) / trajectories.lengths.clip(1)
        interval = float(trajectories.intervals.mean())
        self._drift = CREEP_PX_PER_SECOND * interval + CREEP_SHARE * float(np.median(speeds))

    def largest(self, free: Array) -> Array:
        """(m,) memberships from 0 to 1, of the largest group of free trajectories that move with one seed."""
        chances = np.cumsum(free * np.square(self._mass))
        seeds = np.searchsorted(chances, (np.arange(SEED_COUNT) + 0.5) / SEED_COUNT * chances[-1])
        # Only free trajectories can join, and after the first layer they are few.
        candidates = np.flatnonzero(free)
        w, x, y, squares = self._weighted[:, :, candidates]
        seed_w, seed_x, seed_y, seed_squares = self._weighted[:, :, seeds].transpose(0, 2, 1)
        # The weighted sums of the moves' differences, and of their squares, expand into products of matrices.
        shared = seed_w @ w + np.float32(1e-6)
        drift = np.square(seed_w @ x - seed_x @ w) + np.square(seed_w @ y - seed_y @ w)
        jitter = seed_w @ squares + seed_squares @ w - 2 * (seed_x @ x + seed_y @ y)
        reach = 1 + np.abs(self._positions[candidates] - self._positions[seeds, None]) / SEED_REACH_PX
        allowed_drift = 2 * self._jitter + self._drift * reach * shared
        distances = drift / np.square(allowed_drift) + jitter / shared / np.square(2 * self._jitter * reach)
        alike = free[candidates] * (shared > 1e-3) / (1 + np.square(distances))
        members = np.zeros_like(free)
        members[candidates] = np.square(alike[(alike * shared).sum(axis=1).argmax()])
        return members
