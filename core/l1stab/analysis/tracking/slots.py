"""Giving up the features that can no longer be followed, and starting new ones where the picture has none."""

import cv2
import numpy as np

from ...jit.loading import Kernel
from ...types import Array
from ..frames.pictures import WorkingGrid
from ..frames.preparation import PreparedFrame

SPACING_PX = 4  # A new feature keeps at least this far from the others, or it would only measure the same patch again.

_kernel = Kernel(__package__, "slots_kernel")


def replenished(points: Array, ages: Array, frame: PreparedFrame, grid: WorkingGrid) -> tuple[Array, Array]:
    """The slots' points and ages, with a new feature in each cell that lacks one. An empty slot's age is 0."""
    if compiled := _kernel.attempt(lambda kernel: kernel.replenished(points, ages, frame, grid)):
        return compiled
    points, ages = points.copy(), ages * (frame.contrast_at(points) > 0)
    oldest_first = np.argsort(-ages, kind="stable")[: np.count_nonzero(ages)]
    held_cells, first_in_cell = np.unique(_cells(points[oldest_first], grid), return_index=True)
    corners = frame.corners[~np.isin(_cells(frame.corners, grid), held_cells)]
    corners = corners[~_is_near(corners, points[oldest_first], grid)]

    # Empty slots are filled first. After those come the youngest features that share a cell with an older one.
    ranks = ages.copy()
    ranks[oldest_first[first_in_cell]] = ages.max() + 1
    spare = np.argsort(ranks, kind="stable")[: len(corners)]
    points[spare], ages[spare] = corners, 1
    return points, ages


def _cells(points: Array, grid: WorkingGrid) -> Array:
    (by_column, by_row), (x, y) = grid.cell_tables, points.T.astype(int)
    return by_row[y] + by_column[x]


def _is_near(candidates: Array, points: Array, grid: WorkingGrid) -> Array:
    taken = np.zeros((grid.size[1] // SPACING_PX + 1, grid.size[0] // SPACING_PX + 1), np.uint8)
    x, y = points.T.astype(int) // SPACING_PX
    taken[y, x] = 1
    x, y = candidates.T.astype(int) // SPACING_PX
    return cv2.dilate(taken, None)[y, x] > 0
