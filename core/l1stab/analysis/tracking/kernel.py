"""A compiled form of OpenCV's pyramidal Lucas-Kanade tracker, which takes about a third of its time.

OpenCV differentiates the whole picture, and this differentiates only the windows. A window is made of square tiles, and
each row of a tile is one vector.
"""

import math
from itertools import pairwise

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import compiled, f32, u64
from ...jit.lanes import Lanes, Memory, vectorized
from ...types import Array

TILE_PX = 8  # A window's side is a multiple of this.
TILE_AREA = TILE_PX * TILE_PX
REACH_PX = 2  # The interpolation and the gradient together read this far beyond a window.
SWING_PX = 0.01  # Two steps that cancel to within this swing about the answer, which lies halfway.
EIGENVALUE_UNIT = 1024  # OpenCV's eigenvalues are in this many squared levels per pixel.
SCHARR_SIDE, SCHARR_MIDDLE = 3 / 32, 10 / 32  # Scharr's weights across the direction of a gradient.

# An image inside a mirrored margin, as one run of samples; and its stride, its width, its height and that margin.
Padded = tuple[Array, int, int, int, int]
Sums = tuple[float, float, float]
Limits = tuple[int, float, float]  # The most iterations, the precision in pixels, and the least eigenvalue.


def flow(
    first: Array,
    second: Array,
    points: Array,
    guess: Array,
    window: int,
    levels: int,
    precision: float,
    iterations: int,
    least_eigenvalue: float,
) -> tuple[Array, Array]:
    """Do as `lucas_kanade.flow` does, for two 8-bit images of one size."""
    assert first.shape == second.shape and window % TILE_PX == 0
    # Numba compiles again for each new layout or type of an argument, so these are always given the same.
    first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
    points, found = np.array(points, f32, order="C"), np.array(guess, f32, order="C")
    differences = np.empty(len(points), f32)
    limits = iterations, precision, least_eigenvalue * EIGENVALUE_UNIT
    _through_pyramid(first, second, points, window, levels, limits, found, differences)
    return found, differences


@compiled
def _through_pyramid(
    first: Array,
    second: Array,
    points: Array,
    window: int,
    levels: int,
    limits: Limits,
    found: Array,
    differences: Array,
) -> None:
    """Improve the guesses in `found`, from the smallest level to the images themselves."""
    pyramid = [(_padded(first, window + REACH_PX), _padded(second, window + REACH_PX))]
    while len(pyramid) <= levels and (min(first.shape) + 1) // 2 > window:
        first, second = _halved(pyramid[-1][0]), _halved(pyramid[-1][1])
        pyramid.append((_padded(first, window + REACH_PX), _padded(second, window + REACH_PX)))

    template, sums, middle = np.empty(3 * window * window, f32), np.empty(3, f32), (window - 1) / 2
    for level in range(len(pyramid) - 1, -1, -1):
        (origin, target), scale = pyramid[level], float(1 << level)
        inside = _inside(origin[2], origin[4]), _inside(origin[3], origin[4])
        for i in range(len(points)):
            differences[i] = np.inf
            x, y = points[i, 0] / scale - middle, points[i, 1] / scale - middle
            if _overlaps(origin, window, x, y):
                tensor = _take_template(origin, inside, window, x, y, template, sums)
                x, y = found[i, 0] / scale - middle, found[i, 1] / scale - middle
                x, y, differences[i] = _settle(target, window, template, tensor, x, y, limits, sums)
                found[i, 0], found[i, 1] = (x + middle) * scale, (y + middle) * scale


