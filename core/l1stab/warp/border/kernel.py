"""`mixing.mix` in one call that frees the interpreter, and with no large temporaries."""

from collections.abc import Callable
from functools import cache, partial

import numba
import numpy as np
from llvmlite.ir import Value

from ...types import Array
from ..kernel.compiling import compiled_loosely, f32, flat, has_rows, u64
from ..kernel.lanes import LANES, Lanes, Memory, vectorized
from .aligning import FEATHER
from .cells import FAINT
from .choosing import MOST
from .donors import DEPTH, WEIGHT
from .mixing import ENOUGH, TRACE, Mix
from .tiles import interpolation

LIFT = WEIGHT + 1  # which joins a donor's fields here
FIELDS = LIFT + 1
AROUND = 9  # a cell and its neighbours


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
        _padded_weights(job.tiles.size),
        (job.places - (area[:2] + (area[2:] - 1) / 2)).astype(np.float32),
        np.array([*area[2:] / 2, job.blend, job.streak, job.white, FEATHER, ENOUGH, TRACE], np.float32),
        samples,
        np.array([layout for _, *layout in flats]),
        fields,
        np.array([donor.has_say for donor in job.donors]),
        np.array([donor.gains[job.plane] for donor in job.donors], np.float32),
    )


@cache
def _padded_weights(size: tuple[int, int]) -> Array:
    weights = interpolation(*size)
    return np.ascontiguousarray(np.pad(weights, ((0, 0), (0, -weights.shape[1] % LANES))))


@compiled_loosely
def _mix(
    target: Array,
    cells: Array,
    tile_size: tuple[int, int],
    weights: Array,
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
    count, room = width * height, weights.shape[1]  # a tile is taken as one line, since its rows are short
    left_over = np.empty((cells.shape[1], count), np.float32)
    total, mass = np.empty(room, np.float32), np.empty(room, np.float32)  # of weighted values, and of weights
    xs, ys, values = np.empty(room, np.float32), np.empty(room, np.float32), np.zeros(count, np.float32)
    around = np.empty((FIELDS, AROUND), np.float32)
    for tile in range(cells.shape[1]):
        row, column = cells[0, tile], cells[1, tile]
        total[:], mass[:] = 0, 0
        for donor in range(len(gains)):
            if has_say[donor, tile]:
                _collect(fields[donor], row, column, around)
                stride, columns, rows = layouts[donor]
                image = samples[donor], np.int32(stride), f32(columns - 1), f32(rows - 1)
                for i in range(0, room, LANES):
                    _add(around, weights, room, i, image, gains[donor], f32(1) / feather, total, mass)

        _collect(from_centre, row, column, around)
        for i in range(0, room, LANES):
            _places(around, weights, room, i, xs, ys)
        part = target[(row - 1) * height : row * height, (column - 1) * width : column * width]
        for y in range(part.shape[0]):
            for x in range(part.shape[1]):
                values[u64(y * width + x)] = part[y, x]
        for i in range(count):
            depth = min(half_width - abs(xs[i]), half_height - abs(ys[i]))
            earned = min(mass[i] / (mass[i] + f32(1)) * (f32(1) + f32(1) / enough), f32(1))
            left_over[tile, i] = rest = (f32(1) - earned) * _unit(-depth / streak)
            change = (total[i] - mass[i] * values[i]) / (mass[i] + f32(FAINT))
            value = values[i] + _unit(f32(1) - depth / blend) * earned / max(f32(1) - rest, trace) * change
            values[i] = min(max(value + f32(0.5), f32(0)), white)
        for y in range(part.shape[0]):
            for x in range(part.shape[1]):
                part[y, x] = np.int32(values[u64(y * width + x)])
    return left_over


@numba.njit(inline="always")
def _unit(value: np.float32) -> np.float32:
    return min(max(value, f32(0)), f32(1))


@compiled_loosely
def _collect(fields: Array, row: int, column: int, around: Array) -> None:
    """Each field's values at a cell and its neighbours, in the order of `tiles.interpolation`."""
    for field in range(fields.shape[2]):
        for cell in range(AROUND):
            around[field, cell] = fields[row - 1 + cell // 3, column - 1 + cell % 3, field]


def _interpolated(around: Memory, weights: Memory, room: Value, index: Value, fields: int) -> list[Lanes]:
    """The first so many fields, at a vector of a tile's samples."""
    shares = []
    for _ in range(AROUND):
        shares.append(weights.load(index))
        weights = weights.after(room)
    terms = (
        [share * around.spread(AROUND * field + cell) for cell, share in enumerate(shares)] for field in range(fields)
    )
    return [sum(rest, first) for first, *rest in terms]


@vectorized
def _places(around: Memory, weights: Memory, room: Value, index: Value, xs: Memory, ys: Memory) -> None:
    x, y = _interpolated(around, weights, room, index, DEPTH)
    xs.store(index, x)
    ys.store(index, y)


@vectorized
def _add(
    around: Memory,
    weights: Memory,
    room: Value,
    index: Value,
    image: tuple[Memory, Lanes, Lanes, Lanes],
    gain: Lanes,
    steepness: Lanes,
    total: Memory,
    mass: Memory,
) -> None:
    """One donor's part in a vector of a tile's samples."""
    samples, stride, last_x, last_y = image
    x, y, depth, weight, lift = _interpolated(around, weights, room, index, FIELDS)
    left, top = x.clip(0.0, last_x - 1.0).split()[0], y.clip(0.0, last_y - 1.0).split()[0]
    across, down = (x - left.as_floats()).clip(0.0, 1.0), (y - top.as_floats()).clip(0.0, 1.0)
    starts = top.times_plus(stride, left)
    rows = samples.gather(starts, 2), samples.after(stride.first()).gather(starts, 2)
    above, below = (first + across * (second - first) for first, second in rows)
    value = (above + down * (below - above)) * gain + lift
    inside = (depth * steepness).clip(0.0, 1.0)
    weight = weight * inside * inside
    total.store(index, total.load(index) + weight * value)
    mass.store(index, mass.load(index) + weight)
