"""A robust homography from point matches, in unit coordinates."""

from dataclasses import dataclass

import numpy as np

from ..hints import Array

HYPOTHESES, VOTERS = 20, 300
_DRAWS = np.random.default_rng(0).random(2 * HYPOTHESES)  # fixed, so that results repeat


@dataclass(frozen=True)
class Fit:
    matrix: Array  # (3, 3)
    coordinates: Array  # (8,) its logarithm, to first order
    errors: Array  # (k,) each match's distance from the fit
    noise: float  # the usual error of the matches that count


def rough_similarity(
    source: Array, target: Array, weights: Array, trust: Array, tolerance: float
) -> tuple[Array, bool]:
    """Each match's error under the similarity that best describes the background (RANSAC); and if `trust` was wrong.

    A hypothesis scores by the trusted weight that agrees with it, times the spread of that weight. But a large
    group all round the rim is the background whatever was believed, since it surrounds a subject such as a face.
    """
    a, b = source[:, 0] + 1j * source[:, 1], target[:, 0] + 1j * target[:, 1]
    trusted, rim = weights * trust, weights * np.abs(a) ** 4
    first, second = np.hstack([_pick(chances, _DRAWS).reshape(2, -1) for chances in (trusted, rim)])
    span = a[first] - a[second]
    # Matches close together say little about roll and zoom, so their hypothesis leans towards a translation.
    factor = 1 + (b[first] - b[second] - span) * span.conj() / (np.abs(span) ** 2 + 0.003)
    shift = (b[first] + b[second] - factor * (a[first] + a[second])) / 2

    every = slice(None, None, 1 + len(a) // VOTERS)
    misses = factor[:, None] * a[every] + shift[:, None] - b[every]
    votes = 1 / (1 + (misses.real**2 + misses.imag**2) / tolerance**2) ** 2
    moments = np.column_stack([np.ones(len(a)), source, np.abs(a) ** 2])[every]
    mass, spread = _mass_and_spread(votes * trusted[every] @ moments)
    best = (mass * spread).argmax()

    total, overall = _mass_and_spread(weights[every] @ moments)
    mass, spread = _mass_and_spread(votes * (1 - votes[best]) * weights[every] @ moments)  # of those who differ
    surrounds = (mass > 0.12 * total) & (spread > 1.4 * overall)
    rival = (mass * surrounds).argmax()
    overruled = bool(surrounds[rival] and _mass_and_spread(votes[best] * weights[every] @ moments)[1] < 0.8 * overall)
    best = rival if overruled else best
    return np.abs(factor[best] * a + shift[best] - b), overruled


def _pick(chances: Array, draws: Array) -> Array:
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, draws * cumulative[-1])


def _mass_and_spread(sums: Array) -> tuple[Array, Array]:
    """From weighted sums of 1, x, y and x² + y²."""
    mass, x, y, squares = sums.T + 1e-12
    return mass, squares / mass - (x * x + y * y) / mass**2


def fit_homography(
    source: Array, target: Array, weights: Array, errors: Array, pixel: float, expected: Array, slack: Array
) -> Fit:
    """Reweighted least squares (Cauchy), starting from given `errors`. `pixel` is a working pixel's length.

    Each coordinate is thought to lie within `slack` of `expected`, both (8,). Plenty of well-spread matches overrule
    that; few or one-sided ones do not, so the model falls back smoothly to a simpler one.
    """
    (x, y), (u, v) = source.T, target.T
    one, zero = np.ones_like(x), np.zeros_like(x)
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
    for _ in range(4):
        scale = min(max(4 * noise, 0.4 * pixel), 3 * pixel)
        robust = weights / (1 + (errors / scale) ** 2)
        normal = design[:8] * np.concatenate([robust, robust]) @ design.T
        prior = (2 * (noise + 0.02 * pixel) / slack) ** 2
        solution = np.linalg.solve(normal[:, :8] + np.diag(prior), normal[:, 8] + prior * expected)
        errors = np.hypot(*(solution @ design[:8] - design[8]).reshape(2, -1))
        noise = _noise(errors, weights, pixel)
    tx, ty, roll, zoom, stretch, shear, kx, ky = solution
    matrix = np.array([[1 + zoom + stretch, shear - roll, tx], [shear + roll, 1 + zoom - stretch, ty], [kx, ky, 1]])
    return Fit(matrix, solution, errors, noise)


def _noise(errors: Array, weights: Array, pixel: float) -> float:
    """The median error of the matches that are anywhere near the fit."""
    return weighted_median(errors, weights / (1 + (errors / (2 * pixel)) ** 4))


def weighted_median(values: Array, weights: Array) -> float:
    order = values.argsort()
    cumulative = weights[order].cumsum()
    return float(values[order[cumulative.searchsorted(cumulative[-1] / 2)]])
