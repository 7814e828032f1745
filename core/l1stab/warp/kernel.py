"""Bicubic resampling in two vectorized passes, several times faster than OpenCV's one.

A homography takes an output row to a straight line in the source. The first pass samples every source column where
that line crosses it, and the second samples along the result. The wobble bends the line at a few nodes.
"""

from collections.abc import Callable
from typing import TypeVar

import numba
import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..hints import Array

STEEPEST = 0.1  # beyond this slope, the sheared footprint of two passes begins to differ from a square one
SHORTEST_SIDE = 16  # samples; a smaller plane fills no vector, so there is nothing to gain
OVERHANG = 2  # samples that a row may reach beyond the source's sides; the padding ignores the row's slope
MOST_MAGNIFIED = 8  # times, along a row; keeps the nodes apart in the source, since slopes are taken between them
PAD = 8  # samples on each side of the line, repeating the source's edges
COLUMNS_BEFORE, COLUMNS_AFTER = 2, 3  # the cubic reads one column before floor(x) and two after; each has one to spare
NARROWEST_SPAN = 1e-3  # source samples; keeps a slope finite where the wobble folds a row back on itself
VECTOR = 32  # samples: a multiple of what the compiler's vector loops take in one step
LONGEST_STEP = 128  # samples, in the search for a run's end; a run twice as long is just taken in parts
FLAT_SPANS = 16  # to a row without wobble; perspective alone still bends x too much for one parabola
_FLAT = np.zeros((2, FLAT_SPANS + 1, 2))
f32, u64 = np.float32, np.uint64  # an unsigned index needs no test for wrapping, which would stop vectorization

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    # Frames are warped on several threads. Strict rounding and tests for division by zero would both slow the loops.
    options = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(**options)(function)


def resample(
    source: Array, target: Array, matrix: Array, offsets: Array | None, peak: int | None, has_border: bool = False
) -> bool:
    """As `reference.resample` does for bicubic. Returns False, with nothing done, for a mapping that it cannot take.

    Far beyond the source it repeats other edge samples than OpenCV, which matters unless it `has_border` to be filled.
    """
    if source.dtype not in (np.uint8, np.uint16, np.float16, np.float32):
        return False
    if not _is_gentle(matrix, source, target, np.inf if has_border else OVERHANG):
        return False
    if source.dtype == np.float16:  # numba has no half floats
        source = np.array(source, np.float32, order="C")
    elif not has_rows(source):  # vector loads need a row's samples side by side
        source = np.array(source, order="C")
    is_direct = has_rows(target) and target.dtype == source.dtype
    result = target if is_direct else np.empty(target.shape, source.dtype)

    is_integer = source.dtype.kind == "u"
    highest = (peak or np.iinfo(source.dtype).max) if is_integer else 0
    # numba compiles again for each new layout or type of an argument, so these always have the same.
    matrix = np.ascontiguousarray(matrix)
    grid = np.ascontiguousarray(_FLAT if offsets is None else offsets, np.float64)
    _rows(*flat(source, writeable=False), *flat(result, writeable=True), matrix, grid, f32(highest))
    if not is_direct:
        target[:] = result
    return True


def _is_gentle(matrix: Array, source: Array, target: Array, overhang: float) -> bool:
    """Whether rows run left to right, nearly level, and no more than `overhang` samples beyond the source's sides."""
    height, width = target.shape
    if min(*source.shape, height, width) < SHORTEST_SIDE:
        return False
    # The top and bottom rows bound all the others, unless the horizon crosses the picture.
    ends = np.array([[[0, y, 1], [width - 1, y, 1]] for y in (0, height - 1)]) @ matrix.T
    depths = ends[..., 2]
    if not (depths * depths[0, 0] > 0).all():
        return False
    places = ends[..., :2] / ends[..., 2:]
    last_column = source.shape[1] - 1
    if places[..., 0].min() < -overhang or places[..., 0].max() > last_column + overhang:
        return False
    run, rise = (places[:, 1] - places[:, 0]).T
    is_level = (np.abs(rise) < STEEPEST * run).all()
    is_wide = (run > width / MOST_MAGNIFIED).all()
    return bool(is_level and is_wide)


def has_rows(array: Array) -> bool:
    return array.strides[1] == array.itemsize and array.strides[0] > 0 and array.strides[0] % array.itemsize == 0


def flat(array: Array, writeable: bool) -> tuple[Array, int, int, int]:
    """The samples with their padding, which numba can tell are contiguous; then stride, width and height."""
    height, width = array.shape
    stride = array.strides[0] // array.itemsize
    length = (height - 1) * stride + width  # the last row's padding may lie outside the buffer
    samples = as_strided(array, (length,), (array.itemsize,), writeable=writeable)
    return samples, stride, width, height


