"""Tracing where the output's rows lie in the source.

The mapping costs a division for each sample, so it is computed only for key rows. The rows from one key row to the next
form a band, and are interpolated linearly. `matrix` and `offsets` are as in `reference.resample`.
"""

import math

import numpy as np

from ...jit.compiling import compiled, f32, inner, u64
from ...types import Array
from .fixed_lanes import FIXED_LANES

TOLERANCE_SAMPLES = 0.002  # The interpolation between key rows may miss the true perspective by this much.
MAX_BAND_ROWS = 48  # Key rows that were further apart would save no more time.
SPARE_SAMPLES = 2 * FIXED_LANES  # A row's last vector ends less than this far beyond the row.

# The places along a key row, their change from row to row, and the places along the next key row.
Band = tuple[Array, Array, Array]


@inner
def bands(matrix: Array, offsets: Array, columns: int, rows: int) -> Array:
    """(n, 3) Each band's key row, the next key row, and the row before which the band stops.

    The last band includes the last row. The wobble bends at its nodes, so the row nearest to each node is a key row.
    """
    curvature = 0.0
    for u in 0, columns - 1:
        for v in 0, rows - 1:
            x, y, depth = mapped(matrix, u, v)
            rate = max(abs(matrix[0, 1] - x * matrix[2, 1]), abs(matrix[1, 1] - y * matrix[2, 1])) / abs(depth)
            curvature = max(curvature, 2 * rate * abs(matrix[2, 1] / depth))
    # A chord misses its curve by curvature * length² / 8.
    widest = max(min(np.sqrt(8 * TOLERANCE_SAMPLES / curvature), MAX_BAND_ROWS), 1.0)
    spans = len(offsets) - 1
    count = min(spans * int(np.ceil((rows - 1) / spans / widest)), rows - 1)
    found = np.empty((count, 3), np.int64)
    for band in range(count):
        found[band, 0] = int(band * (rows - 1) / count + 0.5)
        found[band, 1] = found[band, 2] = int((band + 1) * (rows - 1) / count + 0.5)
    found[count - 1, 2] = rows
    return found


@inner
def new_band(length: int) -> Band:
    """An empty band for rows of this length. Each array is longer, so that vector loads stay inside it."""
    arrays = np.empty((3, length + SPARE_SAMPLES), f32)
    return arrays[0], arrays[1], arrays[2]


@inner
def trace_band(
    matrix: Array, offsets: Array, above: int, below: int, size: tuple[int, int], xs: Band, ys: Band, by_column: bool
) -> None:
    """Move `xs` and `ys` on to the band between these key rows. Bands must come in order, from the first.

    There is a y for each sample of the row. With `by_column` there is one for each of the source's columns instead.
    """
    if not above:
        _trace_row(matrix, offsets, above, size, xs[2], ys[2], by_column)
    for places, _, next_places in xs, ys:
        for i in range(len(places)):
            places[i] = next_places[i]
    _trace_row(matrix, offsets, below, size, xs[2], ys[2], by_column)
    for places, row_deltas, next_places in xs, ys:
        for i in range(len(row_deltas)):
            row_deltas[i] = (next_places[i] - places[i]) / f32(below - above)


@inner
def _trace_row(
    matrix: Array, offsets: Array, row: int, size: tuple[int, int], xs: Array, ys: Array, by_column: bool
) -> None:
    _trace_samples(matrix, offsets, row, size, 0, xs)
    if by_column:
        _trace_crossings(matrix, offsets, row, size, ys)
    else:
        _trace_samples(matrix, offsets, row, size, 1, ys)


@inner
def mapped(matrix: Array, u: float, v: float) -> tuple[float, float, float]:
    """The source's x and y for the output's (u, v), and the homogeneous coordinate that they were divided by."""
    depth = matrix[2, 0] * u + matrix[2, 1] * v + matrix[2, 2]
    x = (matrix[0, 0] * u + matrix[0, 1] * v + matrix[0, 2]) / depth
    y = (matrix[1, 0] * u + matrix[1, 1] * v + matrix[1, 2]) / depth
    return x, y, depth


@compiled
def is_finite(matrix: Array, offsets: Array, rows: int, columns: int) -> bool:
    """Whether every sample of the output maps to a finite place. That fails if the homography's horizon crosses it."""
    total = 0.0
    for value in matrix.flat:
        total += value
    for value in offsets.flat:
        total += value
    for u in 0, columns - 1:
        for v in 0, rows - 1:
            if not mapped(matrix, u, v)[2] * matrix[2, 2] > 0:
                return False
    return math.isfinite(total)


@inner
def _wobble(offsets: Array, row: int, rows: int, node: int, axis: int) -> float:
    """The offset along one axis at a column of nodes, interpolated to this row."""
    down = row * (len(offsets) - 1) / (rows - 1)
    above = min(int(down), len(offsets) - 2)  # The last row, too, needs nodes below it.
    upper, lower = offsets[above, node, axis], offsets[above + 1, node, axis]
    return upper + (down - above) * (lower - upper)


@inner
def _trace_samples(matrix: Array, offsets: Array, row: int, size: tuple[int, int], axis: int, places: Array) -> None:
    """Fill `places` with the source's x or y for each sample of a row. It may be longer than the row."""
    columns, rows = size
    spans = offsets.shape[1] - 1
    span = (columns - 1) / spans
    rate, start = matrix[axis, 0], matrix[axis, 1] * row + matrix[axis, 2]
    depth_rate, depth_start = matrix[2, 0], matrix[2, 1] * row + matrix[2, 2]
    first = 0
    for node in range(spans):
        left = _wobble(offsets, row, rows, node, axis)
        slope = (_wobble(offsets, row, rows, node + 1, axis) - left) / span
        stop = len(places) if node == spans - 1 else int((node + 1) * span) + 1
        for i in range(u64(first), u64(stop)):
            u = np.float64(np.int32(i))  # Most processors can convert only 32-bit integers a vector at a time.
            places[i] = (rate * u + start) / (depth_rate * u + depth_start) + left + (u - node * span) * slope
        first = stop


@inner
def _trace_crossings(matrix: Array, offsets: Array, row: int, size: tuple[int, int], ys: Array) -> None:
    """Fill `ys` with the y at which a row crosses each of the source's columns. It must run from left to right.

    A homography keeps lines straight, so only the wobble's nodes bend it.
    """
    columns, rows = size
    spans = offsets.shape[1] - 1
    left_x = left_y = 0.0
    first = 0
    for node in range(spans + 1):
        x, y, _ = mapped(matrix, node * (columns - 1) / spans, row)
        x += _wobble(offsets, row, rows, node, 0)
        y += _wobble(offsets, row, rows, node, 1)
        if node:
            slope = (y - left_y) / (x - left_x)
            stop = len(ys) if node == spans else int(min(max(x + 1, first), len(ys)))
            for i in range(u64(first), u64(stop)):
                ys[i] = f32(left_y + (np.int32(i) - left_x) * slope)
            first = stop
        left_x, left_y = x, y
