"""Statistics that the fits share: the weighted median, and integration that keeps only the quick motion."""

import numpy as np

from ..types import Array

BROAD_CUTOFF_HZ = 2.0  # Slower broad bending of the picture is true perspective, and is not counted as wobble.
FASTEST_RATE_HZ = 60.0  # Beyond this frame rate the cut-off rises with the rate, or the noise would add up to a sway.


def displacements(accelerations: Array, times: Array, cutoff: float) -> Array:
    """(n, ...) displacements that minimize |second difference - acceleration|² + stiffness |displacement|².

    The stiffness makes this a high-pass filter with its `cutoff` in Hz. There must be at least three frames.
    """
    from scipy.linalg import solveh_banded  # This is slow to import, and `import l1stab.geometry` should not be.

    n, stencil = len(times), (1, -2, 1)
    band, forces = np.zeros((3, n)), np.zeros((n, accelerations[0].size), order="F")
    for first in range(3):
        forces[first : first + n - 2] += stencil[first] * accelerations[1:-1].reshape(n - 2, -1)
        for second in range(first, 3):
            band[second - first, first : first + n - 2] += stencil[first] * stencil[second]
    band[0] += (2 * np.pi * cutoff * max(np.ptp(times) / (n - 1), 1 / FASTEST_RATE_HZ)) ** 4
    return solveh_banded(band, forces, overwrite_b=True, lower=True).reshape(accelerations.shape)


def weighted_medians(values: Array, weights: Array) -> Array:
    """The (m,) weighted median of each row of (m, k) `values`, by `weights` of the same shape.

    It is the smallest value at which the running sum of the weights reaches half of their total.
    """
    row_starts = np.arange(0, values.size, values.shape[1])
    order = values.argsort(axis=1) + row_starts[:, None]
    running = weights.take(order).cumsum(axis=1)
    return values.take(order.take((running >= running[:, -1:] / 2).argmax(axis=1) + row_starts))
