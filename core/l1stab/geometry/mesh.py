"""A smooth field of displacements over the frame: a cubic B-spline with (rows, columns, 2) control points.

No value of such a field exceeds its control points, so they bound what it can do to the crop.
"""

import numpy as np

from ..types import Array

_WEIGHTS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # by power of the fraction
_SUPPORT = 4  # control points that shape each span
_LAST_PLACE = 1 - 1e-9  # 1 itself would begin a span beyond the last


def basis(places: Array, count: int) -> Array:
    """(...) places from 0 to 1 to (..., count) weights of the control points along that axis."""
    spans = count - _SUPPORT + 1
    along = np.clip(places.ravel(), 0, _LAST_PLACE) * spans
    first = along.astype(int)
    powers = np.vander(along - first, len(_WEIGHTS), increasing=True)
    rows = np.arange(places.size)[:, None]
    columns = first[:, None] + np.arange(_SUPPORT)
    weights = np.zeros((places.size, count))
    weights[rows, columns] = powers @ _WEIGHTS
    return weights.reshape(*places.shape, count)


def at(controls: Array, points: Array, size: tuple[int, int]) -> Array:
    """The (..., k, 2) values of (..., rows, columns, 2) fields at (..., k, 2) pixels."""
    x, y = np.moveaxis((points + 0.5) / size, -1, 0)
    *stack, rows, columns, _ = controls.shape
    # The spline is separable: blend the rows at each point's y, and then the columns at its x.
    flat_rows = controls.reshape(*stack, rows, -1)
    by_column = (basis(y, rows) @ flat_rows).reshape(*x.shape, columns, 2)
    return np.einsum("...c,...cd->...d", basis(x, columns), by_column)
