"""What a homography leaves between two small pictures: a smooth shift, measured where they overlap and carried on."""

from functools import cache

import cv2
import numpy as np

from ...geometry.medians import weighted_medians
from ...types import Array
from .cells import FAINT, spread
from .tiles import Tiles
from .turns import out_of_turn

DETAIL = 8  # pixels of the small pictures along a cell: 480 across, whatever the video's size
WINDOW = 12  # pixels that each measurement looks at. Larger ones would straddle the parallax that is sought
_TRACKING = {
    "winSize": (WINDOW, WINDOW),
    "maxLevel": 1,  # finds shifts of some ten pixels. More levels follow subjects, which then flicker
    "criteria": (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
    "minEigThreshold": 1e-5,  # admits plain edges, which do fix one direction
}
TEXTURE = 20.0  # the squared slope, in levels a pixel, at which a cell counts half
MISMATCH = 4.0  # what a squared level of difference after matching takes away, against that
LEAN = 0.03  # on the wider neighbourhood: little, so that the shift follows depth closely
UNFIXED = 0.003  # the share of a place's texture that holds a direction without any at no shift
STRAY = 1.0  # pixels from its neighbours' median at which a measurement counts half
NEIGHBOURS = 3  # cells each way, of that median


def find_shift(fixed: Array, moving: Array, trust: Array) -> Array:
    """(rows, columns, 2) small pixels from each cell in `fixed` to its match, by the cells that have any `trust`."""
    tiles = Tiles((trust > 0) & _every_other(trust.shape), (DETAIL, DETAIL))
    if not len(tiles):
        return np.zeros((*trust.shape, 2), np.float32)
    points = (np.column_stack(tiles.cells[::-1]) * DETAIL + (DETAIL - 1) / 2).astype(np.float32)
    with out_of_turn():
        matches, status, differences = cv2.calcOpticalFlowPyrLK(fixed, moving, points, None, **_TRACKING)
    is_found = status > 0
    shifts = np.where(is_found, matches - points, 0)
    difference = np.where(is_found, differences, 0)[:, 0]

    # An edge tells only of the shift across it. So what is spread is each cell's equation: tensor @ shift = pull.
    xx, xy, yy = _structure_tensor(tiles.take(fixed))
    x, y = shifts.T
    texture = xx + yy
    equations = np.column_stack([xx, xy, yy, xx * x + xy * y, xy * x + yy * y]) / (texture[:, None] + FAINT)
    weights = trust[tiles.cells] * is_found[:, 0] * texture / (texture + TEXTURE + MISMATCH * difference**2)

    # The median of its neighbours tells a stray, and keeps the step at a near object's edge.
    near = _neighbours(tiles)
    near_weights = np.append(weights, 0)[near]
    usual = np.column_stack([weighted_medians(along.take(near, mode="clip"), near_weights) for along in (x, y)])
    weights /= 1 + ((shifts - usual) ** 2).sum(axis=1) / STRAY**2
    return _solved(tiles.on_grid(equations), tiles.on_grid(weights))


@cache
def _every_other(shape: tuple[int, ...]) -> Array:
    """Windows overlap, so half of the cells tell nearly all."""
    return np.indices(shape).sum(axis=0) % 2 == 1


def _neighbours(tiles: Tiles) -> Array:
    """(k, n): for each of the tiles, which lie on every other cell, those around it. k itself stands for none."""
    rows, columns = tiles.marked.shape
    numbers = np.full((rows + 2 * NEIGHBOURS, columns + 2 * NEIGHBOURS), len(tiles))
    numbers[NEIGHBOURS:, NEIGHBOURS:][tiles.cells] = np.arange(len(tiles))
    down, across = np.nonzero(~_every_other((2 * NEIGHBOURS + 1,) * 2))
    corners = tiles.cells[0] * numbers.shape[1] + tiles.cells[1]
    return numbers.take(corners[:, None] + (down * numbers.shape[1] + across))


def _structure_tensor(samples: Array) -> list[Array]:
    patches = samples.astype(np.float32)
    along_x, along_y = np.hsplit(patches @ _slopes(), 2)
    pairs = (along_x, along_x), (along_x, along_y), (along_y, along_y)
    return [np.einsum("ij,ij->i", first, second) / first.shape[1] for first, second in pairs]


@cache
def _slopes() -> Array:
    """The matrix from a cell's samples to the slopes at its inner ones: all along x, and then all along y."""
    samples = np.eye(DETAIL**2, dtype=np.float32).reshape(-1, DETAIL, DETAIL)
    along_x = (samples[:, 1:-1, 2:] - samples[:, 1:-1, :-2]) / 2
    along_y = (samples[:, 2:, 1:-1] - samples[:, :-2, 1:-1]) / 2
    return np.stack([along_x, along_y], axis=1).reshape(DETAIL**2, -1)


def _solved(equations: Array, weights: Array) -> Array:
    xx, xy, yy, pull_x, pull_y = np.moveaxis(spread(equations, weights, LEAN), 2, 0)
    xx, yy = xx + UNFIXED, yy + UNFIXED
    return np.dstack([yy * pull_x - xy * pull_y, xx * pull_y - xy * pull_x]) / (xx * yy - xy * xy)[..., None]
