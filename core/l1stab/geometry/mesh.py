"""A smooth field of displacements over the frame: a cubic B-spline with (rows, columns, 2) control points.

No value of such a field exceeds its control points, so they bound what it can do to the crop.
"""

import numpy as np

from ..hints import Array

_WEIGHTS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # by power of the fraction


def basis(places: Array, count: int) -> Array:
    """(...) places from 0 to 1 to (..., count) weights of the control points along that axis."""
    along = np.clip(places.ravel(), 0, 1 - 1e-9) * (count - 3)
    first = along.astype(int)
    weights = np.zeros((places.size, count))
    columns = first[:, None] + np.arange(4)
    weights[np.arange(places.size)[:, None], columns] = np.vander(along - first, 4, increasing=True) @ _WEIGHTS
    return weights.reshape(*places.shape, count)


def at(controls: Array, points: Array, size: tuple[int, int]) -> Array:
    """The (..., k, 2) values of (..., rows, columns, 2) fields at (..., k, 2) pixels."""
    x, y = np.moveaxis((points + 0.5) / size, -1, 0)
    *stack, rows, columns, _ = controls.shape
    by_column = (basis(y, rows) @ controls.reshape(*stack, rows, -1)).reshape(*x.shape, columns, 2)
    return np.einsum("...c,...cd->...d", basis(x, columns), by_column)
