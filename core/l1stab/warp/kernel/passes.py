"""Resampling in two passes, for rows that stay nearly level.

An output row is a line in the source. The first pass interpolates down every source column, at the place where that
line crosses it. The second interpolates along the result. In both, the taps of neighbouring samples lie side by side in
memory, so they can be loaded as vectors.
"""

from itertools import pairwise

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import Flat, compiled, copy_row, f32, inner, u64
from ...jit.lanes import LANES, Lanes, Memory, vectorized
from ...types import Array
from . import filters
from .filters import PAD_SAMPLES
from .tracing import Band, bands, mapped, new_band, trace_band

MAX_SLOPE = 0.1  # Beyond this slope, the sheared footprint of two passes begins to differ from a square one.
MAX_MAGNIFICATION = 8  # This keeps the wobble's nodes apart in the source, since slopes are taken between them.
PREFETCH_ROWS = 3  # The source is prefetched this far below the rows in use, which the processor does not predict.
# The slopes at the corners are multiplied by this, for what perspective and rounding add between them.
SLOPE_MARGIN = 1.02


@compiled
def advances(
    matrix: Array, offsets: Array, size: tuple[int, int], width: int, overhang: float, lanes: tuple[int, int]
) -> tuple[int, int]:
    """How many of a vector's `lanes` are valid in the first pass and in the second. Each pass advances by that many.

    Both are 0 unless rows run left to right, nearly level, and no more than `overhang` beyond the source's sides.
    """
    columns, rows = size
    # Run and rise are the changes in the source's x and y from one sample of a row to the next.
    least_run, most_run, most_rise = np.inf, 0.0, 0.0
    for u in 0, columns - 1:
        for v in 0, rows - 1:
            x, y, depth = mapped(matrix, u, v)
            run, rise = (matrix[0, 0] - x * matrix[2, 0]) / depth, abs((matrix[1, 0] - y * matrix[2, 0]) / depth)
            if not (-overhang <= x <= width - 1 + overhang and rise < MAX_SLOPE * run):
                return 0, 0
            least_run, most_run, most_rise = min(least_run, run), max(most_run, run), max(most_rise, rise)

    span = (columns - 1) / (offsets.shape[1] - 1)
    wobble_run = wobble_rise = 0.0
    for nodes in offsets:
        for node in range(1, len(nodes)):
            wobble_run = max(wobble_run, abs(nodes[node, 0] - nodes[node - 1, 0]) / span)
            wobble_rise = max(wobble_rise, abs(nodes[node, 1] - nodes[node - 1, 1]) / span)
    if not least_run - wobble_run > 1 / MAX_MAGNIFICATION:
        return 0, 0
    # Within a vector, y may vary by one row in the first pass, and x by the vector's length in the second.
    slope = SLOPE_MARGIN * (most_rise + wobble_rise) / (least_run - wobble_run)
    run = SLOPE_MARGIN * (most_run + wobble_run)
    return int(min(1 + 1 / slope, lanes[0])), int(min(1 + (lanes[1] - 1) / run, lanes[1]))


@compiled
def resample(
    source: Flat,
    target: Flat,
    matrix: Array,
    offsets: Array,
    taps: tuple[int, ...],
    peak: np.float32,
    advance: tuple[int, int],
) -> None:
    """Fill `target` from `source`. `advance` is what `advances` returned, and must not be 0."""
    samples, stride, width, height = source
    results, _, columns, rows = target
    row_starts = padded_row_starts(stride, height)
    # One row's scratch is used for all of them, so that it stays in the processor's cache between the passes.
    line = np.zeros(width + 2 * PAD_SAMPLES + LANES, f32)
    finished = np.empty(columns + LANES, results.dtype)
    xs, x_deltas, _ = x_band = new_band(columns)
    ys, y_deltas, _ = y_band = new_band(width)

    for above, below, stop in bands(matrix, offsets, columns, rows):
        trace_band(matrix, offsets, above, below, (columns, rows), x_band, y_band, by_column=True)
        first, last = crossed_columns(x_band, columns, width)
        starts = np.arange(first, last + 1, advance[0])  # The first pass's vectors begin at these columns.
        middles, middle_deltas = at_middles(ys, starts, advance[0]), at_middles(y_deltas, starts, advance[0])
        tops = np.empty(len(starts), np.int32)
        for row in range(above, stop):
            rows_down = f32(row - above)
            _find_tops(middles, middle_deltas, rows_down, taps, height, tops)
            _first_pass(samples, row_starts, width, starts, tops, ys, y_deltas, rows_down, taps, line)
            for i in range(0, columns, advance[1]):
                _horizontal_vector(line, f32(width + PAD_SAMPLES), xs, x_deltas, rows_down, i, taps, peak, finished)
            copy_row(finished, target, row)


