"""Least-squares fits of the camera's steps to the moves of features, for many steps at once.

A step is described by the eight coordinates of its homography's logarithm, as in `geometry`. They are kept in working
pixels: a roll of 1 moves the middle of the picture's short edge by one pixel. The flow that they cause is linear in
them when it is taken at the middle of each move.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from .. import geometry
from ..geometry import KEYSTONE_X, KEYSTONE_Y, ROLL, ZOOM, X, Y
from ..types import Array
from .frames.pictures import WorkingGrid
from .frames.preparation import FAINT_CONTRAST_LEVELS
from .tracking.trajectories import Trajectories

STILL_PX = 0.12  # The mean move of a feature that stands still. Noise alone gives a faint one this much.
# A patch whose structure tensor has a lower ratio of eigenvalues is an edge. It shows motion only across itself.
CORNER_RATIO = 0.2
WIDE_SPREAD_HALF_WIDTHS = 0.12  # Features that lie closer together are one small thing, which shows no roll or zoom.
# A prior worth this many features holds at zero what they leave open, such as a slide along a horizon.
RIDGE_WEIGHT = 1e-4
USUAL_KEYSTONE_RATIO = -0.2  # A turning camera's keystone is -1/f² times its shift, with f in half-widths.
# This prior keeps the usual ratio where the camera hardly moves. Its unit is features times squared pixels of shift.
RATIO_PRIOR_WEIGHT = 0.3

# The flow is a polynomial of the second degree in x and y, so its normal equations need moments up to the fourth.
_POWERS = [(degree - y, y) for degree in range(5) for y in range(degree + 1)]
TERMS = 6  # The flow itself has only the first so many of those powers.


def _polynomials() -> tuple[Array, Array]:
    """Two constant tables for the fits.

    The first, (2, 6, 8), gives each coordinate's flow as coefficients of the six terms. The second, (3 * 15, 8 * 8),
    maps the moments to the matrix of the normal equations.
    """
    points = geometry.grid(np.ones(2), 3)
    terms = np.array([points[:, 0] ** x * points[:, 1] ** y for x, y in _POWERS[:TERMS]]).T
    flow = (np.linalg.pinv(terms) @ geometry.point_jacobian(points).transpose(1, 0, 2)).round()
    normal = np.zeros((3, len(_POWERS), 8, 8))
    for a, b, m, n in product(range(2), range(2), range(TERMS), range(TERMS)):
        moment = _POWERS.index((_POWERS[m][0] + _POWERS[n][0], _POWERS[m][1] + _POWERS[n][1]))
        normal[a + b, moment] += np.outer(flow[a, m], flow[b, n])
    return flow, normal.reshape(-1, 64)


FLOW, NORMAL = _polynomials()


@dataclass(frozen=True)
class Moves:
    """The moves of k features in each of t steps, from the later frame to the earlier."""

    vectors: Array  # (t, 2, k) the moves in working pixels, made square.
    monomials: Array  # (t, 15, k) the powers of x and y at the move's middle, in unit coordinates.
    metric: Array  # (t, 3, k) xx, xy and yy: how well each direction is measured, from 0 to 1.
    weights: Array  # (t, k) how exact each move is likely to be; 0 for a lost feature.

    @classmethod
    def of(cls, trajectories: Trajectories, grid: WorkingGrid) -> Self:
        squares = np.square(trajectories.contrast)
        weights = np.sqrt(trajectories.quality) * squares / (squares + np.float32(FAINT_CONTRAST_LEVELS**2))
        return cls.between(trajectories.starts, trajectories.ends, trajectories.structure, weights, grid)

    @classmethod
    def between(cls, earlier: Array, later: Array, structure: Array, weights: Array, grid: WorkingGrid) -> Self:
        """The moves between two sets of (t, k, 2) working pixels, with the (t, k, 3) structure tensors there."""
        scale, offset = np.float32(grid.to_unit.diagonal()[:2, None]), np.float32(grid.to_unit[:2, 2:])
        earlier, later = (np.ascontiguousarray(points.transpose(0, 2, 1), np.float32) for points in (earlier, later))
        x, y = ((earlier + later) * (scale / 2) + offset).transpose(1, 0, 2)
        monomials = np.ones((len(x), len(_POWERS), x.shape[1]), np.float32)
        for row, (of_x, of_y) in enumerate(_POWERS[1:], 1):
            factor, lower = (x, (of_x - 1, of_y)) if of_x else (y, (of_x, of_y - 1))
            np.multiply(factor, monomials[:, _POWERS.index(lower)], out=monomials[:, row])
        return cls((earlier - later) * (scale / np.float32(grid.pixel)), monomials, _metric(structure), weights)

    @property
    def places(self) -> Array:
        """(t, 2, k) the middle of each move, in unit coordinates."""
        return self.monomials[:, 1:3]

    def flow(self, steps: Array) -> Array:
        """(t, 2, k) the moves that (t, 8) steps would give the features."""
        coefficients = (steps @ FLOW.reshape(-1, 8).T).astype(np.float32).reshape(len(steps), 2, TERMS)
        return coefficients @ self.monomials[:, :TERMS]

    def measured_part(self, vectors: Array) -> Array:
        """(t, 2, k) vectors without the part that lies along an edge."""
        return self.metric[:, :2] * vectors[:, :1] + self.metric[:, 1:] * vectors[:, 1:]

    def errors(self, steps: Array) -> Array:
        """(t, k) how far the features are from moving with (t, 8) steps."""
        return lengths(self.measured_part(self.vectors - self.flow(steps)))

    @cached_property
    def metric_and_vectors(self) -> Array:
        """(t, 5, k) the metric, and then the measured part of the moves."""
        return np.concatenate([self.metric, self.measured_part(self.vectors)], axis=1)

    def normal_equations(self, weights: Array) -> tuple[Array, Array]:
        """The (t, 8, 8) matrices and (t, 8) right sides of a weighted fit of the flow to the moves."""
        sums = (self.metric_and_vectors * weights[:, None]) @ self.monomials.transpose(0, 2, 1)
        moments, projections = sums[:, :3], sums[:, 3:, :TERMS]
        normal = (moments.reshape(len(moments), -1) @ NORMAL).reshape(-1, 8, 8)
        return normal, projections.reshape(len(projections), -1) @ FLOW.reshape(-1, 8)

    def footprints(self, trajectories: Trajectories) -> tuple[Array, Array]:
        """(m,) each trajectory's weight in a mean step, and its mean place as a complex number."""
        x, y = (trajectories.sums(axis * self.weights) for axis in self.places.transpose(1, 0, 2))
        total = trajectories.sums(self.weights)
        return total / len(trajectories), (x + 1j * y) / (total + 1e-9)

    def spread(self, weights: Array) -> Array:
        """(t,) the RMS distance of the weighted features from their middle, in half-widths."""
        total, x, y, xx, _, yy = (self.monomials[:, :TERMS] @ weights[..., None])[..., 0].T
        total = total + 1e-9
        return np.sqrt(((xx + yy) / total - (x * x + y * y) / total**2).clip(0))


