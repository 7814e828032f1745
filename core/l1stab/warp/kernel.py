"""Bicubic resampling in two vectorized passes, several times faster than OpenCV's one.

A homography takes an output row to a straight line in the source. The first pass samples every source column where
that line crosses it, and the second samples along the result. The wobble bends the line at a few nodes.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..hints import Array

STEEPEST = 0.1  # beyond this slope, the sheared footprint of two passes begins to differ from a square one
PAD = 8  # samples on each side of the line, repeating the source's edges
_FLAT = np.zeros((2, 17, 2))
f32, u64 = np.float32, np.uint64  # an unsigned index needs no test for wrapping, which would stop vectorization


def _compiled(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(**options)(function)


def resample(source: Array, target: Array, matrix: Array, offsets: Array | None, peak: int | None) -> bool:
    """As `reference.resample` does for bicubic. Returns False, with nothing done, for a mapping that it cannot take."""
    if source.dtype not in (np.uint8, np.uint16, np.float16, np.float32) or not _is_gentle(matrix, source, target):
        return False
    if source.dtype == np.float16 or not _has_rows(source):
        source = np.array(source, np.float32 if source.dtype == np.float16 else None, order="C")
    result = target if _has_rows(target) and target.dtype == source.dtype else np.empty(target.shape, source.dtype)
    top = np.iinfo(source.dtype).max if source.dtype.kind == "u" else 0
    grid = np.ascontiguousarray(_FLAT if offsets is None else offsets, np.float64)
    _rows(*_flat(source, False), *_flat(result, True), np.ascontiguousarray(matrix), grid, f32(top and (peak or top)))
    if result is not target:
        target[:] = result
    return True


def _is_gentle(matrix: Array, source: Array, target: Array) -> bool:
    """Whether rows run left to right, nearly level, and no more than a sample or two beyond the source's sides."""
    height, width = target.shape
    ends = np.array([[[0, y, 1], [width - 1, y, 1]] for y in (0, height - 1)]) @ matrix.T
    if min(*source.shape, height, width) < 16 or not (ends[..., 2] * ends[0, 0, 2] > 0).all():
        return False
    places = ends[..., :2] / ends[..., 2:]
    run, rise = (places[:, 1] - places[:, 0]).T
    if places[..., 0].min() < -2 or places[..., 0].max() > source.shape[1] + 1:
        return False
    return bool((np.abs(rise) < STEEPEST * run).all() and (run > width / 8).all())


def _has_rows(array: Array) -> bool:
    return array.strides[1] == array.itemsize and array.strides[0] > 0 and array.strides[0] % array.itemsize == 0


def _flat(array: Array, writeable: bool) -> tuple[Array, int, int, int]:
    """The samples with their padding, which numba can tell are contiguous; then stride, width and height."""
    (height, width), stride = array.shape, array.strides[0] // array.itemsize
    return (
        as_strided(array, ((height - 1) * stride + width,), (array.itemsize,), writeable=writeable),
        stride,
        width,
        height,
    )


@numba.njit(inline="always")
def _cubic(a: Any, b: Any, c: Any, d: Any, t: Any) -> Any:
    """OpenCV's kernel (Keys, -0.75), between b and c."""
    s = f32(1) - t
    return b + t * (c - b) + t * s * (f32(0.75) * (s * (c - a) + t * (b - d)) + (s - t) * (b - c))


@_compiled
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
    peak: Any,
) -> None:
    """`peak` is 0 for floats, which are neither rounded nor clipped."""
    xs, ys = np.empty(columns, np.float32), np.empty(width, np.float32)
    line = np.zeros(width + 2 * PAD, np.float32)
    starts, taps = np.empty(columns, np.uint32), np.empty(4 * columns, np.float32)
    for row in range(rows):
        first, last = _trace(matrix, offsets, row / (rows - 1), row, xs, ys)
        _sample_columns(source, stride, height, ys, first, last, line)
        line[:PAD], line[PAD + width :] = line[PAD], line[PAD + width - 1]
        _sample_line(line, xs, starts, taps, target[row * target_stride : row * target_stride + columns], peak)


