"""Following each feature for as long as it can be found, and starting new ones where the picture has none.

Features are kept in a fixed number of slots. A slot holds one feature after another, so that the steps of many frames
stack into rectangular arrays.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from ...types import Array
from ..frames.pictures import WorkingGrid
from ..frames.preparation import PreparedFrame
from . import lucas_kanade

SLOTS_PER_CELL = 1.25  # The spare slots let a feature go on when it moves into a cell that already has one.
SPACING_PX = 4  # A new feature keeps at least this far from the others, or it would only measure the same patch again.


@dataclass(frozen=True)
class Pair:
    """Two frames, and the features that were followed from the earlier to the later. The arrays go by slot."""

    earlier: PreparedFrame
    later: PreparedFrame
    occupied: Array  # (k,) whether the slot holds a feature.
    starts: Array  # (k, 2) positions in the earlier frame.
    ends: Array  # (k, 2) positions in the later frame.
    quality: Array  # (k,) from 0, for a feature that was lost or an empty slot, to 1.
    starts_shot: bool = False

    @classmethod
    def tracked(cls, earlier: PreparedFrame, later: PreparedFrame, starts: Array, occupied: Array) -> Self:
        slots = occupied.nonzero()[0]
        matches = lucas_kanade.find(earlier, later, starts.take(slots, axis=0))
        ends, quality = starts.copy(), np.zeros(len(starts), np.float32)
        ends[slots], quality[slots] = matches.points, matches.quality
        return cls(earlier, later, occupied, starts, ends, quality)

    @cached_property
    def share_found(self) -> float:
        return int(np.count_nonzero(self.quality)) / max(int(np.count_nonzero(self.occupied)), 1)

    @property
    def interval(self) -> float:
        return self.later.clock - self.earlier.clock

    def untracked(self) -> Self:
        """The pair with every feature lost."""
        return replace(self, ends=self.starts, quality=0 * self.quality)


class Tracker:
    """Follows features through the frames, which must be given to `pairs_for` in order."""

    def __init__(self, grid: WorkingGrid) -> None:
        slots = round(SLOTS_PER_CELL * grid.cell_count)
        self._grid = grid
        self._earlier: PreparedFrame | None = None
        self._points, self._ages = np.zeros((slots, 2), np.float32), np.zeros(slots, int)

    def pairs_for(self, frames: list[PreparedFrame]) -> list[Pair]:
        """The pair that leads to each of these frames. A clip's first frame is paired with itself."""
        return list(map(self._pair_for, frames))

    def _pair_for(self, later: PreparedFrame) -> Pair:
        earlier = self._earlier or later
        points, ages = replenished(self._points, self._ages, earlier, self._grid)
        pair = Pair.tracked(earlier, later, points, ages > 0)
        self._earlier, self._points, self._ages = later, pair.ends, (ages + 1) * (pair.quality > 0)
        return pair


def replenished(points: Array, ages: Array, frame: PreparedFrame, grid: WorkingGrid) -> tuple[Array, Array]:
    """The slots' points and ages, with a new feature in each cell that lacks one. An empty slot's age is 0."""
    points, ages = points.copy(), ages * (frame.contrast_at(points) > 0)
    oldest_first = np.argsort(-ages, kind="stable")[: np.count_nonzero(ages)]
    held = points[oldest_first]
    # For each cell, this is the place in `held` of its oldest feature, or the place after the last if it has none.
    oldest = np.full(grid.cell_count, len(held))
    np.minimum.at(oldest, _cells(held, grid), np.arange(len(held)))
    is_held = oldest < len(held)
    corners = frame.corners[~is_held[_cells(frame.corners, grid)]]
    corners = corners[~_is_near(corners, held, grid)]

    # Empty slots are filled first. After those come the youngest features that share a cell with an older one.
    ranks = ages.copy()
    ranks[oldest_first[oldest[is_held]]] = ages.max() + 1
    spare = np.argsort(ranks, kind="stable")[: len(corners)]
    points[spare], ages[spare] = corners, 1
    return points, ages


def _cells(points: Array, grid: WorkingGrid) -> Array:
    """The flat index of each point's nearest cell."""
    column, row = (points.T.astype(int) - grid.origin[:, None]) // grid.cell
    return np.ravel_multi_index((row, column), grid.shape, mode="clip")


def _is_near(candidates: Array, points: Array, grid: WorkingGrid) -> Array:
    taken = np.zeros((grid.size[1] // SPACING_PX + 1, grid.size[0] // SPACING_PX + 1), np.uint8)
    x, y = points.T.astype(int) // SPACING_PX
    taken[y, x] = 1
    x, y = candidates.T.astype(int) // SPACING_PX
    return cv2.dilate(taken, None)[y, x] > 0