@inner
def padded_row_starts(stride: int, height: int) -> Array:
    """Where each row begins, from PAD_SAMPLES above the first. Looked up here, the edges repeat without a test."""
    row_starts = np.empty(height + 2 * PAD_SAMPLES + 1 + PREFETCH_ROWS, np.int64)
    for row in range(len(row_starts)):
        row_starts[row] = min(max(row - PAD_SAMPLES, 0), height - 1) * stride
    return row_starts


@inner
def crossed_columns(x_band: Band, columns: int, width: int) -> tuple[int, int]:
    """The first and the last of the source's columns that a band's rows need."""
    xs, _, next_xs = x_band
    first = _within(min(xs[0], next_xs[0]) - PAD_SAMPLES, width - 1)
    return first, _within(max(xs[columns - 1], next_xs[columns - 1]) + PAD_SAMPLES, width - 1)


@inner
def _within(value: float, highest: int) -> int:
    """The floor of a value, clipped to the range from 0 to `highest`."""
    return int(min(value, highest)) if value > 0 else 0


@inner
def at_middles(values: Array, starts: Array, advance: int) -> Array:
    """For each vector, the mean of the values in its first lane and in its last valid lane."""
    found = np.empty(len(starts), values.dtype)
    for i, start in enumerate(starts):
        found[i] = (values[start] + values[start + advance - 1]) / 2
    return found


@inner
def _find_tops(
    middles: Array, row_deltas: Array, rows_down: np.float32, taps: tuple[int, ...], height: int, tops: Array
) -> None:
    """Fill `tops` with the first row that each vector reads, as an index into `row_starts`.

    This is a separate loop so that the first pass's loads do not have to wait for it.
    """
    for i in range(len(tops)):
        top = middles[i] + rows_down * row_deltas[i] + f32(PAD_SAMPLES + taps[0] - 0.5)
        tops[i] = np.int32(min(top, f32(height + PAD_SAMPLES)) if top > 0 else f32(0))


@inner
def _first_pass(
    samples: Array,
    row_starts: Array,
    width: int,
    starts: Array,
    tops: Array,
    ys: Array,
    row_deltas: Array,
    rows_down: np.float32,
    taps: tuple[int, ...],
    line: Array,
) -> None:
    """Fill `line` with the source's value in each column where the output row crosses it, and pad its ends."""
    spare = len(line) - LANES
    for i in range(len(starts)):
        column, top = starts[i], np.int64(tops[i])
        floor = f32(np.int32(top - PAD_SAMPLES - taps[0]))
        if column + LANES <= width:
            _vertical_vector(
                samples, row_starts, top, floor, ys, row_deltas, rows_down, column, taps, line, PAD_SAMPLES + column
            )
        else:  # The vector would read past the source, so it is moved back, and only its new lanes are kept.
            _vertical_vector(
                samples, row_starts, top, floor, ys, row_deltas, rows_down, width - LANES, taps, line, spare
            )
            for back in range(1, width - column + 1):
                line[u64(PAD_SAMPLES + width - back)] = line[u64(len(line) - back)]
    for i in range(PAD_SAMPLES):
        line[i], line[PAD_SAMPLES + width + i] = line[PAD_SAMPLES], line[PAD_SAMPLES + width - 1]


@vectorized
def _vertical_vector(
    samples: Memory,
    row_starts: Memory,
    top: Value,
    floor: Lanes,
    ys: Memory,
    row_deltas: Memory,
    rows_down: Lanes,
    column: Value,
    taps: int,
    line: Memory,
    index: Value,
) -> None:
    """Compute one vector of the first pass.

    Its y lies between `floor` and two rows further down, so one more row is read than any single lane needs.
    """
    t = (ys.load(column) + rows_down * row_deltas.load(column) - floor).clip(0.0, 2.0)
    rows = [samples.after(row_starts.item(top, tap)).load(column) for tap in range(taps + 1)]
    samples.after(row_starts.item(top, taps + PREFETCH_ROWS)).prefetch(column)
    is_upper = t < 1.0
    chosen = [is_upper.choose(upper, lower) for upper, lower in pairwise(rows)]
    line.store(index, filters.blend(chosen, filters.weights(taps, is_upper.choose(t, t - 1.0))))


@vectorized
def _horizontal_vector(
    line: Memory,
    last: Lanes,
    xs: Memory,
    row_deltas: Memory,
    rows_down: Lanes,
    index: Value,
    taps: int,
    peak: Lanes,
    finished: Memory,
) -> None:
    """Compute one vector of the second pass."""
    x = xs.load(index) + rows_down * row_deltas.load(index)
    first_tap, fraction = filters.first_tap(x, taps, last)
    samples = line.gather_nearby(first_tap, taps)
    finished.store(index, filters.blend(samples, filters.weights(taps, fraction)), peak)
