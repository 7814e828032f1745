"""A coarse grid over an output's picture. All that is known of a border is smooth, and is kept a value to a cell."""

from functools import cache

import cv2
import numpy as np

from ...geometry import mesh
from ...records.plan import SIZE_STEP, Plan
from ...types import Array

ACROSS = 48  # cells along the long side: finer than any depth that alignment can tell beyond an edge
CORNER = 0.75  # cells from a cell's centre to its furthest sample
WHOLE = 1.0  # cells inside a picture from which it holds all of a cell, and a little more
COARSEST = 4  # cells across the last level of a spread, where each already holds some of everything
FAINT = 1e-6  # a weight that only keeps a division finite
TABLE = 33  # entries each way in the wobble's table: two or more to a span of the spline


class Cells:
    """The grid for one frame. A ring of cells lies outside the picture, so that values interpolate up to its edges."""

    def __init__(self, plan: Plan, index: int) -> None:
        self._plan = plan
        self.area = plan.areas[plan._shot_at(index)]  # of the source, inside any bars
        self.size = plan._shown_size(self.area)  # of the output's picture
        self.side = max(round(self.size.max() / ACROSS / SIZE_STEP), 1) * SIZE_STEP  # whole samples in every plane
        columns, rows = -(-self.size // self.side) + 2
        self.shape = int(rows), int(columns)
        self.in_picture = np.zeros(self.shape, bool)
        self.in_picture[1:-1, 1:-1] = True
        self.centres = self.area[:2] + (np.indices(self.shape)[::-1].transpose(1, 2, 0) - 0.5) * self.side - 0.5

    def places(self, output_to_source: Array, shift: Array | float = 0.0) -> Array:
        """(rows, columns, 2): where a matrix takes the centres, each shifted first."""
        return cv2.perspectiveTransform(self.centres + shift, output_to_source).astype(np.float32)

    def wobble(self, index: int, places: Array) -> Array:
        """What a frame's wobble adds to these places in it. The spline is looked up in a table, which is quicker."""
        if self._plan.wobble is None:
            return np.zeros_like(places)
        controls = self._plan.wobble[index].astype(np.float32)
        rows, columns, _ = controls.shape
        by_row = _spline_table(rows) @ controls.reshape(rows, -1)
        table = (by_row @ _paired_spline_table(columns)).reshape(TABLE, TABLE, 2)
        lookup = (places + 0.5) * (np.divide(TABLE - 1, self._plan.size)).astype(np.float32)
        return cv2.remap(table, lookup, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)

    def depth(self, places: Array) -> Array:
        """How many pixels inside the source's picture these places lie; negative beyond it."""
        return self.depth_at(places[..., 0], places[..., 1])

    def depth_at(self, x: Array, y: Array) -> Array:
        centre_x, centre_y = (self.area[:2] + (self.area[2:] - 1) / 2).tolist()
        half_width, half_height = (self.area[2:] / 2).tolist()
        return np.minimum(half_width - np.abs(x - centre_x), half_height - np.abs(y - centre_y))


@cache
def _spline_table(controls: int) -> Array:
    return mesh.basis(np.linspace(0, 1, TABLE), controls).astype(np.float32)


@cache
def _paired_spline_table(controls: int) -> Array:
    """For a row in which x and y alternate."""
    return np.kron(_spline_table(controls).T, np.eye(2, dtype=np.float32))


def grown(marked: Array, cells: int = 1) -> Array:
    """The marked cells and their neighbours. A value that is interpolated from cells reaches one further."""
    return cv2.dilate(marked.astype(np.uint8), np.ones((2 * cells + 1, 2 * cells + 1), np.uint8)) > 0


def _with_weights(values: Array, weights: Array) -> Array:
    """(rows, columns, k + 1): the weighted values, and then the weights."""
    joined = np.empty((*weights.shape, values.shape[2] + 1), np.float32)
    for channel in range(values.shape[2]):  # one product of all would loop over that short axis
        np.multiply(values[..., channel], weights, out=joined[..., channel])
    joined[..., -1] = weights
    return joined


def nearby(values: Array, weights: Array, across: int, lean: float) -> Array:
    """The weighted mean of (rows, columns, k) values over a square around each cell, leaning on 0 by `lean`."""
    sums = cv2.blur(_with_weights(values, weights), (across, across))
    return sums[..., :-1] / (sums[..., -1:] + lean)


def spread(values: Array, weights: Array, lean: float) -> Array:
    """(rows, columns, k) values, carried smoothly from where they have weight to where they have none.

    Each cell leans on a picture of half the size, by `lean` against its own weight, and that on the next.
    """
    levels = [_with_weights(values, weights)]
    while max(levels[-1].shape[:2]) > COARSEST:
        levels.append(cv2.pyrDown(levels[-1], borderType=cv2.BORDER_REPLICATE))
    overall = levels[-1].sum(axis=(0, 1))
    result = (levels[-1] + FAINT * overall / (overall[-1] + FAINT)) / (levels[-1][..., -1:] + FAINT)
    for level in reversed(levels[:-1]):
        coarser = cv2.pyrUp(result, dstsize=level.shape[1::-1])
        result = (level + lean * coarser) / (level[..., -1:] + lean)
    return result[..., :-1]
