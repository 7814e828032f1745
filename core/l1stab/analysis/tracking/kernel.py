"""A compiled `cv2.calcOpticalFlowPyrLK`, which takes about half of OpenCV's time.

OpenCV differentiates the whole picture, and this differentiates only the patches. A patch is made of upright strips,
and each row of a strip is one vector. Generators write the instructions a row at a time, so that few vectors are in use
at once and they stay in registers.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import accumulate, pairwise
from operator import add, sub

import cv2
import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import compiled, f32, inlined, inner
from ...jit.lanes import FIRST, LANES, Lanes, Memory, vectorized
from ...types import Array
from .lucas_kanade import FINE_PATCH_PX, ITERATIONS, LEAST_EIGENVALUE

MARGIN_PX = FINE_PATCH_PX + 2  # The interpolation and the gradient together read two pixels beyond a patch.
SWING_PX = 0.01  # Two updates that cancel to within this swing about the answer, which lies halfway.
EIGENVALUE_UNIT = 1024  # OpenCV's eigenvalues are in this many squared levels per pixel.
SCHARR_SIDE, SCHARR_MIDDLE = 3 / 32, 10 / 32  # Scharr's weights across the direction of a gradient.

Point = tuple[float, float]
# Both images of one level inside mirrored margins, and the results of `_inside` for their columns and their rows.
Level = tuple[Array, Array, tuple[Array, Array]]
Row = list[Lanes]  # One row of a strip, as several vectors that begin one sample apart.
Side = tuple[int, ...]  # A patch's side is the length of this tuple, since that is known while compiling.


def flow(
    first: Array, second: Array, points: Array, guess: Array, patch: int, levels: int, precision: float
) -> tuple[Array, Array]:
    """Do as `lucas_kanade.opencv_flow` does. The patch's side is 8 or 16."""
    pyramid = [(first, second)]
    while len(pyramid) <= levels and (min(pyramid[-1][0].shape) + 1) // 2 > patch:
        pyramid.append((cv2.pyrDown(pyramid[-1][0]), cv2.pyrDown(pyramid[-1][1])))
    # Numba compiles again for each new layout or type of an argument, so these are always given the same.
    points, found = np.ascontiguousarray(points, f32), np.array(guess, f32, order="C")
    for level, images in reversed(list(enumerate(pyramid))):
        origin, target = (cv2.copyMakeBorder(image, *[MARGIN_PX] * 4, cv2.BORDER_REFLECT_101) for image in images)
        differences = _follow_all(origin, target, 2.0**level, (0,) * patch, precision, points, found)
    return found, differences


@compiled
def _follow_all(
    origin: Array, target: Array, scale: float, side: Side, precision: float, points: Array, found: Array
) -> Array:
    """Improve the guesses in `found` on padded images that are `scale` times smaller. Give the mean differences."""
    level = origin, target, (_inside(origin.shape[1]), _inside(origin.shape[0]))
    template, sums, differences = np.empty(3 * len(side) ** 2, f32), np.empty(3, f32), np.empty(len(points), f32)
    for i in range(len(points)):
        start, guess = (points[i, 0] / scale, points[i, 1] / scale), (found[i, 0] / scale, found[i, 1] / scale)
        x, y, differences[i] = _follow(level, side, precision, start, guess, template, sums)
        found[i, 0], found[i, 1] = x * scale, y * scale
    return differences


@inner
def _inside(length: int) -> Array:
    """For each sample along one side of a padded image, 1 if it belongs to the image and 0 if not."""
    inside = np.empty(length, f32)
    for i in range(length):
        inside[i] = MARGIN_PX <= i < length - MARGIN_PX
    return inside


@inlined
def _follow(
    level: Level, side: Side, precision: float, start: Point, guess: Point, template: Array, sums: Array
) -> tuple[float, float, float]:
    """Move a guess by Gauss-Newton updates. Give its place, and its patch's mean difference from the one at `start`."""
    (origin, target, inside), (x, y) = level, guess
    patch, stride = len(side), origin.shape[1]
    if not _overlaps(origin.shape, patch, start[0], start[1]):
        return x, y, np.inf
    left, top, fractions = _corner(patch, start[0], start[1])
    _take_patch(origin, (top - 1) * stride + left - 1, stride, side, fractions, inside, left, top, template, sums)
    xx, xy, yy = np.float64(sums[0]), np.float64(sums[1]), np.float64(sums[2])
    least_eigenvalue = (xx + yy - math.sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)) / 2
    if least_eigenvalue <= LEAST_EIGENVALUE * EIGENVALUE_UNIT * patch * patch:
        return x, y, np.inf

    per_determinant, last_dx, last_dy = 1 / (xx * yy - xy * xy), np.inf, np.inf
    for _ in range(ITERATIONS):
        if not _overlaps(target.shape, patch, x, y):
            return x, y, np.inf
        left, top, fractions = _corner(patch, x, y)
        _compare_patch(target, top * stride + left, stride, side, fractions, template, sums)
        dx, dy = (xy * sums[1] - yy * sums[0]) * per_determinant, (xy * sums[0] - xx * sums[1]) * per_determinant
        x, y = x + dx, y + dy
        if dx * dx + dy * dy <= precision * precision:
            break
        if abs(dx + last_dx) < SWING_PX and abs(dy + last_dy) < SWING_PX:
            x, y = x - dx / 2, y - dy / 2
            break
        last_dx, last_dy = dx, dy
    return x, y, sums[2] / (patch * patch)


