"""Measuring the smooth shift that remains between two small pictures once a homography has aligned them.

Lucas-Kanade measures it where the pictures overlap, and push-pull extends it to the other cells. The tracking is a
function of its own, because it is the one long call, which is made without `cell_lock`.
"""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from ...geometry.statistics import weighted_medians
from ...types import Array
from .cells import TINY_WEIGHT, push_pull
from .tiles import Tiles

CELL_SMALL_PX = 8  # A cell's side has this many pixels in the small pictures. So they are about 400 wide for any video.
PATCH_PX = 12  # Each measurement looks at this width. A larger patch would straddle the parallax that is sought.
_TRACKING = {
    "winSize": (PATCH_PX, PATCH_PX),
    "maxLevel": 1,  # This finds shifts of some ten pixels. More levels would follow subjects, which then flicker.
    "criteria": (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
    "minEigThreshold": 1e-5,  # This admits plain edges, which do fix the shift in one direction.
}
HALF_WEIGHT_TEXTURE = 20.0  # A cell counts half at this mean squared gradient, in (levels per pixel)².
MISMATCH_FACTOR = 4.0  # That threshold rises by this many times the squared difference that remains after matching.
# The push-pull gives coarser levels little weight, so that the shift follows the scene's depth closely.
COARSE_WEIGHT = 0.03
# This is added to the normalized structure tensor, so that a direction without any texture gets no shift.
DAMPING = 0.003
OUTLIER_PX = 1.0  # A measurement that is this far from its neighbours' median counts half.
MEDIAN_RADIUS_CELLS = 3  # That median is taken over the cells within this distance.


class FlowInput(NamedTuple):
    """Two small pictures, and the k points to track from the first to the second."""

    fixed: Array
    moving: Array
    trust: Array  # (rows, columns) The weight of a measurement in each cell.
    tiles: Tiles  # The k cells in which to measure.
    points: Array  # (k, 2) Their centres, in small pixels.


def choose_points(fixed: Array, moving: Array, trust: Array) -> FlowInput:
    """The two pictures, with a point to track in every other cell that has any `trust`."""
    tiles = Tiles((trust > 0) & _every_other(trust.shape), (CELL_SMALL_PX, CELL_SMALL_PX))
    points = (np.column_stack(tiles.cells[::-1]) * CELL_SMALL_PX + (CELL_SMALL_PX - 1) / 2).astype(np.float32)
    return FlowInput(fixed, moving, trust, tiles, points)


def track(pair: FlowInput) -> tuple[Array, Array, Array] | None:
    """Track the points by pyramidal Lucas-Kanade, which releases the GIL. The result is None if there are none."""
    if not len(pair.points):
        return None
    return cv2.calcOpticalFlowPyrLK(pair.fixed, pair.moving, pair.points, None, **_TRACKING)


def smooth_shift(pair: FlowInput, tracked: tuple[Array, Array, Array] | None) -> Array:
    """The (rows, columns, 2) shift, in small pixels, from each cell of the fixed picture to its match."""
    tiles, trust = pair.tiles, pair.trust
    if tracked is None:
        return np.zeros((*trust.shape, 2), np.float32)
    matches, status, differences = tracked  # The last is the mean absolute difference that remains in each patch.
    is_found = status > 0
    shifts = np.where(is_found, matches - pair.points, 0)
    difference = np.where(is_found, differences, 0)[:, 0]

    # An edge fixes only the shift across it, which is the aperture problem. So push-pull extends each cell's equation,
    # `structure tensor @ shift = right side`, and not its shift.
    xx, xy, yy = _structure_tensor(tiles.take(pair.fixed))
    x, y = shifts.T
    texture = xx + yy
    equations = np.column_stack([xx, xy, yy, xx * x + xy * y, xy * x + yy * y]) / (texture[:, None] + TINY_WEIGHT)
    divisor = texture + HALF_WEIGHT_TEXTURE + MISMATCH_FACTOR * difference**2
    weights = trust[tiles.cells] * is_found[:, 0] * texture / divisor

    # Comparing with the neighbours' median exposes an outlier, but keeps the jump at the edge of a near object.
    near = _neighbours(tiles)
    near_weights = np.append(weights, 0)[near]
    usual = np.column_stack([weighted_medians(along.take(near, mode="clip"), near_weights) for along in (x, y)])
    weights /= 1 + ((shifts - usual) ** 2).sum(axis=1) / OUTLIER_PX**2
    return _solved(tiles.on_grid(equations), tiles.on_grid(weights))


@cache
def _every_other(shape: tuple[int, ...]) -> Array:
    """A checkerboard of cells. The tracker's patches overlap, so half of the cells give nearly all the information."""
    return np.indices(shape).sum(axis=0) % 2 == 1


def _neighbours(tiles: Tiles) -> Array:
    """(k, m) The indices of the tiles around each of k tiles on the checkerboard. The index k stands for no tile."""
    rows, columns = tiles.marked.shape
    numbers = np.full((rows + 2 * MEDIAN_RADIUS_CELLS, columns + 2 * MEDIAN_RADIUS_CELLS), len(tiles))
    numbers[MEDIAN_RADIUS_CELLS:, MEDIAN_RADIUS_CELLS:][tiles.cells] = np.arange(len(tiles))
    down, across = np.nonzero(~_every_other((2 * MEDIAN_RADIUS_CELLS + 1,) * 2))
    corners = tiles.cells[0] * numbers.shape[1] + tiles.cells[1]
    return numbers.take(corners[:, None] + (down * numbers.shape[1] + across))


def _structure_tensor(samples: Array) -> list[Array]:
    """The (k,) entries xx, xy and yy of the structure tensor of each of k tiles."""
    patches = samples.astype(np.float32)
    along_x, along_y = np.hsplit(patches @ _gradient_matrix(), 2)
    pairs = (along_x, along_x), (along_x, along_y), (along_y, along_y)
    return [np.einsum("ij,ij->i", first, second) / first.shape[1] for first, second in pairs]


@cache
def _gradient_matrix() -> Array:
    """The matrix from a cell's samples to the central differences at its inner ones: all along x, then all along y."""
    samples = np.eye(CELL_SMALL_PX**2, dtype=np.float32).reshape(-1, CELL_SMALL_PX, CELL_SMALL_PX)
    along_x = (samples[:, 1:-1, 2:] - samples[:, 1:-1, :-2]) / 2
    along_y = (samples[:, 2:, 1:-1] - samples[:, :-2, 1:-1]) / 2
    return np.stack([along_x, along_y], axis=1).reshape(CELL_SMALL_PX**2, -1)


def _solved(equations: Array, weights: Array) -> Array:
    """Extend the cells' equations by push-pull, and solve each for its shift by Cramer's rule."""
    xx, xy, yy, right_x, right_y = np.moveaxis(push_pull(equations, weights, COARSE_WEIGHT), 2, 0)
    xx, yy = xx + DAMPING, yy + DAMPING
    return np.dstack([yy * right_x - xy * right_y, xx * right_y - xy * right_x]) / (xx * yy - xy * xy)[..., None]
