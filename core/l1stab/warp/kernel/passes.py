"""Resampling in two passes, for rows that stay nearly level.

An output row is a line in the source. The first pass samples every source column where that line crosses it, and the
second samples along the result. In both, the taps of neighbouring samples lie side by side, so none is fetched alone.
"""

from itertools import pairwise

import numpy as np
from llvmlite.ir import Value

from ...types import Array
from . import filters
from .compiling import Flat, compiled, copy_row, f32, u64
from .filters import PAD
from .lanes import LANES, Lanes, Memory, vectorized
from .tracing import bands, mapped, new_band, trace_band

STEEPEST = 0.1  # beyond this slope, the sheared footprint of two passes begins to differ from a square one
MOST_MAGNIFIED = 8  # times, along a row; keeps the nodes apart in the source, since slopes are taken between them
FORESIGHT = 3  # rows below those in use that are fetched into the cache, since the processor does not foresee them
SLACK = 1.02  # on the slopes at the corners, for what perspective and rounding add between them


@compiled
def advances(matrix: Array, offsets: Array, size: tuple[int, int], width: int, overhang: float) -> tuple[int, int]:
    """How many lanes of a vector come out right, in the first pass and in the second.

    Both are 0 unless rows run left to right, nearly level, and no more than `overhang` beyond the source's sides.
    """
    columns, rows = size
    least_run, most_run, most_rise = np.inf, 0.0, 0.0  # in the source, from one sample of a row to the next
    for u in 0, columns - 1:
        for v in 0, rows - 1:
            x, y, depth = mapped(matrix, u, v)
            run, rise = (matrix[0, 0] - x * matrix[2, 0]) / depth, abs((matrix[1, 0] - y * matrix[2, 0]) / depth)
            if not (-overhang <= x <= width - 1 + overhang and rise < STEEPEST * run):
                return 0, 0
            least_run, most_run, most_rise = min(least_run, run), max(most_run, run), max(most_rise, rise)

    span = (columns - 1) / (offsets.shape[1] - 1)
    wobble_run = wobble_rise = 0.0
    for nodes in offsets:
        for node in range(1, len(nodes)):
            wobble_run = max(wobble_run, abs(nodes[node, 0] - nodes[node - 1, 0]) / span)
            wobble_rise = max(wobble_rise, abs(nodes[node, 1] - nodes[node - 1, 1]) / span)
    if not least_run - wobble_run > 1 / MOST_MAGNIFIED:
        return 0, 0
    # The first pass can take a vector whose y varies by one row, and the second one whose x varies by its own length.
    slope = SLACK * (most_rise + wobble_rise) / (least_run - wobble_run)
    return int(min(1 + 1 / slope, LANES)), int(min(1 + (LANES - 1) / (SLACK * (most_run + wobble_run)), LANES))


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
    samples, stride, width, height = source
    results, _, columns, rows = target
    # Rows are looked up in this table, so the top and bottom edges repeat without a test.
    row_starts = np.empty(height + 2 * PAD + 1 + FORESIGHT, np.int64)
    for row in range(len(row_starts)):
        row_starts[row] = min(max(row - PAD, 0), height - 1) * stride
    # One row's scratch is used for all of them, so that it stays in the processor's cache between the passes.
    line = np.zeros(width + 2 * PAD + LANES, f32)
    finished = np.empty(columns + LANES, results.dtype)
    xs, x_paces, next_xs = x_band = new_band(columns)
    ys, y_paces, _ = y_band = new_band(width)

    for above, below, stop in bands(matrix, offsets, columns, rows):
        trace_band(matrix, offsets, above, below, (columns, rows), x_band, y_band, by_column=True)
        first = _within(min(xs[0], next_xs[0]) - PAD, width - 1)
        last = _within(max(xs[columns - 1], next_xs[columns - 1]) + PAD, width - 1)
        starts = np.arange(first, last + 1, advance[0])  # the columns at which the first pass's vectors begin
        middles, middle_paces = _at_middles(ys, starts, advance[0]), _at_middles(y_paces, starts, advance[0])
        tops = np.empty(len(starts), np.int32)
        for row in range(above, stop):
            count = f32(row - above)  # of rows since the key row
            _find_tops(middles, middle_paces, count, taps, height, tops)
            _first_pass(samples, row_starts, width, starts, tops, ys, y_paces, count, taps, line)
            for i in range(0, columns, advance[1]):
                _along(line, f32(width + PAD), xs, x_paces, count, i, taps, peak, finished)
            copy_row(finished, target, row)