@compiled
def _settle(
    image: Padded,
    window: int,
    template: Array,
    tensor: Sums,
    x: float,
    y: float,
    limits: Limits,
    sums: Array,
) -> tuple[float, float, float]:
    """Move a window's corner by Gauss-Newton steps. Give its place, and its mean difference from the template."""
    (xx, xy, yy), (iterations, precision, least_eigenvalue) = tensor, limits
    if xx + yy - math.sqrt((xx - yy) * (xx - yy) + 4 * xy * xy) <= 2 * window * window * least_eigenvalue:
        return x, y, np.inf
    determinant, last_dx, last_dy, difference = xx * yy - xy * xy, np.inf, np.inf, np.inf
    for _ in range(iterations):
        if not _overlaps(image, window, x, y):
            return x, y, np.inf
        along_x, along_y, difference = _compare(image, window, x, y, template, sums)
        dx, dy = (xy * along_y - yy * along_x) / determinant, (xy * along_x - xx * along_y) / determinant
        x, y = x + dx, y + dy
        if dx * dx + dy * dy <= precision * precision:
            break
        if abs(dx + last_dx) < SWING_PX and abs(dy + last_dy) < SWING_PX:
            x, y = x - dx / 2, y - dy / 2
            break
        last_dx, last_dy = dx, dy
    return x, y, difference / (window * window)


@compiled
def _overlaps(image: Padded, window: int, x: float, y: float) -> bool:
    """Whether a window with this corner reaches the image. It can then be read without leaving the margin."""
    return -window <= x < image[2] and -window <= y < image[3]


@compiled
def _take_template(
    image: Padded, inside: tuple[Array, Array], window: int, x: float, y: float, template: Array, sums: Array
) -> Sums:
    """Store the samples and gradients of the window with this corner, and give its structure tensor."""
    samples, stride, _, _, margin = image
    left, top = math.floor(x), math.floor(y)
    fractions, stored = (f32(x - left), f32(y - top)), 0
    sums[0] = sums[1] = sums[2] = 0
    for row in range(margin + top, margin + top + window, TILE_PX):
        for column in range(margin + left, margin + left + window, TILE_PX):
            start = (row - 1) * stride + column - 1
            _take_tile(samples, start, stride, fractions, inside, column, row, template, stored, sums)
            stored += 3 * TILE_AREA
    return float(sums[0]), float(sums[1]), float(sums[2])


@compiled
def _compare(image: Padded, window: int, x: float, y: float, template: Array, sums: Array) -> Sums:
    """The sums of a window's differences from the template: times each of its gradients, and by their sizes."""
    samples, stride, _, _, margin = image
    left, top = math.floor(x), math.floor(y)
    fractions, stored = (f32(x - left), f32(y - top)), 0
    sums[0] = sums[1] = sums[2] = 0
    for row in range(margin + top, margin + top + window, TILE_PX):
        for column in range(margin + left, margin + left + window, TILE_PX):
            _compare_tile(samples, row * stride + column, stride, fractions, template, stored, sums)
            stored += 3 * TILE_AREA
    return float(sums[0]), float(sums[1]), float(sums[2])


@vectorized
def _take_tile(
    samples: Memory,
    start: Value,
    stride: Value,
    fractions: list[Lanes],
    inside: list[Memory],
    column: Value,
    row: Value,
    template: Memory,
    stored: Value,
    sums: Memory,
) -> None:
    """Do one tile of `_take_template`. `start` is one pixel above the tile and one to its left."""
    across, down = (fraction.resized(TILE_PX) for fraction in fractions)
    lefts, middles, rights = (_rows(samples, start, stride, shift, TILE_PX + 2, across, down) for shift in range(3))
    differences = [right - left for left, right in zip(lefts, rights, strict=True)]
    means = list(map(_scharr_mean, lefts, middles, rights))
    # The mirrored margin moves against the picture, so its gradients count for nothing.
    columns_inside = _between(inside[0].load(column, 0, TILE_PX), inside[0].load(column, 1, TILE_PX), across)
    rows_inside = [inside[1].after(row).broadcast(line, TILE_PX) for line in range(TILE_PX + 1)]
    products = []
    for line in range(TILE_PX):
        weight = columns_inside * _between(rows_inside[line], rows_inside[line + 1], down)
        dx, dy = weight * _scharr_mean(*differences[line : line + 3]), weight * (means[line + 2] - means[line])
        for part, values in enumerate((middles[line + 1], dx, dy)):
            template.store_unconverted(stored, values.value, part * TILE_AREA + line * TILE_PX)
        products.append((dx * dx, dx * dy, dy * dy))
    _add_totals(sums, products)


