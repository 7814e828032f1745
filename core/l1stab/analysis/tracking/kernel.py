"""Compiled forms of `coarse_to_fine` and `fine_flow` in `lucas_kanade`. They take about half of OpenCV's time.

OpenCV differentiates the whole picture, and this differentiates only the windows. A window is made of tiles, and each
row of a tile is one vector.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from operator import sub
from typing import Any

import numpy as np
from llvmlite.ir import Value

from ...jit.compiling import compiled, f32, inlined, inner
from ...jit.images import halved, padded
from ...jit.lanes import LANES, Lanes, Memory, vectorized
from ...types import Array
from ..frames.preparation import COARSE_FACTOR, PreparedFrame
from . import lucas_kanade
from .lucas_kanade import (
    COARSE_LEVELS,
    COARSE_PRECISION_PX,
    COARSE_WINDOW_PX,
    FINE_PRECISION_PX,
    FINE_WINDOW_PX,
    ITERATIONS,
    LEAST_EIGENVALUE,
    Matches,
)

TILE_ROWS = 8  # A window's side is a multiple of this.
# A tile is as wide as its window, or as a vector. Its columns are a tuple, whose length is known while compiling.
COARSE_TILE_COLUMNS = tuple(range(min(COARSE_WINDOW_PX, LANES)))
FINE_TILE_COLUMNS = tuple(range(min(FINE_WINDOW_PX, LANES)))
MARGIN_PX = FINE_WINDOW_PX + 2  # The interpolation and the gradient together read two pixels beyond a window.
SWING_PX = 0.01  # Two steps that cancel to within this swing about the answer, which lies halfway.
EIGENVALUE_UNIT = 1024  # OpenCV's eigenvalues are in this many squared levels per pixel.
SCHARR_SIDE, SCHARR_MIDDLE = 3 / 32, 10 / 32  # Scharr's weights across the direction of a gradient.

Images = tuple[Array, Array]  # The origin's image and the target's.
Point = tuple[float, float]
# Both images of one level inside mirrored margins, and the results of `_inside` for their columns and their rows.
Level = tuple[Array, Array, tuple[Array, Array]]
Search = tuple[int, tuple[int, ...], float]  # A window's side, the columns of its tiles, and the precision in pixels.
Scratch = tuple[Array, Array]  # Room for a window's template, and for its sums.

# These two are the plain code itself, which is given single values here.
_match_quality: Callable[..., Any] = inner(lucas_kanade.match_quality)
_return_quality: Callable[..., Any] = inner(lucas_kanade.return_quality)


def coarse_to_fine(origin: PreparedFrame, target: PreparedFrame, points: Array, shift: Array) -> Matches:
    """Do as `lucas_kanade.coarse_to_fine` does. The points must lie in the picture."""
    # Numba compiles again for each new layout or type of an argument, so these are always given the same.
    points = np.ascontiguousarray(points, f32)
    found, quality = np.add(points, shift, dtype=f32), np.empty(len(points), f32)
    coarse, fine = (origin.coarse, target.coarse), (origin.fine, target.fine)
    _coarse_to_fine(coarse, COARSE_FACTOR, fine, origin.contrast, points, found, quality)
    return Matches(found, quality)


def fine_flow(first: Array, second: Array, points: Array, guess: Array) -> tuple[Array, Array]:
    """Do as `lucas_kanade.fine_flow` does. Both images must be contiguous."""
    found = np.array(guess, f32, order="C")
    return found, _fine_flow((first, second), np.ascontiguousarray(points, f32), found)


@compiled
def _fine_flow(fine: Images, points: Array, found: Array) -> Array:
    return _follow_finely(_level(*fine), points, found)


@compiled
def _coarse_to_fine(
    coarse: Images, factor: int, fine: Images, contrast: Array, points: Array, found: Array, quality: Array
) -> None:
    """Improve the guesses in `found`, and fill `quality`. The coarse images are `factor` times smaller."""
    search, scratch = (COARSE_WINDOW_PX, COARSE_TILE_COLUMNS, COARSE_PRECISION_PX), _scratch(COARSE_WINDOW_PX)
    for halvings in range(COARSE_LEVELS, -1, -1):
        first, second = coarse
        for _ in range(halvings):
            first, second = halved(first), halved(second)
        if halvings and min(first.shape) <= COARSE_WINDOW_PX:
            continue
        level, scale = _level(first, second), float(factor << halvings)
        for i in range(len(points)):
            start, guess = (points[i, 0] / scale, points[i, 1] / scale), (found[i, 0] / scale, found[i, 1] / scale)
            x, y, _ = _follow(level, search, start, guess, scratch)
            found[i, 0], found[i, 1] = x * scale, y * scale

    origin, target, inside = _level(*fine)
    differences = _follow_finely((origin, target, inside), points, found)
    back = points.copy()
    _follow_finely((target, origin, inside), found, back)
    for i in range(len(points)):
        start_x, start_y, x, y = points[i, 0], points[i, 1], found[i, 0], found[i, 1]
        miss_x, miss_y = back[i, 0] - start_x, back[i, 1] - start_y
        quality[i] = _match_quality(differences[i], contrast[int(start_y) // 2, int(start_x) // 2], x, y, fine[1].shape)
        quality[i] *= _return_quality(math.sqrt(miss_x * miss_x + miss_y * miss_y))
        found[i, 0], found[i, 1] = (x - miss_x / f32(2), y - miss_y / f32(2)) if quality[i] > 0 else (start_x, start_y)


@inner
def _follow_finely(level: Level, points: Array, found: Array) -> Array:
    """Improve the guesses in `found` with the fine window, and give each window's mean difference."""
    search, scratch = (FINE_WINDOW_PX, FINE_TILE_COLUMNS, FINE_PRECISION_PX), _scratch(FINE_WINDOW_PX)
    differences = np.empty(len(points), f32)
    for i in range(len(points)):
        start = np.float64(points[i, 0]), np.float64(points[i, 1])
        guess = np.float64(found[i, 0]), np.float64(found[i, 1])
        found[i, 0], found[i, 1], differences[i] = _follow(level, search, start, guess, scratch)
    return differences


