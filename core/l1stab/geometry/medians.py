"""The weighted median, which the robust fits of the analysis and of the border use."""

import numpy as np

from ..types import Array


def weighted_medians(values: Array, weights: Array) -> Array:
    """The (m,) weighted median of each row of (m, k) `values`, by `weights` of the same shape.

    It is the smallest value at which the running sum of the weights reaches half of their total.
    """
    row_starts = np.arange(0, values.size, values.shape[1])
    order = values.argsort(axis=1) + row_starts[:, None]
    running = weights.take(order).cumsum(axis=1)
    return values.take(order.take((running >= running[:, -1:] / 2).argmax(axis=1) + row_starts))