@vectorized
def _compare_tile(
    samples: Memory, start: Value, stride: Value, fractions: list[Lanes], template: Memory, stored: Value, sums: Memory
) -> None:
    """Do one tile of `_compare`."""
    across, down = (fraction.resized(TILE_PX) for fraction in fractions)
    products = []
    for line, values in enumerate(_rows(samples, start, stride, 0, TILE_PX, across, down)):
        wanted, dx, dy = (template.load(stored, part * TILE_AREA + line * TILE_PX, TILE_PX) for part in range(3))
        difference = values - wanted
        products.append((difference * dx, difference * dy, abs(difference)))
    _add_totals(sums, products)


def _rows(
    samples: Memory, start: Value, stride: Value, shift: int, count: int, across: Lanes, down: Lanes
) -> list[Lanes]:
    """So many rows of a tile, interpolated bilinearly. They begin `shift` samples after `start`."""
    rows = []
    for _ in range(count + 1):
        rows.append(_between(samples.load(start, shift, TILE_PX), samples.load(start, shift + 1, TILE_PX), across))
        samples = samples.after(stride)
    return [_between(upper, lower, down) for upper, lower in pairwise(rows)]


def _between(first: Lanes, second: Lanes, share: Lanes) -> Lanes:
    return first + share * (second - first)


def _scharr_mean(before: Lanes, middle: Lanes, after: Lanes) -> Lanes:
    return SCHARR_SIDE * (before + after) + SCHARR_MIDDLE * middle


def _add_totals(sums: Memory, rows: list[tuple[Lanes, Lanes, Lanes]]) -> None:
    for offset, (first, *others) in enumerate(zip(*rows, strict=True)):
        sums.add_total(offset, sum(others, first))


@compiled
def _inside(length: int, margin: int) -> Array:
    """For each sample along one side of a padded image, 1 if it belongs to the image and 0 if not."""
    inside = np.empty(length + 2 * margin, f32)
    for i in range(len(inside)):
        inside[i] = margin <= i < margin + length
    return inside


@compiled
def _padded(image: Array, margin: int) -> Padded:
    height, width = image.shape
    stride = width + 2 * margin
    samples, sources = np.empty(stride * (height + 2 * margin), np.uint8), np.empty(stride, u64)
    for column in range(stride):
        sources[column] = _mirrored(column - margin, width)
    for row in range(height + 2 * margin):
        line, start = image[_mirrored(row - margin, height)], u64(row * stride)
        for i in range(u64(width)):
            samples[start + u64(margin) + i] = line[i]
        for left in range(u64(margin)):
            right = left + u64(margin + width)
            samples[start + left], samples[start + right] = line[sources[left]], line[sources[right]]
    return samples, stride, width, height, margin


@compiled
def _mirrored(index: int, length: int) -> int:
    """The sample that an index stands for, if the image is mirrored about its first sample and its last."""
    while not 0 <= index < length:
        index = -index if index < 0 else max(2 * length - 2, 1) - index
    return index


@compiled
def _halved(image: Padded) -> Array:
    """The next level of a Gaussian pyramid, as `cv2.pyrDown` makes it."""
    samples, stride, width, height, margin = image
    half, line = np.empty(((height + 1) // 2, (width + 1) // 2), np.uint8), np.empty(stride, np.int32)
    for row in range(len(half)):
        start = u64((margin + 2 * row - 2) * stride)
        for i in range(u64(stride)):
            line[i] = _binomial_sum(samples, start + i, u64(stride))
        for i in range(u64(half.shape[1])):
            half[row, i] = (_binomial_sum(line, u64(margin - 2) + i + i, u64(1)) + 128) >> 8
    return half


@compiled
def _binomial_sum(values: Array, first: np.uint64, step: np.uint64) -> int:
    """The sum of five values, weighted by 1, 4, 6, 4 and 1."""
    middle = first + step + step
    outer, inner = values[first] + values[middle + step + step], values[first + step] + values[middle + step]
    return outer + 4 * inner + 6 * values[middle]
