"""What `passes` does differently in fixed point, for 8-bit planes. A vector then holds twice as many samples."""

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import f32, inlined, inner, u64
from ...jit.lanes import Lanes, Memory, vectorized
from ...types import Array
from . import filters
from .fixed_lanes import FIXED_LANES, PLACE_BITS, load_halves, store_halves
from .tracing import Band

INTERPOLATIONS = ("bilinear", "bicubic")  # The coefficients of Lanczos's weights do not fit the format.
# The line's ends are repeated this far. Half a vector that lies beyond an end then reads nothing else.
LINE_PAD_SAMPLES = FIXED_LANES
FURTHEST_SAMPLES = 2**15  # A place is clipped to this. Further out, floats are too coarse to say which rows to read.

Places = tuple[Array, Array]  # The places in one row, and their change from row to row.


@inner
def rows_of(y_band: Band, down: int) -> Places:
    """A band's y so many rows down, in the lowest 16 bits of fixed point."""
    ys, row_deltas = _in_fixed_point(y_band, down)
    return ys.astype(np.int16), row_deltas.astype(np.int16)


@inner
def columns_of(x_band: Band, down: int, advance: int) -> tuple[Places, tuple[Array, Array, Array]]:
    """The same for its x. Also given are all 32 bits for the start of each half vector, and room for as many more."""
    xs, row_deltas = _in_fixed_point(x_band, down)
    halves = xs[::advance].copy(), row_deltas[::advance].copy(), np.empty_like(xs[::advance])
    return (xs.astype(np.int16), row_deltas.astype(np.int16)), halves


@inner
def _in_fixed_point(band: Band, down: int) -> Places:
    places, row_deltas = np.empty(len(band[0]), np.int32), np.empty(len(band[0]), np.int32)
    for i in range(len(places)):
        places[i], row_deltas[i] = _rounded(band[0][i] + f32(down) * band[1][i]), _rounded(band[1][i])
    return places, row_deltas


@inner
def _rounded(value: np.float32) -> np.int32:
    clipped = min(value, f32(FURTHEST_SAMPLES)) if value > f32(-FURTHEST_SAMPLES) else f32(-FURTHEST_SAMPLES)
    return np.int32(np.rint(clipped * f32(2**PLACE_BITS)))


@inlined
def second_pass(
    line: Array,
    width: int,
    xs: Places,
    halves: tuple[Array, Array, Array],
    down: np.int32,
    taps: tuple[int, ...],
    advance: int,
    columns: int,
    finished: Array,
) -> None:
    """Fill `finished` from `line`. Each half of a vector advances by `advance`."""
    half_xs, row_deltas, lefts = halves
    for i in range(len(lefts)):  # The first taps have a loop of their own, so that the loads do not wait for them.
        tap = np.int32((np.int32(half_xs[i] + down * row_deltas[i]) >> PLACE_BITS) + LINE_PAD_SAMPLES + taps[0])
        lefts[i] = min(max(tap, np.int32(0)), np.int32(width + LINE_PAD_SAMPLES))
    for half in range(0, (columns - 1) // advance + 1, 2):
        left, next_left = np.int64(lefts[u64(half)]), np.int64(lefts[u64(half + 1)])
        _horizontal_vector(line, left, next_left, xs, down, half * advance, (half + 1) * advance, taps, finished)


@vectorized
def _horizontal_vector(
    line: Memory,
    left: Value,
    next_left: Value,
    xs: list[Memory],
    down: Lanes,
    at: Value,
    next_at: Value,
    taps: int,
    finished: Memory,
) -> None:
    """Compute one vector of the second pass. Each half has its own first tap and its own place in the row."""
    x = load_halves(xs[0], [at, next_at]).advanced(load_halves(xs[1], [at, next_at]), down.first())
    samples = [load_halves(line, [left, next_left], tap).taken_at(x) for tap in range(taps)]
    store_halves(finished, [at, next_at], filters.blend(samples, filters.weights(taps, x.fractions())))