@numba.njit(inline="always")
def _cubic(a: np.float32, b: np.float32, c: np.float32, d: np.float32, t: np.float32) -> np.float32:
    """OpenCV's kernel (Keys, -0.75), between b and c.

    Written as a straight line and a correction, it is exactly b at t = 0, and leaves a flat area exactly flat.
    """
    s = f32(1) - t
    return b + t * (c - b) + t * s * (f32(0.75) * (s * (c - a) + t * (b - d)) + (s - t) * (b - c))


@compiled
def _rows(
    source: Array,
    stride: int,
    width: int,
    height: int,
    target: Array,
    target_stride: int,
    columns: int,
    rows: int,
    matrix: Array,
    offsets: Array,
    peak: np.float32,
) -> None:
    """`peak` is 0 for floats, which are neither rounded nor clipped."""
    # One row's scratch is used for all of them, so that it stays in the processor's cache between the passes.
    xs = np.empty(columns, np.float32)
    ys = np.empty(width, np.float32)
    line = np.zeros(width + 2 * PAD, np.float32)
    starts = np.empty(columns, np.uint32)
    taps = np.empty(4 * columns, np.float32)
    for row in range(rows):
        first, last = _trace(matrix, offsets, row / (rows - 1), row, xs, ys)
        _sample_columns(source, stride, height, ys, first, last, line)
        # With the edges repeated here, the second pass needs no test for each tap.
        line[:PAD] = line[PAD]
        line[PAD + width :] = line[PAD + width - 1]
        row_start = row * target_stride
        _sample_line(line, xs, starts, taps, target[row_start : row_start + columns], peak)


@compiled
def _trace(matrix: Array, offsets: Array, share: float, row: int, xs: Array, ys: Array) -> tuple[int, int]:
    """Fill `xs` with each output sample's x, and `ys` with the row's y in the source columns that it needs.

    Returns the range of those columns. `share` is how far down the output the row is, from 0 to 1. The mapping costs
    a division, so it is worked out only at the nodes of `offsets`, and polynomials fill the spans between them.
    """
    above = min(int(share * (len(offsets) - 1)), len(offsets) - 2)  # the last row, too, needs nodes below it
    blend = share * (len(offsets) - 1) - above
    spans = offsets.shape[1] - 1
    span = (len(xs) - 1) / spans
    # The row's own part of the homography is the same at every node.
    x0 = matrix[0, 1] * row + matrix[0, 2]
    y0 = matrix[1, 1] * row + matrix[1, 2]
    w0 = matrix[2, 1] * row + matrix[2, 2]
    left_x = left_y = left_dx = 0.0
    first = column = sample = 0
    for node in range(spans + 1):
        u = node * span
        dx = _offset(offsets, above, blend, node, 0)
        dy = _offset(offsets, above, blend, node, 1)
        w = matrix[2, 0] * u + w0
        x = (matrix[0, 0] * u + x0) / w + dx
        y = (matrix[1, 0] * u + y0) / w + dy
        if node == 0:
            first = column = min(max(int(np.floor(x)) - COLUMNS_BEFORE, 0), len(ys) - 1)
        else:
            is_last = node == spans

            # Perspective spaces the samples unevenly, so x follows a parabola through the span's ends and middle.
            middle_u = u - span / 2
            middle_x = (matrix[0, 0] * middle_u + x0) / (matrix[2, 0] * middle_u + w0) + (left_dx + dx) / 2
            next_sample = len(xs) if is_last else int(u) + 1
            _fill_xs(xs, sample, next_sample, u - span, span, left_x, middle_x, x)
            sample = next_sample

            # A homography keeps lines straight, so y needs no more than a line.
            next_column = _column_after(x, is_last, len(ys))
            is_empty = is_last and column == first  # even so the row needs a column, for the padding to repeat
            next_column = max(next_column, column + is_empty)
            slope = (y - left_y) / max(x - left_x, NARROWEST_SPAN)
            _parabola(ys, column, next_column, left_y + (column - left_x) * slope, slope, 0.0)
            column = next_column
        left_x, left_y, left_dx = x, y, dx
    return first, column


@numba.njit(inline="always")
def _offset(offsets: Array, above: int, blend: float, node: int, axis: int) -> float:
    """The wobble at a node, `blend` of the way from the grid's row `above` to the next."""
    upper, lower = offsets[above, node, axis], offsets[above + 1, node, axis]
    return upper + blend * (lower - upper)