def anisotropy(structure: Array) -> tuple[Array, Array, Array]:
    """The ratio of the eigenvalues of (t, k, 3) structure tensors, and the cosine and sine of twice their angle."""
    xx, xy, yy = np.ascontiguousarray(structure.transpose(2, 0, 1))
    mean, half_difference = (xx + yy) / 2, (xx - yy) / 2
    spread = np.sqrt(half_difference * half_difference + xy * xy) + np.float32(1e-6)
    return (mean - spread) / (mean + spread), half_difference / spread, xy / spread


def _metric(structure: Array) -> Array:
    """The identity for a corner, and for a straight edge the projection onto its normal."""
    ratio, cosine, sine = anisotropy(structure)
    edge = (1 - np.square((ratio / CORNER_RATIO).clip(0, 1))) / 2
    cosine, sine = edge * cosine, edge * sine
    return np.stack([1 - edge + cosine, sine, 1 - edge - cosine], axis=1)


def lengths(vectors: Array) -> Array:
    """(t, k) the lengths of (t, 2, k) vectors. `np.hypot` is slower, since it guards against overflow."""
    return np.sqrt(np.square(vectors[:, 0]) + np.square(vectors[:, 1]))


def rms_moves(steps: Array, grid: WorkingGrid) -> Array:
    """(t,) the RMS distance by which the shift, roll and zoom of (t, 8) steps move the picture's pixels."""
    radius = np.sqrt(np.square(grid.half_size).sum() / 3)
    return np.linalg.norm(steps[:, : ZOOM + 1] * [1, 1, radius, radius], axis=1)


