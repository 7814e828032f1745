"""A robust homography from point matches, in unit coordinates."""

from dataclasses import dataclass

import numpy as np

from .. import geometry
from ..hints import Array

HYPOTHESES, VOTERS = 32, 160
_DRAWS = np.random.default_rng(0).random(2 * HYPOTHESES)  # fixed, so that results repeat


@dataclass(frozen=True)
class Fit:
    matrix: Array  # (3, 3)
    errors: Array  # (k,) each match's distance from the fit
    weights: Array  # (k,) each match's final weight
    noise: float  # the usual error of the matches that count


def rough_similarity(source: Array, target: Array, weights: Array, tolerance: float) -> Array:
    """Each match's error under the similarity that most of the weight agrees with (RANSAC)."""
    a, b = source[:, 0] + 1j * source[:, 1], target[:, 0] + 1j * target[:, 1]
    cumulative = np.cumsum(weights)
    first, second = np.searchsorted(cumulative, _DRAWS * cumulative[-1]).reshape(2, -1)
    voters = np.searchsorted(cumulative, (np.arange(VOTERS) + 0.5) / VOTERS * cumulative[-1])
    span = a[first] - a[second]
    # Matches close together say little about roll and zoom, so their hypothesis leans towards a translation.
    factor = 1 + (b[first] - b[second] - span) * span.conj() / (np.abs(span) ** 2 + 0.003)
    shift = (b[first] + b[second] - factor * (a[first] + a[second])) / 2
    misses = np.abs(factor[:, None] * a[voters] + shift[:, None] - b[voters])
    best = (1 / (1 + (misses / tolerance) ** 2)).sum(axis=1).argmax()
    return np.abs(factor[best] * a + shift[best] - b)


def fit_homography(source: Array, target: Array, weights: Array, errors: Array, pixel: float, slack: Array) -> Fit:
    """Reweighted least squares (Cauchy), starting from given `errors`. `pixel` is a working pixel's length.

    `slack` (8,) is how far each coordinate is expected to be from zero. Plenty of well-spread matches overrule it;
    few or one-sided ones do not, so the model falls back smoothly to a similarity, or to no motion.
    """
    (x, y), (u, v) = source.T, target.T
    one, zero = np.ones_like(x), np.zeros_like(x)
    design = np.array([[one, zero, -y, x, x, y, -x * u, -y * u], [zero, one, x, y, -y, x, -x * v, -y * v]])
    design = np.concatenate([design, (target - source).T[:, None]], axis=1).transpose(1, 0, 2).reshape(9, -1)
    noise = weighted_median(errors, weights)
    for _ in range(4):
        scale = float(np.clip(3 * noise, 0.3 * pixel, 1.5 * pixel))
        robust = weights / (1 + (errors / scale) ** 2)
        normal = design[:8] * np.concatenate([robust, robust]) @ design.T
        prior = np.diag((3 * (noise + 0.02 * pixel) / slack) ** 2)
        solution = np.linalg.solve(normal[:, :8] + prior, normal[:, 8])
        errors = np.hypot(*(solution @ design[:8] - design[8]).reshape(2, -1))
        noise = weighted_median(errors, weights)
    tx, ty, roll, zoom, stretch, shear, kx, ky = solution
    matrix = np.array([[1 + zoom + stretch, shear - roll, tx], [shear + roll, 1 + zoom - stretch, ty], [kx, ky, 1]])
    return Fit(matrix, errors, robust, noise)


def step_slack(source: Array, target: Array, weights: Array) -> Array:
    """(8,) for the step between two frames, whose distortions grow with its size."""
    travel = weighted_median(np.hypot(*(target - source).T), weights)
    slack = np.ones(8)
    slack[[geometry.ROLL, geometry.ZOOM]] = 0.01 + 0.3 * travel
    slack[[geometry.STRETCH, geometry.SHEAR]] = 0.0005 + 0.05 * travel
    slack[[geometry.KEYSTONE_X, geometry.KEYSTONE_Y]] = 0.0005 + 0.15 * travel
    return slack


def weighted_median(values: Array, weights: Array) -> float:
    order = values.argsort()
    cumulative = weights[order].cumsum()
    return float(values[order[cumulative.searchsorted(cumulative[-1] / 2)]])
