"""A compiled form of OpenCV's pyramidal Lucas-Kanade tracker, which takes about a third of its time.

OpenCV differentiates the whole picture, and this differentiates only the windows. A window is made of square tiles, and
each row of a tile is one vector.
"""

import math
from itertools import pairwise
from operator import sub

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
    rows = _rows(samples, start, stride, TILE_PX + 3, 4)
    # These are at the whole pixels around the tile's own. Each row has a vector for those to the left, and one for
    # those to the right.
    whole_dx, whole_dy = [], []
    for line in range(TILE_PX + 1):
        above, middle, below = rows[line : line + 3]
        means, differences = list(map(_scharr_mean, above, middle, below)), list(map(sub, below, above))
        # The mirrored margin moves against the picture, so its gradients count for nothing.
        row_inside = inside[1].after(row).broadcast(line, TILE_PX)
        weights = [row_inside * inside[0].load(column, side, TILE_PX) for side in range(2)]
        whole_dx.append([weight * (means[side + 2] - means[side]) for side, weight in enumerate(weights)])
        whole_dy.append([weight * _scharr_mean(*differences[side : side + 3]) for side, weight in enumerate(weights)])
    parts = [
        _interpolated(whole, fractions) for whole in ([shifted[1:3] for shifted in rows[1:-1]], whole_dx, whole_dy)
    ]
    for part, lines in enumerate(parts):
        for line, values in enumerate(lines):
            template.store_unconverted(stored, values.value, part * TILE_AREA + line * TILE_PX)
    products = [(dx * dx, dx * dy, dy * dy) for _, dx, dy in zip(*parts, strict=True)]
    _add_totals(sums, products)


@vectorized
def _compare_tile(
    samples: Memory, start: Value, stride: Value, fractions: list[Lanes], template: Memory, stored: Value, sums: Memory
) -> None:
    """Do one tile of `_compare`."""
    products = []
    for line, values in enumerate(_interpolated(_rows(samples, start, stride, TILE_PX + 1, 2), fractions)):
        wanted, dx, dy = (template.load(stored, part * TILE_AREA + line * TILE_PX, TILE_PX) for part in range(3))
        difference = values - wanted
        products.append((difference * dx, difference * dy, abs(difference)))
    _add_totals(sums, products)


def _rows(samples: Memory, start: Value, stride: Value, count: int, shifts: int) -> list[list[Lanes]]:
    """So many rows from `start` on. Each is given as several vectors, which begin one sample apart."""
    rows = []
    for _ in range(count):
        rows.append([samples.load(start, shift, TILE_PX) for shift in range(shifts)])
        samples = samples.after(stride)
    return rows


def _interpolated(rows: list[list[Lanes]], fractions: list[Lanes]) -> list[Lanes]:
    """A tile's rows by bilinear interpolation, from one row more. Each of those has a left vector and a right one."""
    across, down = (fraction.resized(TILE_PX) for fraction in fractions)
    lines = [_between(left, right, across) for left, right in rows]
    return [_between(upper, lower, down) for upper, lower in pairwise(lines)]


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