@numba.njit(inline="always")
def _fill_xs(
    xs: Array, start: int, stop: int, left_u: float, span: float, left_x: float, middle_x: float, right_x: float
) -> None:
    """From the parabola through three evenly spaced values, over a span that begins at output position `left_u`."""
    curve = 2 * (left_x + right_x - 2 * middle_x) / span**2
    slope = (right_x - left_x) / span - curve * span
    lead = start - left_u  # nodes fall between samples, and `_parabola` counts from a whole one
    _parabola(xs, start, stop, left_x + lead * (slope + lead * curve), slope + 2 * lead * curve, curve)


@numba.njit(inline="always")
def _column_after(x: float, is_last: bool, width: int) -> int:
    """Where the columns of a span that ends at `x` stop. The last span also covers the cubic's reach."""
    reach = COLUMNS_AFTER if is_last else 0
    return min(int(np.floor(x)) + reach + 1, width)


@numba.njit(inline="always")
def _parabola(values: Array, start: int, stop: int, value: float, slope: float, curve: float) -> None:
    """Fills whole vectors where there is room, so it may write a little past `stop`."""
    a, b, c = f32(value), f32(slope), f32(curve)  # single precision fits twice as many in a vector
    at = u64(start)
    rounded_up = (stop - start + VECTOR - 1) // VECTOR * VECTOR
    count = max(min(rounded_up, len(values) - start), 0)
    for i in range(u64(count)):
        k = f32(np.int32(i))  # most processors convert only 32-bit integers a vector at a time
        values[at + i] = a + k * (b + k * c)


@compiled
def _sample_columns(source: Array, stride: int, height: int, ys: Array, start: int, last: int, line: Array) -> None:
    """In runs that lie between the same two source rows, so that every load is contiguous."""
    while start < last:
        floor = np.floor(ys[start])
        end = _end_of_run(ys, floor, start, last)
        # Whole vectors are quicker than a ragged end, and the next run overwrites the excess.
        count = min((end - start) // VECTOR * VECTOR + VECTOR, last - start)
        # The top and bottom edges are repeated once for the run, which keeps tests out of the loop.
        row = int(floor)
        a = _index(row - 1, start, stride, height)
        b = _index(row, start, stride, height)
        c = _index(row + 1, start, stride, height)
        d = _index(row + 2, start, stride, height)
        at, out = u64(start), u64(start + PAD)
        for i in range(u64(count)):
            line[out + i] = _cubic(
                f32(source[a + i]), f32(source[b + i]), f32(source[c + i]), f32(source[d + i]), ys[at + i] - floor
            )
        start = end + 1


@numba.njit(inline="always")
def _end_of_run(ys: Array, floor: np.float32, start: int, last: int) -> int:
    """The last column whose y is from `floor` to `floor + 1`. Runs are long, so bisecting beats testing each one."""
    end, step = start, LONGEST_STEP
    while step:
        if end + step < last and abs(ys[u64(end + step)] - floor - f32(0.5)) <= f32(0.5):
            end += step
        step //= 2
    return end


@numba.njit(inline="always")
def _index(row: int, column: int, stride: int, height: int) -> np.uint64:
    """Of a source sample, or of the nearest in its column."""
    return u64(min(max(row, 0), height - 1) * stride + column)


@compiled
def _sample_line(line: Array, xs: Array, starts: Array, taps: Array, target: Array, peak: np.float32) -> None:
    """`xs` is overwritten; `starts` and `taps` are scratch.

    A loop that loads from computed places is not vectorized. So one loop does only that, moving each sample's four
    taps as a single 16-byte value, and the arithmetic is left to loops that are.
    """
    # The first tap is one before x. Nothing checks bounds, so it is clamped; being positive, it truncates to its floor.
    highest = f32(len(line) - 4)
    for i in range(len(xs)):
        x = min(max(xs[i] + f32(PAD - 1), f32(0)), highest)
        starts[i] = whole = np.int32(x)
        xs[i] = x - f32(whole)

    # complex128 serves only as a type of 16 bytes. The values overlap: one begins at each 4-byte sample.
    fours = as_strided(line[:4].view(np.complex128), (len(line) - 3,), (4,))
    gathered = taps.view(np.complex128)
    for i in range(len(xs)):
        gathered[i] = fours[starts[i]]

    for i in range(len(xs)):
        xs[i] = _cubic(taps[4 * i], taps[4 * i + 1], taps[4 * i + 2], taps[4 * i + 3], xs[i])

    if peak:  # the cubic overshoots at an edge, and an integer would wrap around
        for i in range(len(xs)):
            target[i] = np.int32(min(max(xs[i] + f32(0.5), f32(0)), peak))
    else:
        for i in range(len(xs)):
            target[i] = xs[i]
