"""A robust homography from point matches, in unit coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from ..hints import Array

HYPOTHESES, VOTERS = 24, 300  # pairs of matches that are tried, and matches that judge each
LEVER = 0.055  # half-widths between two matches below which they say little of roll and zoom
REWEIGHTINGS = 4  # after which the fit moves by less than its noise
# A match counts half at this many times the noise, but within these bounds in working pixels. Below the first, good
# matches would be lost to chance; above the second, a subject would be let in.
SCALE, SCALE_RANGE = 4.0, (0.4, 3.0)
LEAST_NOISE = 0.02  # working pixels: the tracker's own, on a perfect picture
PRIOR_FACTOR = 2.0  # neighbouring matches err alike, so each is taken to be this much noisier than it looks
NEAR = 2.0  # working pixels within which a match has a say in the noise
_DRAWS = np.random.default_rng(0).random((2, HYPOTHESES))  # fixed, so that results repeat


@dataclass(frozen=True)
class Fit:
    matrix: Array  # (3, 3)
    coordinates: Array  # (8,) its logarithm, to first order
    errors: Array  # (k,) each match's distance from the fit
    noise: float  # the usual error of the matches that count


def rough_similarity(source: Array, target: Array, weights: Array, tolerance: float) -> Array:
    """Each match's error under the similarity that best describes the background (RANSAC).

    A hypothesis scores by the weight that agrees with it, times the spread of that weight.
    """
    a, b = source[:, 0] + 1j * source[:, 1], target[:, 0] + 1j * target[:, 1]
    cumulative = np.cumsum(weights)
    first, second = np.searchsorted(cumulative, _DRAWS * cumulative[-1])
    span = a[first] - a[second]
    factor = 1 + (b[first] - b[second] - span) * span.conj() / (np.abs(span) ** 2 + LEVER**2)
    shift = (b[first] + b[second] - factor * (a[first] + a[second])) / 2

    every = slice(None, None, 1 + len(a) // VOTERS)
    misses = factor[:, None] * a[every] + shift[:, None] - b[every]
    votes = 1 / (1 + (misses.real**2 + misses.imag**2) / tolerance**2) ** 2
    moments = np.array([np.ones(len(a)), *source.T, np.abs(a) ** 2]).T[every]
    mass, x, y, squares = (votes * weights[every] @ moments).T + 1e-12
    spread = squares / mass - (x * x + y * y) / mass**2
    best = (mass * (spread + LEVER**2)).argmax()
    return np.abs(factor[best] * a + shift[best] - b)


def fit_homography(
    source: Array, target: Array, weights: Array, errors: Array, pixel: float, expected: Array, slack: Array
) -> Fit:
    """Reweighted least squares (Cauchy), starting from given `errors`. `pixel` is a working pixel's length.

    Each coordinate is thought to lie within `slack` of `expected`, both (8,). Plenty of well-spread matches overrule
    that; few or one-sided ones do not, so the model falls back smoothly to a simpler one.
    """
    (x, y), (u, v) = source.T, target.T
    one, zero = np.ones(len(x)), np.zeros(len(x))
    rows = [
        [one, zero],
        [zero, one],
        [-y, x],
        [x, y],
        [x, -y],
        [y, x],
        [-x * u, -x * v],
        [-y * u, -y * v],
        [u - x, v - y],
    ]
    design = np.concatenate([part for row in rows for part in row]).reshape(9, -1)
    noise = _noise(errors, weights, pixel)
    for _ in range(REWEIGHTINGS):
        scale = min(max(SCALE * noise, SCALE_RANGE[0] * pixel), SCALE_RANGE[1] * pixel)
        robust = weights / (1 + (errors / scale) ** 2)
        normal = design[:8] * np.concatenate([robust, robust]) @ design.T
        prior = (PRIOR_FACTOR * (noise + LEAST_NOISE * pixel) / slack) ** 2
        solution = _solve(normal[:, :8] + np.diag(prior), normal[:, 8] + prior * expected)
        errors = lengths(*(solution @ design[:8] - design[8]).reshape(2, -1))
        noise = _noise(errors, weights, pixel)
    tx, ty, roll, zoom, stretch, shear, kx, ky = solution
    matrix = np.array([[1 + zoom + stretch, shear - roll, tx], [shear + roll, 1 + zoom - stretch, ty], [kx, ky, 1]])
    return Fit(matrix, solution, errors, noise)


def _noise(errors: Array, weights: Array, pixel: float) -> float:
    """The median error of the matches that are anywhere near the fit."""
    return weighted_median(errors, weights / (1 + np.square(np.square(errors / (NEAR * pixel)))))


def _solve(matrix: Array, values: Array) -> Array:
    """For a small system that is never singular. `np.linalg.solve` spends ten times as long on its checks."""
    return dgesv(matrix, values)[2]


def lengths(x: Array, y: Array) -> Array:
    """As `np.hypot`, which guards against overflow and so is not vectorized."""
    return np.sqrt(x * x + y * y)


def weighted_median(values: Array, weights: Array) -> float:
    order = values.argsort()
    cumulative = weights[order].cumsum()
    return float(values[order[cumulative.searchsorted(cumulative[-1] / 2)]])
