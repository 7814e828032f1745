"""A compiled `fitting.fit_rigid`. It is one call that releases the GIL, where NumPy takes about sixty."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..geometry import KEYSTONE_X, KEYSTONE_Y, ROLL, WIDEST_LENS_RATIO, ZOOM, X, Y
from ..jit.compiling import compiled_fastmath, f32, inner
from ..types import Array
from . import fitting
from .fitting import FLOW, LENS_PRIOR_WEIGHT, NORMAL, RIDGE_WEIGHT, TERMS, USUAL_LENS, Moves

RIGHT = 8  # A step's equations are an augmented matrix, in which this column is the right side.

_narrow_ridge: Callable[..., Any] = inner(fitting.narrow_ridge)  # Here it is given single values.


def fit_rigid(moves: Moves, weights: Array, lens: float) -> tuple[Array, float]:
    """Do as `fitting.fit_rigid` does."""
    # Numba compiles again for each new layout or type of an argument, so these are always given the same.
    return _fit_rigid(moves.metric_and_vectors, moves.monomials, np.ascontiguousarray(weights, f32), lens)


@compiled_fastmath
def _fit_rigid(metric_and_vectors: Array, monomials: Array, weights: Array, lens: float) -> tuple[Array, float]:
    """Solve for each step's similarity by elimination. What is left of the keystone's equations refines the lens."""
    count = len(weights)
    systems, weighted = np.zeros((count, 8, RIGHT + 1)), np.empty(weights.shape[1], f32)
    gradient, curvature = LENS_PRIOR_WEIGHT * (USUAL_LENS - lens), LENS_PRIOR_WEIGHT
    for t in range(count):
        system = systems[t]
        _add_normal_equations(system, metric_and_vectors[t], monomials[t], weights[t], weighted)
        _add_ridge(system, monomials[t], weights[t])
        _eliminate_similarity(system, lens)
        for shift, keystone in (X, KEYSTONE_X), (Y, KEYSTONE_Y):
            along = system[keystone, KEYSTONE_X] * system[X, RIGHT] + system[keystone, KEYSTONE_Y] * system[Y, RIGHT]
            gradient += system[shift, RIGHT] * system[keystone, RIGHT]
            curvature += system[shift, RIGHT] * along
    refined = min(max(lens + gradient / curvature, WIDEST_LENS_RATIO), 0.0)

    steps = np.zeros((count, 8))
    for t in range(count):
        system = systems[t]
        more_x, more_y = (refined - lens) * system[X, RIGHT], (refined - lens) * system[Y, RIGHT]
        for row in range(ZOOM + 1):
            steps[t, row] = system[row, RIGHT] - system[row, KEYSTONE_X] * more_x - system[row, KEYSTONE_Y] * more_y
        steps[t, KEYSTONE_X], steps[t, KEYSTONE_Y] = lens * steps[t, X] + more_x, lens * steps[t, Y] + more_y
    return steps, refined


@inner
def _add_normal_equations(
    system: Array, metric_and_vectors: Array, monomials: Array, weights: Array, weighted: Array
) -> None:
    """Add one step's part of `Moves.normal_equations`. `weighted` is room for one value for each feature."""
    for part in range(5):
        for i in range(len(weights)):
            weighted[i] = weights[i] * metric_and_vectors[part, i]
        if part < 3:
            for power in range(len(monomials)):
                moment, table = _dot(weighted, monomials, power), NORMAL[part * len(monomials) + power]
                for row in range(8):
                    for column in range(8):
                        system[row, column] += moment * table[8 * row + column]
        else:
            for term in range(TERMS):
                projection = _dot(weighted, monomials, term)
                for row in range(8):
                    system[row, RIGHT] += projection * FLOW[part - 3, term, row]


@inner
def _add_ridge(system: Array, monomials: Array, weights: Array) -> None:
    total = _dot(weights, monomials, 0) + 1e-9
    x, y = _dot(weights, monomials, 1) / total, _dot(weights, monomials, 2) / total
    variance = (_dot(weights, monomials, 3) + _dot(weights, monomials, 5)) / total - x * x - y * y
    narrow = _narrow_ridge(math.sqrt(max(variance, 0.0)), total)
    for row in range(8):
        system[row, row] += RIDGE_WEIGHT + narrow * (row >= ROLL)


@inner
def _dot(values: Array, monomials: Array, power: int) -> float:
    total = f32(0)
    for i in range(len(values)):
        total += values[i] * monomials[power, i]
    return np.float64(total)


@inner
def _eliminate_similarity(system: Array, lens: float) -> None:
    """Let each shift bring the lens's keystone with it. Then eliminate the similarity, by the Gauss-Jordan method."""
    for shift, keystone in (X, KEYSTONE_X), (Y, KEYSTONE_Y):
        for column in range(RIGHT + 1):
            system[shift, column] += lens * system[keystone, column]
        for row in range(8):
            system[row, shift] += lens * system[row, keystone]
    for pivot in range(ZOOM + 1):
        divisor = system[pivot, pivot]
        for column in range(RIGHT + 1):
            system[pivot, column] /= divisor
        for row in range(8):
            factor = system[row, pivot] * (row != pivot)
            for column in range(RIGHT + 1):
                system[row, column] -= factor * system[pivot, column]
