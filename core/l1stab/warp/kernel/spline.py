"""A compiled `geometry.mesh.at` for one frame. It takes a tenth of the time, and releases the GIL."""

import numpy as np

from ...jit.compiling import compiled
from ...types import Array


@compiled
def at(controls: Array, points: Array, size: tuple[int, int]) -> Array:
    """The (k, 2) values of a (rows, columns, 2) field at (k, 2) pixels."""
    values = np.zeros((len(points), 2))
    for point in range(len(points)):
        left, across = _span((points[point, 0] + 0.5) / size[0], controls.shape[1])
        top, down = _span((points[point, 1] + 0.5) / size[1], controls.shape[0])
        for row, row_weight in enumerate(down):
            for column, column_weight in enumerate(across):
                for axis in range(2):
                    values[point, axis] += row_weight * column_weight * controls[top + row, left + column, axis]
    return values


@compiled
def _span(place: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four control points that shape a place from 0 to 1, and their weights."""
    spans = count - 3
    along = min(place, 1.0) * spans if place > 0 else 0.0
    first = min(int(along), spans - 1)
    t = along - first
    s = 1 - t
    return first, (s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6)
