"""A compiled `filtering.filtered`. It is one call that releases the GIL, where OpenCV and NumPy take about sixty."""

import math

import numpy as np

from ...jit.compiling import compiled, f32, inner, u64
from ...jit.images import box_means_into, halve_into, halved, mirror_ends, mirrored
from ...records.motion import SHARPNESS_GRID
from ...types import Array
from .blur import UNSEEN_DETAIL
from .filtering import (
    COARSE_SPAN_PX,
    CONTRAST_SPAN_PX,
    CORNER_SPAN_PX,
    EDGE_SHARE,
    FINE_SPAN_PX,
    FLAT_CONTRAST_LEVELS,
    LEAST_CONTRAST_LEVELS,
    LEAST_CORNER_SCORE,
    MIDDLE_LEVEL,
    STANDARD_CONTRAST_LEVELS,
    Filtered,
)
from .pictures import WorkingGrid

Cells = tuple[int, int, int, int, int]  # Their rows, their columns, their side, and the first one's left and top.


def filtered(small: Array, usable: Array, grid: WorkingGrid) -> Filtered:
    """Do as `filtering.filtered` does. Both images must be contiguous."""
    left, top = grid.origin.tolist()
    cells = *grid.shape, grid.cell // 2, left // 2, top // 2
    return Filtered(*_filtered(small, usable, cells, SHARPNESS_GRID))