@compiled
def _within(value: float, highest: int) -> int:
    """The floor of a value, or the nearer of 0 and `highest`."""
    return int(min(value, highest)) if value > 0 else 0


@compiled
def _at_middles(values: Array, starts: Array, advance: int) -> Array:
    """For each vector, the mean of the values in its first lane and in the last that counts."""
    found = np.empty(len(starts), f32)
    for i, start in enumerate(starts):
        found[i] = (values[start] + values[start + advance - 1]) / 2
    return found


@compiled
def _find_tops(
    middles: Array, paces: Array, count: np.float32, taps: tuple[int, ...], height: int, tops: Array
) -> None:
    """The first row that each vector reads, as its place in `row_starts`. In a loop apart, so that no load waits."""
    for i in range(len(tops)):
        top = middles[i] + count * paces[i] + f32(PAD + taps[0] - 0.5)
        tops[i] = np.int32(min(top, f32(height + PAD)) if top > 0 else f32(0))


@compiled
def _first_pass(
    samples: Array,
    row_starts: Array,
    width: int,
    starts: Array,
    tops: Array,
    ys: Array,
    paces: Array,
    count: np.float32,
    taps: tuple[int, ...],
    line: Array,
) -> None:
    spare = len(line) - LANES
    for i in range(len(starts)):
        column, top = starts[i], np.int64(tops[i])
        floor = f32(np.int32(top - PAD - taps[0]))
        if column + LANES <= width:
            _down(samples, row_starts, top, floor, ys, paces, count, column, taps, line, PAD + column)
        else:  # it would read past the source, so it is moved back, and only its new lanes are kept
            _down(samples, row_starts, top, floor, ys, paces, count, width - LANES, taps, line, spare)
            for back in range(1, width - column + 1):
                line[u64(PAD + width - back)] = line[u64(len(line) - back)]
    for i in range(PAD):
        line[i], line[PAD + width + i] = line[PAD], line[PAD + width - 1]


@vectorized
def _down(
    samples: Memory,
    row_starts: Memory,
    top: Value,
    floor: Lanes,
    ys: Memory,
    paces: Memory,
    count: Lanes,
    column: Value,
    taps: int,
    line: Memory,
    index: Value,
) -> None:
    """One vector of the line. Its y is from `floor` to two rows further, so one more row is read than a lane needs."""
    t = (ys.load(column) + count * paces.load(column) - floor).clip(0.0, 2.0)
    rows = [samples.after(row_starts.item(top, tap)).load(column) for tap in range(taps + 1)]
    samples.after(row_starts.item(top, taps + FORESIGHT)).prefetch(column)
    is_upper = t < 1.0
    chosen = [is_upper.choose(upper, lower) for upper, lower in pairwise(rows)]
    line.store(index, filters.blend(chosen, filters.weights(taps, is_upper.choose(t, t - 1.0))))


@vectorized
def _along(
    line: Memory,
    last: Lanes,
    xs: Memory,
    paces: Memory,
    count: Lanes,
    index: Value,
    taps: int,
    peak: Lanes,
    finished: Memory,
) -> None:
    """One vector of the output."""
    x = xs.load(index) + count * paces.load(index)
    first_tap, fraction = filters.first_tap(x, taps, last)
    samples = line.gather_nearby(first_tap, taps)
    finished.store(index, filters.blend(samples, filters.weights(taps, fraction)), peak)
