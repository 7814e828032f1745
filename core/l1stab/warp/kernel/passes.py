"""Resampling in two passes, for rows that stay nearly level.

An output row is a line in the source. The first pass interpolates down every source column, at the place where that
line crosses it. The second interpolates along the result. In both, the taps of neighbouring samples lie side by side in
memory, so they can be loaded as vectors. The passes run in floats, or with `fixed_passes` in fixed point.
"""

from itertools import pairwise

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import Flat, compiled, copy_row, f32, inlined, inner, u64
from ...jit.lanes import LANES, Lanes, Memory, vectorized
from ...types import Array
from . import filters, fixed_passes
from .filters import PAD_SAMPLES
from .fixed_lanes import FIXED_LANES, load
from .fixed_passes import LINE_PAD_SAMPLES
from .tracing import SPARE_SAMPLES, Band, bands, mapped, new_band, trace_band

MAX_SLOPE = 0.1  # Beyond this slope, the sheared footprint of two passes begins to differ from a square one.
MAX_MAGNIFICATION = 8  # This keeps the wobble's nodes apart in the source, since slopes are taken between them.
PREFETCH_ROWS = 3  # The source is prefetched this far below the rows in use, which the processor does not predict.
# The slopes at the corners are multiplied by this, for what perspective and rounding add between them.
SLOPE_MARGIN = 1.02
LINE_EXTRA_SAMPLES = 2 * LINE_PAD_SAMPLES + SPARE_SAMPLES  # The line is this much longer than a row of the source.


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
    float_line: Array | None,
    fixed_line: Array | None,
) -> None:
    """Fill `target` from `source`. `advance` is what `advances` returned, and must not be 0.

    A line is room for the first pass's result. All rows use it, so that it stays in the processor's cache. One line is
    given, which chooses the arithmetic. The other is None, and numba leaves out the branches that need it.
    """
    samples, stride, width, height = source
    results, _, columns, rows = target
    row_starts = _padded_row_starts(stride, height)
    finished = np.empty(columns + SPARE_SAMPLES, results.dtype)
    x_band, y_band = new_band(columns), new_band(width)

    for above, below, stop in bands(matrix, offsets, columns, rows):
        trace_band(matrix, offsets, above, below, (columns, rows), x_band, y_band, by_column=True)
        starts = _crossed_columns(x_band, columns, width, advance[0])  # The first pass's vectors begin at these.
        middles, middle_deltas = _at_middles(y_band[0], starts, advance[0]), _at_middles(y_band[1], starts, advance[0])
        tops = np.empty(len(starts), np.int32)
        if fixed_line is not None:
            line, lanes = fixed_line, FIXED_LANES
            origin = (above + stop) // 2  # The deltas' rounding adds up from this row, so it goes half as far.
            xs, halves = fixed_passes.columns_of(x_band, origin - above, advance[1])
            ys = fixed_passes.rows_of(y_band, origin - above)
        if float_line is not None:
            line, lanes, origin = float_line, LANES, above
            xs, ys = x_band[:2], y_band[:2]
        for row in range(above, stop):
            down = np.int32(row - origin)
            _find_tops(middles, middle_deltas, f32(row - above), taps, height, tops)
            _first_pass(samples, row_starts, width, lanes, starts, tops, ys, down, taps, line)
            if fixed_line is not None:
                fixed_passes.second_pass(line, width, xs, halves, down, taps, advance[1], columns, finished)
            if float_line is not None:
                for i in range(0, columns, advance[1]):
                    _horizontal_vector(line, f32(width + LINE_PAD_SAMPLES), xs, down, i, taps, peak, finished)
            copy_row(finished, target, row)


@inner
def _padded_row_starts(stride: int, height: int) -> Array:
    """Where each row begins, from PAD_SAMPLES above the first. Looked up here, the edges repeat without a test."""
    row_starts = np.empty(height + 2 * PAD_SAMPLES + 1 + PREFETCH_ROWS, np.int64)
    for row in range(len(row_starts)):
        row_starts[row] = min(max(row - PAD_SAMPLES, 0), height - 1) * stride
    return row_starts


