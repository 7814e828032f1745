"""Filtering the exposure out of a working picture, and finding where it has detail."""

import cv2
import numpy as np

from ...types import Array
from .pictures import WorkingGrid, eigenvalue_gap

MIDDLE_LEVEL = 128  # The mean of a band-passed image.
STANDARD_CONTRAST_LEVELS = 16  # A band-passed image is scaled to this mean deviation.
LEAST_CONTRAST_LEVELS = 1.5  # A flatter picture is mostly noise, and is amplified no further.
FINE_SPAN_PX = 21  # The local mean is taken over a little more than a tracking patch.
COARSE_SPAN_PX = 25  # The same for the coarse image, in its own pixels.
CONTRAST_SPAN_PX = 8  # A feature's contrast is taken over its tracking patch, which is this in the half-size image.
FLAT_CONTRAST_LEVELS = 0.6  # A patch with less mean contrast, in 8-bit levels, has nothing to track.
CORNER_SPAN_PX = 5  # A corner is judged within this many pixels of the half-size image.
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


def structure_tensor(image: Array) -> list[Array]:
    """The local means of the gradient's products xx, xy and yy."""
    dx, dy = cv2.Sobel(image, cv2.CV_32F, 1, 0), cv2.Sobel(image, cv2.CV_32F, 0, 1)
    box = np.full(CORNER_SPAN_PX, 1 / CORNER_SPAN_PX, np.float32)  # `cv2.blur` is slower, as it sums floats as doubles.
    products = dx * dy, np.square(dx, out=dx), np.square(dy, out=dy)
    xy, xx, yy = (cv2.sepFilter2D(product, -1, box, box, dst=product) for product in products)
    return [xx, xy, yy]


def best_corners(tensor: list[Array], usable: Array, grid: WorkingGrid) -> Array:
    """(k, 2) pixels of the half-size picture: in each cell, the place with the best Shi-Tomasi score."""
    xx, xy, yy = tensor
    # The tensor's eigenvalues are half of `xx + yy - gap` and half of `xx + yy + gap`.
    gap = eigenvalue_gap(xx, xy, yy)
    score = cv2.addWeighted(xx + yy, (1 + EDGE_SHARE) / 2, gap, (EDGE_SHARE - 1) / 2, 0, dst=gap)
    score *= usable
    (rows, columns), cell, (left, top) = grid.shape, grid.cell // 2, grid.origin // 2
    tiles = score[top : top + rows * cell, left : left + columns * cell].reshape(rows, cell, columns, cell)
    tiles = tiles.transpose(0, 2, 1, 3).reshape(rows * columns, -1)
    best, index = tiles.argmax(axis=1), np.arange(rows * columns)
    x = left + index % columns * cell + best % cell
    y = top + index // columns * cell + best // cell
    return np.column_stack([x, y])[tiles[index, best] > LEAST_CORNER_SCORE]
