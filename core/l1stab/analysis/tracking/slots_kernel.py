"""A compiled `slots.replenished`. It is one call that releases the GIL, where NumPy takes about forty."""

import numpy as np

from ...jit.compiling import compiled
from ...types import Array
from ..frames.pictures import WorkingGrid
from ..frames.preparation import PreparedFrame
from .slots import SPACING_PX

NO_SLOT = -1


def replenished(points: Array, ages: Array, frame: PreparedFrame, grid: WorkingGrid) -> tuple[Array, Array]:
    """Do as `slots.replenished` does. The points must lie in the picture."""
    points, ages = points.copy(), ages.copy()
    _replenish(points, ages, frame.contrast, frame.corners, *grid.cell_tables)
    return points, ages


@compiled
def _replenish(points: Array, ages: Array, contrast: Array, corners: Array, by_column: Array, by_row: Array) -> None:
    oldest = np.full(by_row[-1] + by_column[-1] + 1, NO_SLOT)  # The slot of each cell's oldest feature.
    # This map has a margin of one square, so that a point's neighbours can be marked without a test.
    is_near = np.zeros((len(by_row) // SPACING_PX + 3, len(by_column) // SPACING_PX + 3), np.bool_)
    is_spare = np.full(len(ages), True)
    for slot in range(len(ages)):
        x, y = int(points[slot, 0]), int(points[slot, 1])
        ages[slot] *= contrast[y // 2, x // 2] > 0
        if ages[slot]:
            cell = by_row[y] + by_column[x]
            if oldest[cell] == NO_SLOT or ages[slot] > ages[oldest[cell]]:
                oldest[cell] = slot
            for neighbour in range(9):
                is_near[y // SPACING_PX + neighbour // 3, x // SPACING_PX + neighbour % 3] = True
    for slot in oldest:
        if slot != NO_SLOT:
            is_spare[slot] = False

    for i in range(len(corners)):
        x, y = int(corners[i, 0]), int(corners[i, 1])
        if oldest[by_row[y] + by_column[x]] == NO_SLOT and not is_near[y // SPACING_PX + 1, x // SPACING_PX + 1]:
            youngest = NO_SLOT
            for slot in range(len(ages)):
                if is_spare[slot] and (youngest == NO_SLOT or ages[slot] < ages[youngest]):
                    youngest = slot
            points[youngest, 0], points[youngest, 1], ages[youngest], is_spare[youngest] = x, y, 1, False
