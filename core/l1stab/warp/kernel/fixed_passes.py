"""The two passes of `passes` in fixed point, for 8-bit planes. A vector then holds twice as many samples."""

from itertools import pairwise

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import Flat, compiled, copy_row, f32, inlined, inner, u64
from ...jit.lanes import Memory, vectorized
from ...types import Array
from . import filters
from .filters import PAD_SAMPLES
from .fixed_lanes import FIXED_LANES, PLACE_BITS, load, load_halves, store_halves
from .passes import PREFETCH_ROWS, at_middles, crossed_columns, padded_row_starts
from .tracing import Band, bands, new_band, trace_band

INTERPOLATIONS = ("bilinear", "bicubic")  # The coefficients of Lanczos's weights do not fit the format.
# The line's ends are repeated this far. Half a vector that lies beyond an end then reads nothing else.
LINE_PAD_SAMPLES = FIXED_LANES
FURTHEST_SAMPLES = 2**17  # A place is clipped to this, so that it fits into 32 bits.


@compiled
def resample(
    source: Flat, target: Flat, matrix: Array, offsets: Array, taps: tuple[int, ...], advance: tuple[int, int]
) -> None:
    """Do as `passes.resample` does. The second pass advances by `advance[1]` for each half of a vector."""
    samples, stride, width, height = source
    _, _, columns, rows = target
    row_starts = padded_row_starts(stride, height)
    line, spare = np.zeros(width + 2 * LINE_PAD_SAMPLES, np.int16), np.zeros(2 * FIXED_LANES, np.int16)
    finished = np.empty(columns + FIXED_LANES, np.uint8)
    x_band, y_band = new_band(columns + FIXED_LANES), new_band(width + FIXED_LANES)

    for above, below, stop in bands(matrix, offsets, columns, rows):
        trace_band(matrix, offsets, above, below, (columns, rows), x_band, y_band, by_column=True)
        first, last = crossed_columns(x_band, columns, width)
        starts = np.arange(first, last + 1, advance[0])
        middle = (above + stop) // 2  # The deltas' rounding adds up from this row, so it goes half as far.
        xs, x_deltas, short_xs, short_x_deltas = _in_fixed_point(x_band, middle - above)
        ys, y_deltas, short_ys, short_y_deltas = _in_fixed_point(y_band, middle - above)
        # No valid lane's y is as much as half a row from that at the middle of those lanes.
        lowest_ys = at_middles(ys, starts, advance[0]) - np.int32(2 ** (PLACE_BITS - 1))
        lowest_y_deltas = at_middles(y_deltas, starts, advance[0])
        half_xs, half_x_deltas = xs[:: advance[1]].copy(), x_deltas[:: advance[1]].copy()
        tops, lefts = np.empty_like(lowest_ys), np.empty_like(half_xs)
        for row in range(above, stop):
            down = row - middle
            _find_floors(lowest_ys, lowest_y_deltas, down, PAD_SAMPLES + taps[0], height + PAD_SAMPLES, tops)
            _first_pass(samples, row_starts, width, starts, tops, short_ys, short_y_deltas, down, taps, line, spare)
            _find_floors(half_xs, half_x_deltas, down, LINE_PAD_SAMPLES + taps[0], width + LINE_PAD_SAMPLES, lefts)
            for half in range(0, (columns - 1) // advance[1] + 1, 2):
                left, next_left = np.int64(lefts[u64(half)]), np.int64(lefts[u64(half + 1)])
                at, next_at = half * advance[1], (half + 1) * advance[1]
                _horizontal_vector(line, left, next_left, short_xs, short_x_deltas, down, at, next_at, taps, finished)
            copy_row(finished, target, row)


@inner
def _in_fixed_point(band: Band, down: int) -> tuple[Array, Array, Array, Array]:
    """A band's places so many rows down and their changes from row to row, in 32 bits and then in the lowest 16."""
    places, row_deltas = np.empty(len(band[0]), np.int32), np.empty(len(band[0]), np.int32)
    for i in range(len(places)):
        places[i], row_deltas[i] = _rounded(band[0][i] + f32(down) * band[1][i]), _rounded(band[1][i])
    return places, row_deltas, places.astype(np.int16), row_deltas.astype(np.int16)


@inner
def _rounded(value: np.float32) -> np.int32:
    clipped = min(value, f32(FURTHEST_SAMPLES)) if value > f32(-FURTHEST_SAMPLES) else f32(-FURTHEST_SAMPLES)
    return np.int32(np.rint(clipped * f32(2**PLACE_BITS)))


@inner
def _find_floors(places: Array, row_deltas: Array, down: int, offset: int, highest: int, floors: Array) -> None:
    """Fill `floors` with the places' integer parts so many rows down, plus an offset, and from 0 to `highest`."""
    for i in range(len(floors)):
        floor = np.int32((np.int32(places[i] + down * row_deltas[i]) >> PLACE_BITS) + offset)
        floors[i] = min(max(floor, np.int32(0)), np.int32(highest))


@inlined
def _first_pass(
    samples: Array,
    row_starts: Array,
    width: int,
    starts: Array,
    tops: Array,
    ys: Array,
    row_deltas: Array,
    down: int,
    taps: tuple[int, ...],
    line: Array,
    spare: Array,
) -> None:
    """Do as `passes._first_pass` does. `spare` is room for two vectors."""
    for i in range(u64(len(starts))):
        column, top = starts[i], np.int64(tops[i])
        floor, index = top - PAD_SAMPLES - taps[0], LINE_PAD_SAMPLES + column
        if column + FIXED_LANES <= width:
            _vertical_vector(samples, row_starts, top, floor, ys, row_deltas, down, column, taps, line, index)
        else:  # The vector would read past the source, so it is moved back, and only its new lanes are kept.
            moved = width - FIXED_LANES
            _vertical_vector(samples, row_starts, top, floor, ys, row_deltas, down, moved, taps, spare, 0)
            _copy_vector(spare, column - moved, line, index)
    left_end, right_end = line[LINE_PAD_SAMPLES], line[u64(LINE_PAD_SAMPLES + width - 1)]
    for i in range(LINE_PAD_SAMPLES):
        line[i], line[u64(LINE_PAD_SAMPLES + width + i)] = left_end, right_end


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
    index: Value,
) -> None:
    """Compute one vector of the first pass. Its y lies between `floor` and two rows further down."""
    y = load(ys, column).advanced(load(row_deltas, column), down)
    rows = [load(samples.after(column), row_starts.item(top, tap)) for tap in range(taps + 1)]
    samples.after(column).prefetch(row_starts.item(top, taps + PREFETCH_ROWS))
    chosen = [y.choose_by_floor(floor, upper, lower).as_samples() for upper, lower in pairwise(rows)]
    line.store_unconverted(index, filters.blend(chosen, filters.weights(taps, y.fractions())).value)


@vectorized
def _copy_vector(source: Memory, start: Value, target: Memory, index: Value) -> None:
    target.store_unconverted(index, load(source, start).value)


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