@_compiled
def _trace(matrix: Array, offsets: Array, share: float, row: int, xs: Array, ys: Array) -> tuple[int, int]:
    """Fill `xs` with each output sample's x, and `ys` with the row's y in the source columns that it needs.

    Returns the range of those columns.
    """
    above = min(int(share * (len(offsets) - 1)), len(offsets) - 2)
    blend, spans = share * (len(offsets) - 1) - above, offsets.shape[1] - 1
    span = (len(xs) - 1) / spans
    x0, y0, w0 = matrix[0, 1] * row + matrix[0, 2], matrix[1, 1] * row + matrix[1, 2], matrix[2, 1] * row + matrix[2, 2]
    left_x = left_y = left_dx = 0.0
    first = column = sample = 0
    for node in range(spans + 1):
        u = node * span
        dx = offsets[above, node, 0] + blend * (offsets[above + 1, node, 0] - offsets[above, node, 0])
        dy = offsets[above, node, 1] + blend * (offsets[above + 1, node, 1] - offsets[above, node, 1])
        w = matrix[2, 0] * u + w0
        x, y = (matrix[0, 0] * u + x0) / w + dx, (matrix[1, 0] * u + y0) / w + dy
        if node == 0:
            first = column = min(max(int(np.floor(x)) - 2, 0), len(ys) - 1)
        else:
            # x follows a parabola through the span's ends and its middle, and y a straight line.
            middle = (matrix[0, 0] * (u - span / 2) + x0) / (matrix[2, 0] * (u - span / 2) + w0) + (left_dx + dx) / 2
            curve = 2 * (left_x + x - 2 * middle) / span**2
            slope, lead = (x - left_x) / span - curve * span, sample - (u - span)
            stop = len(xs) if node == spans else int(u) + 1
            _parabola(xs, sample, stop, left_x + lead * (slope + lead * curve), slope + 2 * lead * curve, curve)
            sample, stop = (
                stop,
                max(
                    min(int(np.floor(x)) + (4 if node == spans else 1), len(ys)),
                    column + (node == spans and column == first),
                ),
            )
            slope = (y - left_y) / max(x - left_x, 1e-3)
            _parabola(ys, column, stop, left_y + (column - left_x) * slope, slope, 0.0)
            column = stop
        left_x, left_y, left_dx = x, y, dx
    return first, column


@numba.njit(inline="always")
def _parabola(values: Array, start: int, stop: int, value: float, slope: float, curve: float) -> None:
    """Fills whole vectors where there is room, so it may write a little past `stop`."""
    a, b, c, at = f32(value), f32(slope), f32(curve), u64(start)
    for i in range(u64(max(min((stop - start + 31) // 32 * 32, len(values) - start), 0))):
        k = f32(np.int32(i))
        values[at + i] = a + k * (b + k * c)


@_compiled
def _sample_columns(source: Array, stride: int, height: int, ys: Array, start: int, last: int, line: Array) -> None:
    """In runs that lie between the same two source rows, so that every load is contiguous."""
    while start < last:
        floor, stop, step = np.floor(ys[start]), start, 128
        while step:  # bisect for the run's end
            if stop + step < last and abs(ys[u64(stop + step)] - floor - f32(0.5)) <= f32(0.5):
                stop += step
            step //= 2
        # Whole vectors are quicker than a ragged end, and the next run overwrites the excess.
        count = min((stop - start) // 32 * 32 + 32, last - start)
        row, top, at, out = int(floor), height - 1, u64(start), u64(start + PAD)
        a, b = u64(min(max(row - 1, 0), top) * stride + start), u64(min(max(row, 0), top) * stride + start)
        c, d = u64(min(max(row + 1, 0), top) * stride + start), u64(min(max(row + 2, 0), top) * stride + start)
        for i in range(u64(count)):
            line[out + i] = _cubic(
                f32(source[a + i]), f32(source[b + i]), f32(source[c + i]), f32(source[d + i]), ys[at + i] - floor
            )
        start = stop + 1


@_compiled
def _sample_line(line: Array, xs: Array, starts: Array, taps: Array, target: Array, peak: Any) -> None:
    """`xs` is overwritten; `starts` and `taps` are scratch.

    A loop that loads from computed places is not vectorized. So one loop does only that, moving each sample's four
    taps as a single 16-byte value, and the arithmetic is left to loops that are.
    """
    highest = f32(len(line) - 4)
    for i in range(len(xs)):
        x = min(max(xs[i] + f32(PAD - 1), f32(0)), highest)
        starts[i] = whole = np.int32(x)
        xs[i] = x - f32(whole)
    fours, gathered = as_strided(line[:4].view(np.complex128), (len(line) - 3,), (4,)), taps.view(np.complex128)
    for i in range(len(xs)):
        gathered[i] = fours[starts[i]]
    for i in range(len(xs)):
        xs[i] = _cubic(taps[4 * i], taps[4 * i + 1], taps[4 * i + 2], taps[4 * i + 3], xs[i])
    if peak:
        for i in range(len(xs)):
            target[i] = np.int32(min(max(xs[i] + f32(0.5), f32(0)), peak))
    else:
        for i in range(len(xs)):
            target[i] = xs[i]
