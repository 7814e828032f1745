"""A compiled `layers.errors_along`. It is one call that releases the GIL, where NumPy takes about thirty."""

import math

import numpy as np

from ...jit.compiling import compiled_fastmath, f32, u64
from ...types import Array
from ..fitting import TERMS, Moves, flow_coefficients
from ..tracking.trajectories import Trajectories
from .layers import OUTLIER_TOLERANCES


def errors_along(
    steps: Array, is_known: Array, trajectories: Trajectories, moves: Moves, tolerances: Array
) -> tuple[Array, Array]:
    """Do as `layers.errors_along` does."""
    sums, errors = np.zeros((len(trajectories.distinct_ids), 4), f32), np.empty(trajectories.index.shape, f32)
    features = moves.vectors, moves.monomials, moves.metric, trajectories.index
    _errors_along(flow_coefficients(steps), is_known, *features, tolerances, sums, errors)
    return sums.T, errors


@compiled_fastmath
def _errors_along(
    coefficients: Array,
    is_known: Array,
    vectors: Array,
    monomials: Array,
    metric: Array,
    index: Array,
    tolerances: Array,
    sums: Array,
    errors: Array,
) -> None:
    count, slots = index.shape
    xs, ys = np.empty(slots, f32), np.empty(slots, f32)
    for t in range(count):
        for i in range(slots):
            xs[i], ys[i] = vectors[t, 0, i], vectors[t, 1, i]
        for term in range(TERMS):
            of_x, of_y = coefficients[t, 0, term], coefficients[t, 1, term]
            for i in range(slots):
                xs[i] -= of_x * monomials[t, term, i]
                ys[i] -= of_y * monomials[t, term, i]
        tolerance = tolerances[t]
        for i in range(slots):
            x, y = metric[t, 0, i] * xs[i] + metric[t, 1, i] * ys[i], metric[t, 1, i] * xs[i] + metric[t, 2, i] * ys[i]
            errors[t, i] = math.sqrt(x * x + y * y) / tolerance
            clipping = f32(1) / max(errors[t, i] / f32(OUTLIER_TOLERANCES), f32(1))
            xs[i], ys[i] = x * clipping, y * clipping
        for i in range(slots):
            trajectory = u64(index[t, i])
            if is_known[t] and trajectory > 0:
                sums[trajectory, 0] += f32(1)
                sums[trajectory, 1] += xs[i]
                sums[trajectory, 2] += ys[i]
                sums[trajectory, 3] += min(errors[t, i], f32(OUTLIER_TOLERANCES))
