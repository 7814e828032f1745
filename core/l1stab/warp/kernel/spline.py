"""A compiled `geometry.apply` and `geometry.mesh.at` for one frame, in one call that releases the GIL."""

import numpy as np

from ...jit.compiling import compiled, inner, u64
from ...types import Array
from .tracing import mapped


@compiled
def at(controls: Array, matrix: Array, points: Array, size: tuple[int, int]) -> Array:
    """The (k, 2) values of a (rows, columns, 2) field, at the pixels to which a homography maps (k, 2) points."""
    values = np.empty((len(points), 2))
    for point in range(len(points)):
        x, y, _ = mapped(matrix, points[point, 0], points[point, 1])
        left, across = _span((x + 0.5) / size[0], controls.shape[1])
        top, down = _span((y + 0.5) / size[1], controls.shape[0])
        for axis in range(2):
            total = 0.0
            for row in range(len(down)):
                for column in range(len(across)):
                    total += down[row] * across[column] * controls[u64(top + row), u64(left + column), axis]
            values[point, axis] = total
    return values


@inner
def _span(place: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four control points that shape a place from 0 to 1, and their weights."""
    spans = count - 3
    along = min(place, 1.0) * spans if place > 0 else 0.0
    first = min(int(along), spans - 1)
    t = along - first
    s = 1 - t
    return first, (s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6)