def cauchy(errors: Array, scale: Array | float) -> Array:
    """Cauchy's weight, which is a half at `scale`."""
    return 1 / (1 + np.square(errors / scale))


def ridge(moves: Moves, weights: Array) -> Array:
    """(t, 8, 8) a ridge term for the normal matrices. If the features lie close together, it allows only a shift."""
    # The ridge on all but the shift rises steeply as the features' spread shrinks.
    narrowness = (WIDE_SPREAD_HALF_WIDTHS / (moves.spread(weights) + WIDE_SPREAD_HALF_WIDTHS / 10)) ** 8
    diagonal = np.full((len(weights), 8), RIDGE_WEIGHT)
    diagonal[:, ROLL:] += (narrowness * WIDE_SPREAD_HALF_WIDTHS**2 * weights.sum(axis=1))[:, None]
    return diagonal[:, :, None] * np.eye(8)


def fit_rigid(moves: Moves, weights: Array, keystone_ratio: float = USUAL_KEYSTONE_RATIO) -> tuple[Array, float]:
    """The (t, 8) steps of a camera that turns and zooms before a rigid scene, and its refined `keystone_ratio`.

    Such a step is a similarity, with a keystone in proportion to its shift. A full homography would be too pliable: it
    can explain land and drifting cloud together, as a shear. The ratio is refined by one Gauss-Newton iteration.
    """
    weights = weights.astype(np.float32, copy=False)  # In double precision the products take several times as long.
    normal, right = moves.normal_equations(weights)
    normal += ridge(moves, weights)
    keystone_of_shift = np.zeros((8, 8))
    keystone_of_shift[[KEYSTONE_X, KEYSTONE_Y], [X, Y]] = 1
    basis = (np.eye(8) + keystone_ratio * keystone_of_shift)[:, : ZOOM + 1]
    solver = basis @ np.linalg.inv(basis.T @ normal @ basis) @ basis.T
    steps = solver @ right[..., None]
    # This is how the steps change with the keystone ratio, once the similarity has made up for what it can.
    slope = keystone_of_shift @ steps
    slope -= solver @ (normal @ slope)
    gradient = np.vdot(slope, right[..., None] - normal @ steps) + RATIO_PRIOR_WEIGHT * (
        USUAL_KEYSTONE_RATIO - keystone_ratio
    )
    change = gradient / (np.vdot(slope, normal @ slope) + RATIO_PRIOR_WEIGHT)
    refined = float(np.clip(keystone_ratio + change, geometry.WIDEST_LENS_RATIO, 0))
    return (steps + (refined - keystone_ratio) * slope)[..., 0], refined


def homographies(steps: Array, grid: WorkingGrid) -> Array:
    """(..., 8) steps as matrices in unit coordinates. The Cayley transform is exact for a flow taken at the middle."""
    half = np.tensordot(steps * grid.pixel / 2, geometry.BASIS, 1)
    half -= half[..., 2:, 2:] * np.eye(3)
    return geometry.inverse(np.eye(3) - half) @ (np.eye(3) + half)