@inner
def _scratch(window: int) -> Scratch:
    return np.empty(3 * window * window, f32), np.empty(3, f32)


@inner
def _level(first: Array, second: Array) -> Level:
    return padded(first, MARGIN_PX), padded(second, MARGIN_PX), (_inside(first.shape[1]), _inside(first.shape[0]))


@inner
def _inside(length: int) -> Array:
    """For each sample along one side of a padded image, 1 if it belongs to the image and 0 if not."""
    inside = np.empty(length + 2 * MARGIN_PX, f32)
    for i in range(len(inside)):
        inside[i] = MARGIN_PX <= i < MARGIN_PX + length
    return inside


@inlined
def _follow(level: Level, search: Search, start: Point, guess: Point, scratch: Scratch) -> tuple[float, float, float]:
    """Move a guess by Gauss-Newton steps. Give its place, and its window's mean difference from the one at `start`."""
    (origin, target, inside), (template, sums), (x, y) = level, scratch, guess
    (window, columns, precision), stride = search, origin.shape[1]
    if not _overlaps(origin.shape, window, start[0], start[1]):
        return x, y, np.inf
    left, top, fractions = _corner(window, start[0], start[1])
    sums[0] = sums[1] = sums[2] = 0
    stored = 0
    for row in range(top, top + window, TILE_ROWS):
        for column in range(left, left + window, len(columns)):
            above_left = (row - 1) * stride + column - 1
            _take_tile(origin, above_left, stride, columns, fractions, inside, column, row, template, stored, sums)
            stored += 3 * TILE_ROWS * len(columns)
    xx, xy, yy = np.float64(sums[0]), np.float64(sums[1]), np.float64(sums[2])
    least_eigenvalue = (xx + yy - math.sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)) / 2
    if least_eigenvalue <= LEAST_EIGENVALUE * EIGENVALUE_UNIT * window * window:
        return x, y, np.inf

    per_determinant, last_dx, last_dy = 1 / (xx * yy - xy * xy), np.inf, np.inf
    for _ in range(ITERATIONS):
        if not _overlaps(target.shape, window, x, y):
            return x, y, np.inf
        left, top, fractions = _corner(window, x, y)
        sums[0] = sums[1] = sums[2] = 0
        stored = 0
        for row in range(top, top + window, TILE_ROWS):
            for column in range(left, left + window, len(columns)):
                _compare_tile(target, row * stride + column, stride, columns, fractions, template, stored, sums)
                stored += 3 * TILE_ROWS * len(columns)
        dx, dy = (xy * sums[1] - yy * sums[0]) * per_determinant, (xy * sums[0] - xx * sums[1]) * per_determinant
        x, y = x + dx, y + dy
        if dx * dx + dy * dy <= precision * precision:
            break
        if abs(dx + last_dx) < SWING_PX and abs(dy + last_dy) < SWING_PX:
            x, y = x - dx / 2, y - dy / 2
            break
        last_dx, last_dy = dx, dy
    return x, y, sums[2] / (window * window)