@inner
def _overlaps(shape: tuple[int, int], patch: int, x: float, y: float) -> bool:
    """Whether the patch around a point reaches a padded image's own pixels. It then stays within the margin."""
    reach = (patch - 1) / 2
    return -patch <= x - reach < shape[1] - 2 * MARGIN_PX and -patch <= y - reach < shape[0] - 2 * MARGIN_PX


@inner
def _corner(patch: int, x: float, y: float) -> tuple[int, int, tuple[np.float32, np.float32]]:
    """The first corner of the patch around a point: its column and row in a padded image, and their fractions."""
    x, y = x + (MARGIN_PX - (patch - 1) / 2), y + (MARGIN_PX - (patch - 1) / 2)
    return int(x), int(y), (f32(x - int(x)), f32(y - int(y)))


@vectorized
def _take_patch(
    samples: Memory,
    start: Value,
    stride: Value,
    side: int,
    fractions: list[Lanes],
    inside: list[Memory],
    column: Value,
    row: Value,
    template: Memory,
    sums: Memory,
) -> None:
    """Store a patch's samples and gradients in the template, and its structure tensor in `sums`.

    `start` is one pixel above the patch and one to its left.
    """

    def with_gradients(left: int, rows: Iterator[Row]) -> Iterator[list[Row]]:
        """For each row of whole pixels around a strip's own, its samples, its dx and its dy."""
        for line, ((above, middle), (_, below)) in enumerate(pairwise(pairwise(rows))):
            means, differences = list(map(_scharr_mean, above, middle, below)), list(map(sub, below, above))
            # The mirrored margin moves against the picture, so its gradients count for nothing.
            row_inside = inside[1].after(row).broadcast(line, len(means[0]))
            weights = [row_inside * inside[0].load(column, left + shift, len(row_inside)) for shift in range(2)]
            dx = [weight * (means[shift + 2] - means[shift]) for shift, weight in enumerate(weights)]
            dy = [weight * _scharr_mean(*differences[shift : shift + 3]) for shift, weight in enumerate(weights)]
            yield [middle[1:3], dx, dy]

    def products() -> Iterator[list[Lanes]]:
        for left, rows in _strips(samples.after(start), stride, side, beyond=3):
            for line, (values, dx, dy) in enumerate(_interpolated(with_gradients(left, rows), fractions)):
                for part, vector in enumerate((values, dx, dy)):
                    template.store_unconverted(FIRST, vector.value, (3 * line + part) * side + left)
                yield [dx * dx, dx * dy, dy * dy]

    _store_totals(sums, products())


@vectorized
def _compare_patch(
    samples: Memory, start: Value, stride: Value, side: int, fractions: list[Lanes], template: Memory, sums: Memory
) -> None:
    """Store in `sums` a patch's differences from the template: times each of its gradients, and by their sizes."""

    def products() -> Iterator[list[Lanes]]:
        for left, rows in _strips(samples.after(start), stride, side, beyond=1):
            for line, (values,) in enumerate(_interpolated(([row] for row in rows), fractions)):
                wanted, dx, dy = (template.load(FIRST, (3 * line + i) * side + left, len(values)) for i in range(3))
                difference = values - wanted
                yield [difference * dx, difference * dy, abs(difference)]

    _store_totals(sums, products())


def _strips(samples: Memory, stride: Value, side: int, beyond: int) -> Iterator[tuple[int, Iterator[Row]]]:
    """Each strip of a patch, as its first column and its rows. Those reach `beyond` the strip's own samples."""
    width = min(side, LANES)
    starts = list(accumulate([stride] * (side + beyond - 1), Memory.after, initial=samples))
    for left in range(0, side, width):
        yield left, ([start.load(FIRST, left + shift, width) for shift in range(beyond + 1)] for start in starts)


def _interpolated(rows: Iterator[list[Row]], fractions: list[Lanes]) -> Iterator[list[Lanes]]:
    """A strip's rows in each of some images, by bilinear interpolation from one row more."""
    lines = ([_between(left, right, fractions[0]) for left, right in images] for images in rows)
    for uppers, lowers in pairwise(lines):
        yield [_between(upper, lower, fractions[1]) for upper, lower in zip(uppers, lowers, strict=True)]


def _between(first: Lanes, second: Lanes, share: Lanes) -> Lanes:
    return first + share.resized(len(first)) * (second - first)


def _scharr_mean(before: Lanes, middle: Lanes, after: Lanes) -> Lanes:
    return SCHARR_SIDE * (before + after) + SCHARR_MIDDLE * middle


def _store_totals(sums: Memory, rows: Iterator[list[Lanes]]) -> None:
    for offset, total in enumerate(reduce(lambda totals, row: list(map(add, totals, row)), rows)):
        sums.store_unconverted(FIRST, total.total(), offset)
