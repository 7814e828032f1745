"""Medians that weights decide, for the robust fits of the wobble and of the border."""

import numpy as np

from ..types import Array


def weighted_medians(values: Array, weights: Array) -> Array:
    """Of each row."""
    row_starts = np.arange(0, values.size, values.shape[1])
    order = values.argsort(axis=1) + row_starts[:, None]
    running = weights.take(order).cumsum(axis=1)
    return values.take(order.take((running >= running[:, -1:] / 2).argmax(axis=1) + row_starts))
