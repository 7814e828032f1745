"""Filtering the exposure out of a working picture, and finding where it has detail."""

from functools import cache

import cv2
import numpy as np

from ...types import Array
from .pictures import WorkingGrid, eigenvalue_gap

COARSE_FACTOR = 4  # The thumbnail, the coarse image and the structure tensor are this much smaller.
MIDDLE_LEVEL = 128  # The mean of a band-passed image.
STANDARD_CONTRAST_LEVELS = 16  # A band-passed image is scaled to this mean deviation.
LEAST_CONTRAST_LEVELS = 1.5  # A flatter picture is mostly noise, and is amplified no further.
FINE_SPAN_PX = 21  # The local mean is taken over a little more than a tracking patch.
COARSE_SPAN_PX = 25  # The same for the coarse image, in its own pixels.
CONTRAST_SPAN_PX = 8  # A feature's contrast is taken over its tracking patch, which is this in the half-size image.
FLAT_CONTRAST_LEVELS = 0.6  # A patch with less mean contrast, in 8-bit levels, has nothing to track.
EDGE_SHARE = 0.02  # An edge scores this share of an equally strong corner, so it is picked only where there is none.
LEAST_CORNER_SCORE = 0.5  # A patch is flat if its mean squared Sobel gradient is below this.


def quartered(small: Array) -> Array:
    return cv2.pyrDown(cv2.pyrDown(small))


def local_contrast(half: Array) -> Array:
    return cv2.blur(cv2.absdiff(half, (MIDDLE_LEVEL,)), (CONTRAST_SPAN_PX, CONTRAST_SPAN_PX))


def band_pass(image: Array, span: int) -> tuple[Array, float]:
    """The image less its local mean, about `MIDDLE_LEVEL` and at a standard contrast; and the gain that this took."""
    mean = cv2.blur(image, (span, span))
    gain = STANDARD_CONTRAST_LEVELS / max(cv2.norm(image, mean, cv2.NORM_L1) / image.size, LEAST_CONTRAST_LEVELS)
    return cv2.addWeighted(image, gain, mean, -gain, MIDDLE_LEVEL, dst=mean), gain


def structure_tensor(half: Array) -> list[Array]:
    """The local means of the gradient's products xx, xy and yy in the half-size image, at the thumbnail's size."""
    dx, dy = cv2.Sobel(half, cv2.CV_32F, 1, 0), cv2.Sobel(half, cv2.CV_32F, 0, 1)
    products = dx * dy, np.square(dx, out=dx), np.square(dy, out=dy)
    xy, xx, yy = (cv2.GaussianBlur(cv2.pyrDown(product), (3, 3), 0) for product in products)
    return [xx, xy, yy]


def best_corners(tensor: list[Array], usable: Array, grid: WorkingGrid) -> Array:
    """(k, 2) working pixels: in each cell, the place with the best Shi-Tomasi score. `usable` has the tensor's size."""
    xx, xy, yy = tensor
    # The tensor's eigenvalues are half of `xx + yy - gap` and half of `xx + yy + gap`.
    gap = eigenvalue_gap(xx, xy, yy)
    score = cv2.addWeighted(xx + yy, (1 + EDGE_SHARE) / 2, gap, (EDGE_SHARE - 1) / 2, 0, dst=gap)
    score *= usable
    places = _places_by_cell(grid, score.shape[1])
    best = places[np.arange(len(places)), score.take(places).argmax(axis=1)]
    y, x = np.divmod(best[score.take(best) > LEAST_CORNER_SCORE], score.shape[1])
    return COARSE_FACTOR * np.column_stack([x, y])


@cache
def _places_by_cell(grid: WorkingGrid, width: int) -> Array:
    """(cells, k) the flat indices of the thumbnail's pixels in each cell. A cell that has fewer repeats some."""
    along = []
    for origin, count in zip(grid.origin[::-1], grid.shape, strict=True):
        edges = -(-(origin + grid.cell * np.arange(count + 1)) // COARSE_FACTOR)
        along.append(np.minimum(edges[:-1, None] + np.arange(np.diff(edges).max()), edges[1:, None] - 1))
    rows, columns = along
    return (rows[:, None, :, None] * width + columns[:, None]).reshape(grid.cell_count, -1)
