"""Compiled filters that the analysis's kernels share. As in OpenCV, an image is mirrored beyond its edges."""

import numpy as np

from ..types import Array
from .compiling import f32, inner, u64


@inner
def mirrored(index: int, length: int) -> int:
    """The sample that an index stands for, if a line is mirrored about its first sample and about its last."""
    while not 0 <= index < length:
        index = -index if index < 0 else max(2 * length - 2, 1) - index
    return index


@inner
def mirror_ends(line: Array, margin: int) -> None:
    """Fill so many samples at each end of a line, from those that lie between them."""
    length = len(line) - 2 * margin
    for i in range(1, margin + 1):
        line[margin - i] = line[margin + mirrored(-i, length)]
        line[margin + length - 1 + i] = line[margin + mirrored(length - 1 + i, length)]


@inner
def padded(image: Array, margin: int) -> Array:
    """An 8-bit image inside a mirrored margin."""
    height, width = image.shape
    result = np.empty((height + 2 * margin, width + 2 * margin), np.uint8)
    for row in range(len(result)):
        source, line = image[mirrored(row - margin, height)], result[row]
        for i in range(u64(width)):
            line[u64(margin) + i] = source[i]
        mirror_ends(line, margin)
    return result


@inner
def halved(image: Array) -> Array:
    """The next level of an 8-bit Gaussian pyramid, as `cv2.pyrDown` makes it."""
    height, width = image.shape
    half = np.empty(((height + 1) // 2, (width + 1) // 2), np.uint8)
    halve_into(half, image, np.empty(width + 4, np.uint16), 0.5)
    return half


@inner
def halve_into(half: Array, image: Array, line: Array, rounding: float) -> None:
    """Do as `halved` does, for any type. `line` holds a row's sums, and is four samples longer than the row."""
    height, width = image.shape
    four, six, scale = line.dtype.type(4), line.dtype.type(6), f32(1 / 256)
    for row in range(len(half)):
        top, upper = image[mirrored(2 * row - 2, height)], image[mirrored(2 * row - 1, height)]
        lower, bottom = image[mirrored(2 * row + 1, height)], image[mirrored(2 * row + 2, height)]
        middle, result = image[2 * row], half[row]
        for i in range(width):
            line[u64(i + 2)] = top[i] + bottom[i] + four * (upper[i] + lower[i]) + six * middle[i]
        mirror_ends(line, 2)
        for i in range(len(result)):
            far, near = line[u64(2 * i)] + line[u64(2 * i + 4)], line[u64(2 * i + 1)] + line[u64(2 * i + 3)]
            result[i] = f32(line.dtype.type(far + four * near + six * line[u64(2 * i + 2)])) * scale + f32(rounding)


@inner
def box_means_into(means: Array, image: Array, span: int) -> None:
    """The local means of an 8-bit image, as `cv2.blur` makes them. Running sums take the same time at any span."""
    height, width = image.shape
    before, scale = span // 2, f32(1 / (span * span))
    line, totals = np.empty(width + 2 * before, np.int32), np.empty(width + 2 * before + 1, np.int32)
    columns, later_totals = line[before : before + width], totals[span:]
    columns[:] = totals[0] = 0
    for row in range(1 - span, height):
        entering = image[mirrored(row - before + span - 1, height)]
        for i in range(width):
            columns[i] += entering[i]
        if row >= 0:
            mirror_ends(line, before)
            total = 0
            for i in range(len(line)):
                total += line[i]
                totals[u64(i + 1)] = total
            result, leaving = means[row], image[mirrored(row - before, height)]
            for i in range(width):
                result[i] = f32(np.int32(later_totals[i] - totals[i])) * scale + f32(0.5)
            for i in range(width):
                columns[i] -= leaving[i]
