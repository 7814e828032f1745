"""A smooth field of displacements over the frame: a uniform cubic B-spline with (rows, columns, 2) control points.

No value of such a field exceeds its control points, so they bound how far it can move any pixel.
"""

from functools import cache

import numpy as np

from ..types import Array

_SUPPORT = 4  # This many control points shape each span.


def basis(places: Array, count: int) -> Array:
    """The (..., count) weights of the `count` control points along one axis, at (...) places from 0 to 1."""
    return np.moveaxis(_weights(places.reshape(1, -1), count)[0], 0, -1).reshape(*places.shape, count)


def _weights(places: Array, count: int) -> Array:
    """The same as (..., count, k) for (..., k) places, since NumPy is quicker on long rows."""
    knots, differences = _knots(count)
    ramps = np.maximum(places.clip(0, 1)[..., None, :] * (count - _SUPPORT + 1) - knots, 0)
    return differences @ (ramps * ramps * ramps)


@cache
def _knots(count: int) -> tuple[Array, Array]:
    """A cubic B-spline is a sixth of the fourth difference of cubes that start at successive knots."""
    differences = np.diff(np.eye(count + _SUPPORT), _SUPPORT, axis=0)[:, :count] / 6
    return np.arange(count)[:, None] - (_SUPPORT - 1.0), differences


def at(controls: Array, points: Array, size: tuple[int, int]) -> Array:
    """The (..., k, 2) values of (..., rows, columns, 2) fields at (..., k, 2) pixels of a frame of this `size`."""
    *stack, rows, columns, _ = controls.shape
    across, down = (_weights((points[..., axis] + 0.5) / size[axis], n) for axis, n in enumerate((columns, rows)))
    # The spline is separable: blend the rows at each point's y, and then the columns at its x.
    by_column = np.swapaxes(controls.reshape(*stack, rows, -1), -1, -2) @ down
    return np.einsum("...ck,...cdk->...kd", across, by_column.reshape(*by_column.shape[:-2], columns, 2, -1))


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
