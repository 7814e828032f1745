"""Resampling in one pass, for any mapping.

Each sample fetches its own taps, which is several times slower than the two passes of `passes`.
"""

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import Flat, compiled, copy_row, f32
from ...jit.lanes import LANES, Lanes, Memory, vectorized
from ...types import Array
from . import filters
from .filters import PAD_SAMPLES
from .tracing import bands, new_band, trace_band


@compiled
def resample(
    padded: Flat, target: Flat, matrix: Array, offsets: Array, taps: tuple[int, ...], peak: np.float32
) -> None:
    """Fill `target` from `padded`, which is the source with PAD_SAMPLES more on each side."""
    samples, stride, width, height = padded
    results, _, columns, rows = target
    last_x, last_y = f32(width - PAD_SAMPLES), f32(height - PAD_SAMPLES)  # A first tap may lie no further than this.
    finished = np.empty(columns + LANES, results.dtype)
    xs, x_deltas, _ = x_band = new_band(columns)
    ys, y_deltas, _ = y_band = new_band(columns)

    for above, below, stop in bands(matrix, offsets, columns, rows):
        trace_band(matrix, offsets, above, below, (columns, rows), x_band, y_band, by_column=False)
        for row in range(above, stop):
            rows_down = f32(row - above)
            for i in range(0, columns, LANES):
                places = (xs, x_deltas, last_x), (ys, y_deltas, last_y)
                _sample(samples, np.int32(stride), places, rows_down, i, taps, peak, finished)
            copy_row(finished, target, row)


@vectorized
def _sample(
    samples: Memory,
    stride: Lanes,
    places: list[tuple[Memory, Memory, Lanes]],
    rows_down: Lanes,
    index: Value,
    taps: int,
    peak: Lanes,
    finished: Memory,
) -> None:
    """Compute one vector of the output row."""
    first_taps, shares = [], []
    for values, row_deltas, last in places:
        place = values.load(index) + rows_down * row_deltas.load(index)
        first_tap, fraction = filters.first_tap(place, taps, PAD_SAMPLES, last)
        first_taps.append(first_tap)
        shares.append(filters.weights(taps, fraction))
    (column, row), (across, down) = first_taps, shares
    starts, lines = row.times_plus(stride, column), []
    for _ in range(taps):
        lines.append(filters.blend(samples.gather(starts, taps), across))
        samples = samples.after(stride.first())
    finished.store(index, filters.blend(lines, down), peak)
