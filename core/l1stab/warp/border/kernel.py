"""`mixing.mix` in one call that frees the interpreter, and with no large temporaries."""

from collections.abc import Callable
from functools import partial

import numba
import numpy as np

from ...hints import Array
from ..kernel.compiling import compiled_loosely, f32, flat, has_rows, u64
from .aligning import FEATHER
from .cells import FAINT
from .choosing import MOST
from .lending import DEPTH, WEIGHT, X, Y
from .mixing import ENOUGH, TRACE, Mix

LIFT = WEIGHT + 1  # which joins a donor's fields here
FIELDS = LIFT + 1


def prepare(job: Mix) -> Callable[[], Array] | None:
    """The call that does it, or None for planes that it cannot take. A NaN among floats would spread."""
    images = [source.image for source in job.sources]
    if not images or not all(image.dtype.kind == "u" and has_rows(image) and min(image.shape) > 1 for image in images):
        return None
    if any(image.dtype != job.target.dtype for image in images):
        return None
    fields = np.empty((len(images), *job.cells.shape, FIELDS), np.float32)
    for own, donor, source in zip(fields, job.donors, job.sources, strict=True):
        own[..., :LIFT] = donor.fields
        own[..., :DEPTH] = source.lookup(donor.fields[..., :DEPTH])
        own[..., LIFT] = donor.lifts[..., job.plane]
    flats = [flat(image, writeable=False) for image in images]
    # numba compiles again for each new type of an argument, and a tuple's length is part of that.
    samples = tuple(flats[min(number, len(flats) - 1)][0] for number in range(MOST))
    area = job.cells.area
    return partial(
        _mix,
        job.target,
        np.array(job.tiles.cells),
        job.tiles.size,
        (job.places - (area[:2] + (area[2:] - 1) / 2)).astype(np.float32),
        np.array([*area[2:] / 2, job.blend, job.streak, job.white, FEATHER, ENOUGH, TRACE], np.float32),
        samples,
        np.array([layout for _, *layout in flats]),
        fields,
        np.array([donor.has_say for donor in job.donors]),
        np.array([donor.gains[job.plane] for donor in job.donors], np.float32),
    )


@compiled_loosely
def _mix(
    target: Array,
    cells: Array,
    tile_size: tuple[int, int],
    from_centre: Array,
    numbers: Array,
    samples: tuple[Array, ...],
    layouts: Array,
    fields: Array,
    has_say: Array,
    gains: Array,
) -> Array:
    """Tuned numbers come as arguments, since numba's cache would not notice a change in another file."""
    half_width, half_height, blend, streak, white, feather, enough, trace = numbers
    width, height = tile_size
    left_over = np.zeros((cells.shape[1], height * width), np.float32)
    sums = np.empty((2, height, width), np.float32)  # of weighted values, and of weights
    levels, line = np.empty((3, FIELDS, width), np.float32), np.empty((FIELDS, width), np.float32)
    starts, taps = np.empty(width, np.uint32), np.empty((4, width), np.float32)
    for tile in range(cells.shape[1]):
        row, column = cells[0, tile], cells[1, tile]
        sums[:] = 0
        for donor in range(len(gains)):
            if has_say[donor, tile]:
                _across(fields[donor], row, column, levels)
                _add(sums, levels, samples[donor], layouts[donor], gains[donor], feather, line, starts, taps)

        _across(from_centre, row, column, levels)
        top, left = (row - 1) * height, (column - 1) * width
        for y in range(height):
            _down(levels, y, height, DEPTH, line)
            for x in range(width):
                depth, weight = min(half_width - abs(line[X, x]), half_height - abs(line[Y, x])), sums[1, y, x]
                earned = min(weight / (weight + f32(1)) * (f32(1) + f32(1) / enough), f32(1))
                left_over[tile, y * width + x] = rest = (f32(1) - earned) * _unit(-depth / streak)
                if depth < blend and top + y < target.shape[0] and left + x < target.shape[1]:
                    repeated = f32(target[top + y, left + x])
                    change = (sums[0, y, x] - weight * repeated) / (weight + f32(FAINT))
                    value = repeated + _unit(f32(1) - depth / blend) * earned / max(f32(1) - rest, trace) * change
                    target[top + y, left + x] = np.int32(min(max(value + f32(0.5), f32(0)), white))
    return left_over


@compiled_loosely
def _add(
    sums: Array,
    levels: Array,
    image: Array,
    layout: Array,
    gain: np.float32,
    feather: np.float32,
    line: Array,
    starts: Array,
    taps: Array,
) -> None:
    """One donor's part in one tile. The last three are scratch."""
    stride, last_x, last_y = layout[0], f32(layout[1] - 1), f32(layout[2] - 1)
    _, height, width = sums.shape
    steepness = f32(1) / feather
    for y in range(height):
        _down(levels, y, height, FIELDS, line)
        for i in range(width):
            at_x, at_y = min(max(line[X, i], f32(0)), last_x), min(max(line[Y, i], f32(0)), last_y)
            left, top = np.int32(min(at_x, last_x - f32(1))), np.int32(min(at_y, last_y - f32(1)))
            line[X, i], line[Y, i] = at_x - f32(left), at_y - f32(top)
            starts[i] = top * np.int32(stride) + left
        # As in the warp's own kernel, the loads from computed places get a loop to themselves.
        for i in range(width):
            upper = u64(starts[i])
            lower = upper + u64(stride)
            taps[0, i], taps[1, i] = image[upper], image[upper + u64(1)]
            taps[2, i], taps[3, i] = image[lower], image[lower + u64(1)]
        for i in range(width):
            above = taps[0, i] + line[X, i] * (taps[1, i] - taps[0, i])
            below = taps[2, i] + line[X, i] * (taps[3, i] - taps[2, i])
            value = (above + line[Y, i] * (below - above)) * gain + line[LIFT, i]
            inside = _unit(line[DEPTH, i] * steepness)
            weight = line[WEIGHT, i] * inside * inside
            sums[0, y, i] += weight * value
            sums[1, y, i] += weight


@numba.njit(inline="always")
def _unit(value: np.float32) -> np.float32:
    return min(max(value, f32(0)), f32(1))


@numba.njit(inline="always")
def _across(fields: Array, row: int, column: int, levels: Array) -> None:
    """Interpolate the fields along a tile's width, at the height of its own centre and those above and below."""
    width = levels.shape[2]
    for level in range(3):
        for field in range(fields.shape[2]):
            left, middle, right = fields[row + level - 1, column - 1 : column + 2, field]
            for i in range(width):
                share = (f32(np.int32(i)) + f32(0.5)) / f32(width) - f32(0.5)
                levels[level, field, i] = middle + abs(share) * ((right if share > 0 else left) - middle)


@numba.njit(inline="always")
def _down(levels: Array, y: int, height: int, count: int, line: Array) -> None:
    """And then the first `count` of them at the height of one row."""
    share = f32((y + 0.5) / height - 0.5)
    other = 2 if share > 0 else 0
    for field in range(count):
        for i in range(levels.shape[2]):
            line[field, i] = levels[1, field, i] + abs(share) * (levels[other, field, i] - levels[1, field, i])