@inner
def _crossed_columns(x_band: Band, columns: int, width: int, advance: int) -> Array:
    """One in `advance` of the source's columns that a band's rows need."""
    xs, _, next_xs = x_band
    first = _within(min(xs[0], next_xs[0]) - PAD_SAMPLES, width - 1)
    last = _within(max(xs[columns - 1], next_xs[columns - 1]) + PAD_SAMPLES, width - 1)
    return np.arange(first, last + 1, advance)


@inner
def _within(value: float, highest: int) -> int:
    """The floor of a value, clipped to the range from 0 to `highest`."""
    return int(min(value, highest)) if value > 0 else 0


@inner
def _at_middles(values: Array, starts: Array, advance: int) -> Array:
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


@inlined
def _first_pass(
    samples: Array,
    row_starts: Array,
    width: int,
    lanes: int,
    starts: Array,
    tops: Array,
    ys: tuple[Array, Array],
    down: np.int32,
    taps: tuple[int, ...],
    line: Array,
) -> None:
    """Fill `line` with the source's value in each column where the output row crosses it, and pad its ends."""
    for i in range(u64(len(starts))):
        column, top = starts[i], np.int64(tops[i])
        floor = np.int32(top - PAD_SAMPLES - taps[0])
        if column + lanes <= width:
            _vertical_vector(samples, row_starts, top, floor, ys, down, column, taps, line, LINE_PAD_SAMPLES + column)
        else:  # The vector would read past the source, so it is moved back, and only its new lanes are kept.
            _vertical_vector(samples, row_starts, top, floor, ys, down, width - lanes, taps, line, len(line) - lanes)
            for back in range(1, width - column + 1):
                line[u64(LINE_PAD_SAMPLES + width - back)] = line[u64(len(line) - back)]
    left_end, right_end = line[LINE_PAD_SAMPLES], line[u64(LINE_PAD_SAMPLES + width - 1)]
    for i in range(LINE_PAD_SAMPLES):
        line[i], line[u64(LINE_PAD_SAMPLES + width + i)] = left_end, right_end


@vectorized
def _vertical_vector(
    samples: Memory,
    row_starts: Memory,
    top: Value,
    floor: Lanes,
    ys: list[Memory],
    down: Lanes,
    column: Value,
    taps: int,
    line: Memory,
    index: Value,
) -> None:
    """Compute one vector of the first pass. `ys` are the places in a band's row, and their change from row to row.

    Its y lies between `floor` and two rows further down, so one more row is read than any single lane needs.
    """
    rows, first_samples = [row_starts.item(top, tap) for tap in range(taps + 1)], samples.after(column)
    first_samples.prefetch(row_starts.item(top, taps + PREFETCH_ROWS))
    if line.is_float:
        t = (ys[0].load(column) + down.as_floats() * ys[1].load(column) - floor.as_floats()).clip(0.0, 2.0)
        is_upper = t < 1.0
        chosen = [is_upper.choose(*pair) for pair in pairwise(first_samples.load(row) for row in rows)]
        line.store(index, filters.blend(chosen, filters.weights(taps, is_upper.choose(t, t - 1.0))))
    else:
        y = load(ys[0], column).advanced(load(ys[1], column), down.first())
        pairs = pairwise(load(first_samples, row) for row in rows)
        levels = [y.choose_by_floor(floor.first(), *pair).as_samples() for pair in pairs]
        line.store_unconverted(index, filters.blend(levels, filters.weights(taps, y.fractions())).value)


@vectorized
def _horizontal_vector(
    line: Memory, last: Lanes, xs: list[Memory], down: Lanes, index: Value, taps: int, peak: Lanes, finished: Memory
) -> None:
    """Compute one vector of the second pass in floats."""
    x = xs[0].load(index) + down.as_floats() * xs[1].load(index)
    first_tap, fraction = filters.first_tap(x, taps, LINE_PAD_SAMPLES, last)
    samples = line.gather_nearby(first_tap, taps)
    finished.store(index, filters.blend(samples, filters.weights(taps, fraction)), peak)