@compiled
def _filtered(
    small: Array, usable: Array, cells: Cells, regions: tuple[int, int]
) -> tuple[Array, Array, Array, Array, Array, Array, Array, float]:
    thumbnail = halved(halved(small))
    fine, gain = _band_pass(small, FINE_SPAN_PX)
    coarse, _ = _band_pass(thumbnail, COARSE_SPAN_PX)
    half = halved(fine)
    contrast = _usable_contrast(half, usable, math.ceil(FLAT_CONTRAST_LEVELS * gain))
    gradients, line = _sobel(half), np.empty(half.shape[1] + 4, f32)
    tensor, structure = np.empty((3, *half.shape), f32), np.empty((3, *thumbnail.shape), f32)
    for part in range(3):
        _mean_products_into(tensor[part], gradients[part // 2], gradients[(part + 1) // 2])
        halve_into(structure[part], tensor[part], line, 0.0)
    corners, strongest = _best_corners(tensor, contrast, cells)
    return thumbnail, fine, coarse, contrast, structure, corners, _sharpness(fine, regions), strongest / gain


@inner
def _band_pass(image: Array, span: int) -> tuple[Array, float]:
    """Do as `filtering.band_pass` does."""
    result = np.empty(image.shape, np.uint8)
    box_means_into(result, image, span)
    total = 0
    for row in range(len(image)):
        levels, means, row_total = image[row], result[row], np.int32(0)
        for i in range(len(levels)):
            row_total = np.int32(row_total + _distance(levels[i], means[i]))
        total += int(row_total)
    gain = STANDARD_CONTRAST_LEVELS / max(total / image.size, LEAST_CONTRAST_LEVELS)
    for row in range(len(image)):
        levels, means = image[row], result[row]
        for i in range(len(levels)):
            level = np.int32((f32(levels[i]) - f32(means[i])) * f32(gain) + f32(MIDDLE_LEVEL + 0.5))
            means[i] = min(max(level, np.int32(0)), np.int32(255))
    return result, gain


@inner
def _distance(first: np.uint8, second: np.uint8) -> np.uint8:
    """The size of a difference. It is kept in 8 bits, so that a vector holds more samples."""
    return np.uint8(max(first, second) - min(first, second))


@inner
def _usable_contrast(half: Array, usable: Array, least: int) -> Array:
    """The result of `filtering.local_contrast`, with 0 where that is under `least` or the picture is not usable."""
    deviations, contrast = np.empty(half.shape, np.uint8), np.empty(half.shape, np.uint8)
    for row in range(len(half)):
        for i in range(half.shape[1]):
            deviations[row, i] = _distance(half[row, i], np.uint8(MIDDLE_LEVEL))
    box_means_into(contrast, deviations, CONTRAST_SPAN_PX)
    for row in range(len(half)):
        values, marks = contrast[row], usable[2 * row]
        for i in range(len(values)):
            values[i] *= (values[i] >= np.uint8(least)) * marks[u64(2 * i)]
    return contrast


@inner
def _sobel(image: Array) -> tuple[Array, Array]:
    """The gradients in x and in y, as `cv2.Sobel` gives them."""
    height, width = image.shape
    dx, dy = np.empty(image.shape, np.int16), np.empty(image.shape, np.int16)
    sums, differences = np.empty(width + 2, np.int16), np.empty(width + 2, np.int16)
    for row in range(height):
        upper, middle, lower = image[mirrored(row - 1, height)], image[row], image[mirrored(row + 1, height)]
        for i in range(width):
            sums[u64(i + 1)] = upper[i] + 2 * middle[i] + lower[i]
            differences[u64(i + 1)] = np.int16(lower[i]) - np.int16(upper[i])
        mirror_ends(sums, 1)
        mirror_ends(differences, 1)
        for i in range(width):
            dx[row, i] = sums[u64(i + 2)] - sums[i]
            dy[row, i] = differences[i] + 2 * differences[u64(i + 1)] + differences[u64(i + 2)]
    return dx, dy


@inner
def _mean_products_into(means: Array, first: Array, second: Array) -> None:
    """One part of the structure tensor: the local means of the product of two gradients."""
    (height, width), reach = means.shape, CORNER_SPAN_PX // 2
    line = np.zeros(width + 2 * reach, np.int32)  # It holds a running sum down each column.
    for row in range(-2 * reach, height):
        entering, leaving = u64(mirrored(row + reach, height)), u64(mirrored(row - reach, height))
        for i in range(width):
            line[u64(reach + i)] += first[entering, i] * second[entering, i]
        if row >= 0:
            mirror_ends(line, reach)
            for i in range(width):
                total = 0
                for offset in range(CORNER_SPAN_PX):
                    total += line[u64(i + offset)]
                means[u64(row), i] = f32(np.int32(total)) * f32(1 / CORNER_SPAN_PX**2)
            for i in range(width):
                line[u64(reach + i)] -= first[leaving, i] * second[leaving, i]


@inner
def _best_corners(tensor: Array, contrast: Array, cells: Cells) -> tuple[Array, int]:
    """The corners in working pixels, and the greatest contrast at any of them."""
    rows, columns, side, left, top = cells
    corners, count, strongest = np.empty((rows * columns, 2), f32), 0, 0
    # For each column of pixels, these hold the best score in one row of cells, and the y at which that lies.
    scores, ys = np.empty(contrast.shape[1], f32), np.empty(contrast.shape[1], np.int32)
    for first_y in range(top, top + rows * side, side):
        scores[:] = LEAST_CORNER_SCORE
        for y in range(first_y, first_y + side):
            xx, xy, yy, contrasts = tensor[0, y], tensor[1, y], tensor[2, y], contrast[y]
            for x in range(len(scores)):
                mean, half_difference = (xx[x] + yy[x]) * f32(0.5), (xx[x] - yy[x]) * f32(0.5)
                spread = math.sqrt(half_difference * half_difference + xy[x] * xy[x])
                score = (mean * f32(1 + EDGE_SHARE) + spread * f32(EDGE_SHARE - 1)) * f32(contrasts[x] > 0)
                ys[x] = np.int32(y) if score > scores[x] else ys[x]
                scores[x] = max(score, scores[x])
        for first_x in range(left, left + columns * side, side):
            best = first_x
            for x in range(first_x + 1, first_x + side):
                best = x if scores[x] > scores[best] else best
            if scores[best] > LEAST_CORNER_SCORE:
                corners[count, 0], corners[count, 1] = 2 * best, 2 * ys[best]
                count, strongest = count + 1, max(strongest, contrast[ys[best], best])
    return corners[:count], strongest


@inner
def _sharpness(fine: Array, regions: tuple[int, int]) -> Array:
    """Do as `blur.sharpness` does."""
    height, width = fine.shape
    smooth, sums = np.empty(fine.shape, np.uint8), np.empty(width + 2, np.int16)
    for row in range(height):
        upper, middle, lower = fine[mirrored(row - 1, height)], fine[row], fine[mirrored(row + 1, height)]
        for i in range(width):
            sums[u64(i + 1)] = upper[i] + 2 * middle[i] + lower[i]
        mirror_ends(sums, 1)
        for i in range(width):
            smooth[row, i] = np.int16(sums[i] + 2 * sums[u64(i + 1)] + sums[u64(i + 2)] + 8) >> 4
    smoother, decibels = halved(smooth), np.empty(regions, f32)
    height, width = len(smoother) // regions[0], smoother.shape[1] // regions[1]
    for row in range(regions[0]):
        for column in range(regions[1]):
            total = 0
            for y in range(row * height, (row + 1) * height):
                levels, means = smooth[2 * y, 2 * column * width :], smoother[y, column * width :]
                for i in range(width):
                    detail = np.int32(_distance(levels[u64(2 * i)], means[i]))
                    total += int(np.int32(detail * detail))
            decibels[row, column] = 10 * math.log10(total / (height * width) + UNSEEN_DETAIL)
    return decibels
