"""A compiled `cv2.calcOpticalFlowPyrLK`, which takes about half of OpenCV's time.

OpenCV differentiates the whole picture, and this differentiates only the patches. A patch is made of upright strips,
and each row of a strip is one vector.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from operator import sub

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
    products = []
    for left, width, rows in _strips(samples.after(start), stride, side, beyond=3):
        # These are at the whole pixels around the strip's own. Each row has a vector for those to the left, and one for
        # those to the right.
        whole_dx, whole_dy = [], []
        for line in range(side + 1):
            above, middle, below = rows[line : line + 3]
            means, differences = list(map(_scharr_mean, above, middle, below)), list(map(sub, below, above))
            # The mirrored margin moves against the picture, so its gradients count for nothing.
            row_inside = inside[1].after(row).broadcast(line, width)
            weights = [row_inside * inside[0].load(column, left + shift, width) for shift in range(2)]
            whole_dx.append([weight * (means[i + 2] - means[i]) for i, weight in enumerate(weights)])
            whole_dy.append([weight * _scharr_mean(*differences[i : i + 3]) for i, weight in enumerate(weights)])
        whole_samples = [shifted[1:3] for shifted in rows[1:-1]]
        parts = [_interpolated(whole, fractions) for whole in (whole_samples, whole_dx, whole_dy)]
        for line, (values, dx, dy) in enumerate(zip(*parts, strict=True)):
            for part, vector in enumerate((values, dx, dy)):
                template.store_unconverted(FIRST, vector.value, (3 * line + part) * side + left)
            products.append((dx * dx, dx * dy, dy * dy))
    _store_totals(sums, products)


@vectorized
def _compare_patch(
    samples: Memory, start: Value, stride: Value, side: int, fractions: list[Lanes], template: Memory, sums: Memory
) -> None:
    """Store in `sums` a patch's differences from the template: times each of its gradients, and by their sizes."""
    products = []
    for left, width, rows in _strips(samples.after(start), stride, side, beyond=1):
        for line, values in enumerate(_interpolated(rows, fractions)):
            wanted, dx, dy = (template.load(FIRST, (3 * line + part) * side + left, width) for part in range(3))
            difference = values - wanted
            products.append((difference * dx, difference * dy, abs(difference)))
    _store_totals(sums, products)


def _strips(samples: Memory, stride: Value, side: int, beyond: int) -> Iterator[tuple[int, int, list[list[Lanes]]]]:
    """Each strip of a patch: its first column, its width and its rows. They reach `beyond` the strip's own samples.

    Each row is given as several vectors, which begin one sample apart.
    """
    width = min(side, LANES)
    for left in range(0, side, width):
        rows, row = [], samples
        for _ in range(side + beyond):
            rows.append([row.load(FIRST, left + shift, width) for shift in range(beyond + 1)])
            row = row.after(stride)
        yield left, width, rows


def _interpolated(rows: list[list[Lanes]], fractions: list[Lanes]) -> list[Lanes]:
    """A strip's rows by bilinear interpolation, from one row more. Each of those has a left vector and a right one."""
    across, down = (fraction.resized(len(rows[0][0])) for fraction in fractions)
    lines = [_between(left, right, across) for left, right in rows]
    return [_between(upper, lower, down) for upper, lower in pairwise(lines)]


def _between(first: Lanes, second: Lanes, share: Lanes) -> Lanes:
    return first + share * (second - first)


def _scharr_mean(before: Lanes, middle: Lanes, after: Lanes) -> Lanes:
    return SCHARR_SIDE * (before + after) + SCHARR_MIDDLE * middle


def _store_totals(sums: Memory, rows: list[tuple[Lanes, Lanes, Lanes]]) -> None:
    for offset, (first, *others) in enumerate(zip(*rows, strict=True)):
        sums.store_unconverted(FIRST, sum(others, first).total(), offset)
