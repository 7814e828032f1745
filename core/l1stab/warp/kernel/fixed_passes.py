"""The two passes of `passes` in fixed point, for 8-bit planes. With AVX2 that takes about half the time."""

from itertools import pairwise

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import Flat, compiled, copy_row, f32, u64
from ...jit.lanes import Memory, vectorized
from ...types import Array
from . import filters
from .filters import PAD_SAMPLES
from .fixed_lanes import FIXED_LANES, HALF_LANES, PLACE_BITS, load, load_halves, store_halves
from .passes import PREFETCH_ROWS, crossed_columns, padded_row_starts
from .tracing import Band, bands, new_band, trace_band

INTERPOLATIONS = ("bilinear", "bicubic")  # The coefficients of Lanczos's weights do not fit the format.
# The line's ends are repeated this far. Half a vector that lies beyond an end then reads nothing else.
LINE_PAD_SAMPLES = FIXED_LANES
FURTHEST_SAMPLES = 2**17  # A place is clipped to this, so that it fits into 32 bits.


@compiled
def resample(source: Flat, target: Flat, matrix: Array, offsets: Array, taps: tuple[int, ...], advance: int) -> None:
    """Fill `target` from `source`.

    All lanes must be valid in the first pass. In the second, `advance` lanes of each half must be.
    """
    samples, stride, width, height = source
    _, _, columns, rows = target
    row_starts = padded_row_starts(stride, height)
    line = np.zeros(width + 2 * LINE_PAD_SAMPLES, np.int16)
    finished = np.empty(columns + FIXED_LANES, np.uint8)
    x_band, y_band = new_band(columns + HALF_LANES), new_band(width)

    for above, below, stop in bands(matrix, offsets, columns, rows):
        trace_band(matrix, offsets, above, below, (columns, rows), x_band, y_band, by_column=True)
        first, last = crossed_columns(x_band, columns, width)
        starts = np.minimum(np.arange(first, last + 1, FIXED_LANES), width - FIXED_LANES)
        xs, x_deltas, short_xs, short_x_deltas = _in_fixed_point(x_band)
        ys, y_deltas, short_ys, short_y_deltas = _in_fixed_point(y_band)
        # No lane's y is as much as half a row from the mean of those at the vector's ends.
        lowest_ys = _means_of_ends(ys, starts) - 2 ** (PLACE_BITS - 1)
        lowest_y_deltas = _means_of_ends(y_deltas, starts)
        half_xs, half_x_deltas = xs[::advance].copy(), x_deltas[::advance].copy()
        tops, lefts = np.empty_like(lowest_ys), np.empty_like(half_xs)
        for row in range(above, stop):
            down = row - above
            _find_floors(lowest_ys, lowest_y_deltas, down, PAD_SAMPLES + taps[0], height + PAD_SAMPLES, tops)
            for i in range(u64(len(starts))):
                top = np.int64(tops[i])
                floor = top - PAD_SAMPLES - taps[0]
                _vertical_vector(samples, row_starts, top, floor, short_ys, short_y_deltas, down, starts[i], taps, line)
            for i in range(LINE_PAD_SAMPLES):
                line[i], line[LINE_PAD_SAMPLES + width + i] = line[LINE_PAD_SAMPLES], line[LINE_PAD_SAMPLES + width - 1]

            _find_floors(half_xs, half_x_deltas, down, LINE_PAD_SAMPLES + taps[0], width + LINE_PAD_SAMPLES, lefts)
            for half in range(0, (columns - 1) // advance + 1, 2):
                left, next_left = np.int64(lefts[u64(half)]), np.int64(lefts[u64(half + 1)])
                at, next_at = half * advance, (half + 1) * advance
                _horizontal_vector(line, left, next_left, short_xs, short_x_deltas, down, at, next_at, taps, finished)
            copy_row(finished, target, row)


@compiled
def _in_fixed_point(band: Band) -> tuple[Array, Array, Array, Array]:
    """A band's places and their changes from row to row in 32 bits, and then the lowest 16 bits of each."""
    places, row_deltas = _rounded(band[0]), _rounded(band[1])
    return places, row_deltas, places.astype(np.int16), row_deltas.astype(np.int16)


@compiled
def _rounded(values: Array) -> Array:
    found = np.empty(len(values), np.int32)
    for i in range(len(values)):
        value = min(values[i], f32(FURTHEST_SAMPLES)) if values[i] > -FURTHEST_SAMPLES else f32(-FURTHEST_SAMPLES)
        found[i] = np.int32(np.rint(value * f32(2**PLACE_BITS)))
    return found


@compiled
def _means_of_ends(values: Array, starts: Array) -> Array:
    """For each vector, the mean of the values in its first lane and in its last."""
    found = np.empty(len(starts), np.int32)
    for i, start in enumerate(starts):
        found[i] = (values[start] + values[start + FIXED_LANES - 1]) // 2
    return found


@compiled
def _find_floors(places: Array, row_deltas: Array, down: int, offset: int, highest: int, floors: Array) -> None:
    """Fill `floors` with the places' integer parts so many rows down, plus an offset, and from 0 to `highest`."""
    for i in range(len(floors)):
        floor = np.int32((np.int32(places[i] + down * row_deltas[i]) >> PLACE_BITS) + offset)
        floors[i] = min(max(floor, np.int32(0)), np.int32(highest))


@vectorized
def _vertical_vector(
    samples: Memory,
    row_starts: Memory,
    top: Value,
    floor: Value,
    ys: Memory,
    row_deltas: Memory,
    down: Value,
    column: Value,
    taps: int,
    line: Memory,
) -> None:
    """Compute one vector of the first pass. Its y lies between `floor` and two rows further down."""
    y = load(ys, column).advanced(load(row_deltas, column), down)
    rows = [load(samples.after(row_starts.item(top, tap)), column) for tap in range(taps + 1)]
    samples.after(row_starts.item(top, taps + PREFETCH_ROWS)).prefetch(column)
    chosen = [y.choose_by_floor(floor, upper, lower).as_samples() for upper, lower in pairwise(rows)]
    line.store_unconverted(column, filters.blend(chosen, filters.weights(taps, y.fractions())).value, LINE_PAD_SAMPLES)


@vectorized
def _horizontal_vector(
    line: Memory,
    left: Value,
    next_left: Value,
    xs: Memory,
    row_deltas: Memory,
    down: Value,
    at: Value,
    next_at: Value,
    taps: int,
    finished: Memory,
) -> None:
    """Compute one vector of the second pass. Each half has its own first tap and its own place in the row."""
    x = load_halves(xs, [at, next_at]).advanced(load_halves(row_deltas, [at, next_at]), down)
    samples = [load_halves(line, [left, next_left], tap).taken_at(x) for tap in range(taps)]
    store_halves(finished, [at, next_at], filters.blend(samples, filters.weights(taps, x.fractions())))
