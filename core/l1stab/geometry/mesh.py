"""A smooth field of displacements over the frame: a uniform cubic B-spline with (rows, columns, 2) control points.

No value of such a field exceeds its control points, so they bound how far it can move any pixel.
"""

import numpy as np

from ..types import Array

# Row i holds the coefficients of t^i in the weights of four control points, where t runs from 0 to 1 along a span.
_WEIGHTS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SUPPORT = 4  # This many control points shape each span.
_LAST_PLACE = 1 - 1e-9  # A place of exactly 1 would begin a span beyond the last.


def basis(places: Array, count: int) -> Array:
    """The (..., count) weights of the `count` control points along one axis, at (...) places from 0 to 1."""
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
    """The (..., k, 2) values of (..., rows, columns, 2) fields at (..., k, 2) pixels of a frame of this `size`."""
    x, y = np.moveaxis((points + 0.5) / size, -1, 0)
    *stack, rows, columns, _ = controls.shape
    # The spline is separable: blend the rows at each point's y, and then the columns at its x.
    flat_rows = controls.reshape(*stack, rows, -1)
    by_column = (basis(y, rows) @ flat_rows).reshape(*x.shape, columns, 2)
    return np.einsum("...c,...cd->...d", basis(x, columns), by_column)


def clamped(controls: Array) -> Array:
    """The control points of the same (n, rows, columns, 2) fields, as splines that end at the frame's edges.

    The outermost control points lie beyond the frame, and often overshoot. These bound the fields more tightly.
    """
    for axis in 1, 2:
        old = np.moveaxis(controls, axis, 0)
        new = old.copy()
        for first, second, third in (0, 1, 2), (-1, -2, -3):  # This is Boehm's knot insertion at each end.
            new[first] = (old[first] + 4 * old[second] + old[third]) / 6
            new[second] = (2 * old[second] + old[third]) / 3
        controls = np.moveaxis(new, 0, axis)
    return controls