@inner
def _overlaps(shape: tuple[int, int], window: int, x: float, y: float) -> bool:
    """Whether the window around a point reaches a padded image's own pixels. It then stays within the margin."""
    reach = (window - 1) / 2
    return -window <= x - reach < shape[1] - 2 * MARGIN_PX and -window <= y - reach < shape[0] - 2 * MARGIN_PX


@inner
def _corner(window: int, x: float, y: float) -> tuple[int, int, tuple[np.float32, np.float32]]:
    """The first corner of the window around a point: its column and row in a padded image, and their fractions."""
    x, y = x + (MARGIN_PX - (window - 1) / 2), y + (MARGIN_PX - (window - 1) / 2)
    return int(x), int(y), (f32(x - int(x)), f32(y - int(y)))


@vectorized
def _take_tile(
    samples: Memory,
    start: Value,
    stride: Value,
    width: int,
    fractions: list[Lanes],
    inside: list[Memory],
    column: Value,
    row: Value,
    template: Memory,
    stored: Value,
    sums: Memory,
) -> None:
    """Store a tile's samples and gradients in the template, and add its structure tensor to `sums`.

    `start` is one pixel above the tile and one to its left.
    """
    rows = _rows(samples, start, stride, width, TILE_ROWS + 3, 4)
    # These are at the whole pixels around the tile's own. Each row has a vector for those to the left, and one for
    # those to the right.
    whole_dx, whole_dy = [], []
    for line in range(TILE_ROWS + 1):
        above, middle, below = rows[line : line + 3]
        means, differences = list(map(_scharr_mean, above, middle, below)), list(map(sub, below, above))
        # The mirrored margin moves against the picture, so its gradients count for nothing.
        row_inside = inside[1].after(row).broadcast(line, width)
        weights = [row_inside * inside[0].load(column, side, width) for side in range(2)]
        whole_dx.append([weight * (means[side + 2] - means[side]) for side, weight in enumerate(weights)])
        whole_dy.append([weight * _scharr_mean(*differences[side : side + 3]) for side, weight in enumerate(weights)])
    parts = [
        _interpolated(whole, fractions) for whole in ([shifted[1:3] for shifted in rows[1:-1]], whole_dx, whole_dy)
    ]
    for part, lines in enumerate(parts):
        for line, values in enumerate(lines):
            template.store_unconverted(stored, values.value, (part * TILE_ROWS + line) * width)
    products = [(dx * dx, dx * dy, dy * dy) for _, dx, dy in zip(*parts, strict=True)]
    _add_totals(sums, products)


@vectorized
def _compare_tile(
    samples: Memory,
    start: Value,
    stride: Value,
    width: int,
    fractions: list[Lanes],
    template: Memory,
    stored: Value,
    sums: Memory,
) -> None:
    """Add to `sums` a tile's differences from the template: times each of its gradients, and by their sizes."""
    products = []
    for line, values in enumerate(_interpolated(_rows(samples, start, stride, width, TILE_ROWS + 1, 2), fractions)):
        wanted, dx, dy = (template.load(stored, (part * TILE_ROWS + line) * width, width) for part in range(3))
        difference = values - wanted
        products.append((difference * dx, difference * dy, abs(difference)))
    _add_totals(sums, products)


def _rows(samples: Memory, start: Value, stride: Value, width: int, count: int, shifts: int) -> list[list[Lanes]]:
    """So many rows from `start` on. Each is given as several vectors, which begin one sample apart."""
    rows = []
    for _ in range(count):
        rows.append([samples.load(start, shift, width) for shift in range(shifts)])
        samples = samples.after(stride)
    return rows


def _interpolated(rows: list[list[Lanes]], fractions: list[Lanes]) -> list[Lanes]:
    """A tile's rows by bilinear interpolation, from one row more. Each of those has a left vector and a right one."""
    across, down = (fraction.resized(len(rows[0][0])) for fraction in fractions)
    lines = [_between(left, right, across) for left, right in rows]
    return [_between(upper, lower, down) for upper, lower in pairwise(lines)]


def _between(first: Lanes, second: Lanes, share: Lanes) -> Lanes:
    return first + share * (second - first)


def _scharr_mean(before: Lanes, middle: Lanes, after: Lanes) -> Lanes:
    return SCHARR_SIDE * (before + after) + SCHARR_MIDDLE * middle


def _add_totals(sums: Memory, rows: list[tuple[Lanes, Lanes, Lanes]]) -> None:
    for offset, (first, *others) in enumerate(zip(*rows, strict=True)):
        sums.add_total(offset, sum(others, first))
