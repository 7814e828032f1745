"""A coarse grid of cells over an output's picture.

A donor's position, exposure and weight all vary smoothly, so they are stored as one value for each cell.
"""

import threading
from functools import cache

import cv2
import numpy as np

from ...geometry import mesh
from ...records.plan import SIZE_STEP_PX, Plan, intact_area, shot_at, size_in_output
from ...types import Array
from ..antialiasing import spacing

LONG_SIDE_CELLS = 48  # This is finer than any change of depth that alignment can infer beyond the frame's edge.
LEAST_CELLS = 24**2  # A very narrow picture has about so many cells in all, so that some lie wholly inside it.
CORNER_CELLS = 0.75  # No sample of a cell is further than this from its centre.
WHOLLY_INSIDE_CELLS = 1.0  # A cell whose centre is this far inside a picture lies wholly inside it, with a margin.
COARSEST_CELLS = 4  # The push-pull pyramid ends at this size, where each cell already holds some of every value.
TINY_WEIGHT = 1e-6  # This only keeps a division finite.
TABLE_ENTRIES = 33  # The wobble's table has this many along each axis, which is two or more to a span of the spline.


# Work on cells is thousands of short NumPy and OpenCV calls. Two threads doing it at once would spend longer passing
# the GIL back and forth than working, so each holds this lock meanwhile. The lock protects no data, and is not
# reentrant. Long calls that release the GIL are made outside it.
cell_lock = threading.Lock()


class Cells:
    """The grid for one frame. A ring of cells lies outside the picture, so that values interpolate up to its edges."""

    def __init__(self, plan: Plan, index: int) -> None:
        self._plan = plan
        self.area = plan.areas[shot_at(plan, index)]  # This is the source's picture, inside any bars.
        self.intact = intact_area(self.area, plan.fringes, index, plan.size)  # This part of it is fit to be shown.
        self.size = size_in_output(plan, self.area)  # This is the size of the output's picture.
        self.spacing = spacing(plan, index)
        # A cell's side, in luma pixels, is a whole number of samples in every plane.
        side = min(self.size.max() / LONG_SIDE_CELLS, np.sqrt(self.size.prod() / LEAST_CELLS))
        self.side = max(round(side / SIZE_STEP_PX), 1) * SIZE_STEP_PX
        columns, rows = -(-self.size // self.side) + 2
        self.shape = int(rows), int(columns)
        self.in_picture = np.zeros(self.shape, bool)
        self.in_picture[1:-1, 1:-1] = True
        first, sides = self.intact[:2], self.intact[2:]
        self._extents = np.column_stack([first + (sides - 1) / 2, sides / 2, self.spacing]).tolist()
        self.centres = self.area[:2] + (np.indices(self.shape)[::-1].transpose(1, 2, 0) - 0.5) * self.side - 0.5

    def places(self, output_to_source: Array, shift: Array | float = 0.0) -> Array:
        """The (rows, columns, 2) places to which a matrix takes the cells' centres, after `shift` is added to those."""
        return cv2.perspectiveTransform(self.centres + shift, output_to_source).astype(np.float32)

    def wobble(self, index: int, places: Array) -> Array:
        """What a frame's wobble adds to these places in it. The spline is looked up in a table, which is quicker."""
        if self._plan.wobble is None:
            return np.zeros_like(places)
        controls = self._plan.wobble[index].astype(np.float32)
        rows, columns, _ = controls.shape
        by_row = _spline_table(rows) @ controls.reshape(rows, -1)
        table = (by_row @ _paired_spline_table(columns)).reshape(TABLE_ENTRIES, TABLE_ENTRIES, 2)
        lookup = (places + 0.5) * (np.divide(TABLE_ENTRIES - 1, self._plan.size)).astype(np.float32)
        return cv2.remap(table, lookup, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)

    def depth(self, places: Array) -> Array:
        """How many of the output's pixels inside the source's picture these places lie. It is negative beyond it."""
        return self.depth_at(places[..., 0].copy(), places[..., 1].copy())

    def depth_at(self, x: Array, y: Array) -> Array:
        """The same for separate arrays of x and y, which are overwritten."""
        for along, (centre, half, pixel) in zip((x, y), self._extents, strict=True):
            along -= centre
            np.subtract(half, np.abs(along, out=along), out=along)
            if pixel != 1:
                along /= pixel
        return np.minimum(x, y, out=x)


@cache
def _spline_table(controls: int) -> Array:
    return mesh.basis(np.linspace(0, 1, TABLE_ENTRIES), controls).astype(np.float32)


@cache
def _paired_spline_table(controls: int) -> Array:
    """The same table, transposed, for a row in which x and y alternate."""
    return np.kron(_spline_table(controls).T, np.eye(2, dtype=np.float32))


def dilated(marked: Array, cells: int = 1) -> Array:
    """The marked cells, and all that are within so many `cells` of one."""
    return cv2.dilate(marked.view(np.uint8), None, iterations=cells).view(bool)


def _with_weights(values: Array, weights: Array) -> Array:
    """The (rows, columns, k + 1) array of the k weighted values, followed by the weights."""
    joined = np.empty((*weights.shape, values.shape[2] + 1), np.float32)
    for channel in range(values.shape[2]):  # A single product would make NumPy loop over this short axis.
        np.multiply(values[..., channel], weights, out=joined[..., channel])
    joined[..., -1] = weights
    return joined


def _weights_of(joined: Array) -> Array:
    """The weights of such an array, repeated in every channel. A matrix product does that quicker than broadcasting."""
    channels = joined.shape[2]
    spread = np.zeros((channels, channels), np.float32)
    spread[-1] = 1
    return (joined.reshape(-1, channels) @ spread).reshape(joined.shape)


def local_mean(values: Array, weights: Array, across: int, zero_weight: float) -> Array:
    """The weighted mean of (rows, columns, k) values over a square of `across` cells around each cell.

    A value of 0 joins each mean with the weight `zero_weight`, so the result fades where the weights are small.
    """
    sums = cv2.blur(_with_weights(values, weights), (across, across))
    return (sums / (_weights_of(sums) + zero_weight))[..., :-1]


def push_pull(values: Array, weights: Array, coarse_weight: float) -> Array:
    """Extend (rows, columns, k) values smoothly from where they have weight to where they have none, by push-pull.

    The weighted values are reduced to a Gaussian pyramid. From its top down, each level is then averaged with the
    result of the coarser level, which has the weight `coarse_weight` against each cell's own.
    """
    levels = [_with_weights(values, weights)]
    while max(levels[-1].shape[:2]) > COARSEST_CELLS:
        levels.append(cv2.pyrDown(levels[-1], borderType=cv2.BORDER_REPLICATE))
    overall = levels[-1].sum(axis=(0, 1))
    result = (levels[-1] + TINY_WEIGHT * overall / (overall[-1] + TINY_WEIGHT)) / (levels[-1][..., -1:] + TINY_WEIGHT)
    result[..., -1] = 1  # This holds already, unless no cell has any weight.
    for level in reversed(levels[:-1]):
        coarser = cv2.pyrUp(result, dstsize=level.shape[1::-1])
        result = cv2.scaleAdd(coarser, coarse_weight, level)
        result /= _weights_of(result)
    return result[..., :-1]
