"""A compiled `mixing.mix`. It is one call that releases the GIL, and it makes no large temporary arrays."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import compiled_fastmath, f32, flat, has_rows, inner, u64
from ...jit.lanes import LANES, Lanes, Memory, vectorized
from ...types import Array
from .aligning import FEATHER_CELLS
from .cells import TINY_WEIGHT
from .choosing import MAX_DONORS
from .donors import DEPTH, WEIGHT
from .mixing import FULL_WEIGHT, MIN_DONOR_SHARE, MixJob
from .tiles import interpolation

BIAS = WEIGHT + 1  # Here the plane's bias is appended to a donor's fields.
FIELDS = BIAS + 1
NEIGHBOURHOOD_CELLS = 9  # Values are interpolated from a cell and its eight neighbours.


def prepare(job: MixJob) -> Callable[[], Array] | None:
    """A call that does the job, or None for planes that this kernel cannot take.

    It takes only unsigned integers, since a NaN among floats would spread.
    """
    images = [source.image for source in job.sources]
    if not images or not all(image.dtype.kind == "u" and has_rows(image) and min(image.shape) > 1 for image in images):
        return None
    if any(image.dtype != job.target.dtype for image in images):
        return None
    fields = np.empty((len(images), *job.cells.shape, FIELDS), np.float32)
    for own, donor, source in zip(fields, job.donors, job.sources, strict=True):
        own[..., :BIAS] = donor.fields
        own[..., :DEPTH] = source.lookup(donor.fields[..., :DEPTH])
        own[..., BIAS] = donor.biases[..., job.plane]
    flats = [flat(image, writeable=False) for image in images]
    # Numba compiles again for each new type of an argument. A tuple's length is part of its type, so it is fixed.
    samples = tuple(flats[min(number, len(flats) - 1)][0] for number in range(MAX_DONORS))
    area = job.cells.area
    constants = [*area[2:] / 2, job.blend_px, job.streak_px, job.white]
    return partial(
        _mix,
        job.target,
        np.array(job.tiles.cells),
        job.tiles.size,
        _padded_weights(job.tiles.size),
        (job.places - (area[:2] + (area[2:] - 1) / 2)).astype(np.float32),
        np.array(constants, np.float32),
        samples,
        np.array([layout for _, *layout in flats]),
        fields,
        np.array([donor.contributes for donor in job.donors]),
        np.array([donor.gains[job.plane] for donor in job.donors], np.float32),
    )


@cache
def _padded_weights(size: tuple[int, int]) -> Array:
    weights = interpolation(*size)
    return np.ascontiguousarray(np.pad(weights, ((0, 0), (0, -weights.shape[1] % LANES))))


@compiled_fastmath
def _mix(
    target: Array,
    cells: Array,
    tile_size: tuple[int, int],
    weights: Array,
    from_centre: Array,
    constants: Array,
    samples: tuple[Array, ...],
    layouts: Array,
    fields: Array,
    contributes: Array,
    gains: Array,
) -> Array:
    """Do what `mixing.mix` does, tile by tile."""
    half_width, half_height, blend_px, streak_px, white = constants
    width, height = tile_size
    count, padded_count = width * height, weights.shape[1]  # A tile is handled as one line, since its rows are short.
    blur_shares = np.empty((cells.shape[1], count), np.float32)
    total, total_weight = np.empty(padded_count, np.float32), np.empty(padded_count, np.float32)
    xs, ys, values = np.empty(padded_count, np.float32), np.empty(padded_count, np.float32), np.zeros(count, np.float32)
    around = np.empty((FIELDS, NEIGHBOURHOOD_CELLS), np.float32)
    for tile in range(cells.shape[1]):
        row, column = cells[0, tile], cells[1, tile]
        total[:], total_weight[:] = 0, 0
        for donor in range(len(gains)):
            if contributes[donor, tile]:
                _collect(fields[donor], row, column, around)
                stride, columns, rows = layouts[donor]
                image = samples[donor], np.int32(stride), f32(columns - 1), f32(rows - 1)
                gain, per_feather = gains[donor], f32(1 / FEATHER_CELLS)
                for i in range(0, padded_count, LANES):
                    _add_donor(around, weights, padded_count, i, image, gain, per_feather, total, total_weight)

        _collect(from_centre, row, column, around)
        for i in range(0, padded_count, LANES):
            _places(around, weights, padded_count, i, xs, ys)
        part = target[(row - 1) * height : row * height, (column - 1) * width : column * width]
        for y in range(part.shape[0]):
            for x in range(part.shape[1]):
                values[u64(y * width + x)] = part[y, x]
        for i in range(count):
            depth = min(half_width - abs(xs[i]), half_height - abs(ys[i]))
            donor_share = min(total_weight[i] / (total_weight[i] + f32(1)) * f32(1 + 1 / FULL_WEIGHT), f32(1))
            blur_shares[tile, i] = blur_share = (f32(1) - donor_share) * _clip_to_unit(-depth / streak_px)
            change = (total[i] - total_weight[i] * values[i]) / (total_weight[i] + f32(TINY_WEIGHT))
            border_share = _clip_to_unit(f32(1) - depth / blend_px)
            value = values[i] + border_share * donor_share / max(f32(1) - blur_share, f32(MIN_DONOR_SHARE)) * change
            values[i] = min(max(value + f32(0.5), f32(0)), white)
        for y in range(part.shape[0]):
            for x in range(part.shape[1]):
                part[y, x] = np.int32(values[u64(y * width + x)])
    return blur_shares


@inner
def _clip_to_unit(value: np.float32) -> np.float32:
    return min(max(value, f32(0)), f32(1))


@inner
def _collect(fields: Array, row: int, column: int, around: Array) -> None:
    """Fill `around` with each field's values at a cell and its neighbours, in the order of `tiles.interpolation`."""
    for field in range(fields.shape[2]):
        for cell in range(NEIGHBOURHOOD_CELLS):
            around[field, cell] = fields[row - 1 + cell // 3, column - 1 + cell % 3, field]


def _interpolated(around: Memory, weights: Memory, padded_count: Value, index: Value, fields: int) -> list[Lanes]:
    """The first `fields` fields, interpolated at one vector of a tile's samples."""
    shares = []
    for _ in range(NEIGHBOURHOOD_CELLS):
        shares.append(weights.load(index))
        weights = weights.after(padded_count)
    terms = (
        [share * around.broadcast(NEIGHBOURHOOD_CELLS * field + cell) for cell, share in enumerate(shares)]
        for field in range(fields)
    )
    return [sum(blur_share, first) for first, *blur_share in terms]


@vectorized
def _places(around: Memory, weights: Memory, padded_count: Value, index: Value, xs: Memory, ys: Memory) -> None:
    """Store the x and y of one vector of a tile's samples."""
    x, y = _interpolated(around, weights, padded_count, index, DEPTH)
    xs.store(index, x)
    ys.store(index, y)


@vectorized
def _add_donor(
    around: Memory,
    weights: Memory,
    padded_count: Value,
    index: Value,
    image: tuple[Memory, Lanes, Lanes, Lanes],
    gain: Lanes,
    per_feather: Lanes,
    total: Memory,
    total_weight: Memory,
) -> None:
    """Add one donor's weighted bilinear values, and its weights, to the sums for one vector of a tile's samples."""
    samples, stride, last_x, last_y = image
    x, y, depth, weight, bias = _interpolated(around, weights, padded_count, index, FIELDS)
    left, top = x.clip(0.0, last_x - 1.0).split()[0], y.clip(0.0, last_y - 1.0).split()[0]
    across, down = (x - left.as_floats()).clip(0.0, 1.0), (y - top.as_floats()).clip(0.0, 1.0)
    starts = top.times_plus(stride, left)
    rows = samples.gather(starts, 2), samples.after(stride.first()).gather(starts, 2)
    above, below = (first + across * (second - first) for first, second in rows)
    value = (above + down * (below - above)) * gain + bias
    inside = (depth * per_feather).clip(0.0, 1.0)
    weight = weight * inside * inside
    total.store(index, total.load(index) + weight * value)
    total_weight.store(index, total_weight.load(index) + weight)
