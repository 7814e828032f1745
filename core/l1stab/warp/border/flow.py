"""What a homography leaves between two small pictures: a smooth shift, measured where they overlap and carried on."""

import cv2
import numpy as np

from ...hints import Array
from .cells import FAINT, spread
from .tiles import Tiles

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
    is_every_other = np.indices(trust.shape).sum(axis=0) % 2  # windows overlap, so half of them tell nearly all
    tiles = Tiles(trust * is_every_other > 0, (DETAIL, DETAIL))
    if not len(tiles):
        return np.zeros((*trust.shape, 2), np.float32)
    points = (np.column_stack(tiles.cells[::-1]) * DETAIL + (DETAIL - 1) / 2).astype(np.float32)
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
    rows, columns = tiles.cells
    is_near = (np.abs(rows[:, None] - rows) <= NEIGHBOURS) & (np.abs(columns[:, None] - columns) <= NEIGHBOURS)
    usual = np.column_stack([_medians(along, is_near * weights) for along in (x, y)])
    weights /= 1 + ((shifts - usual) ** 2).sum(axis=1) / STRAY**2
    return _solved(tiles.on_grid(equations), tiles.on_grid(weights))


def _medians(values: Array, weights: Array) -> Array:
    """The median of (k,) values under each row of (k, k) weights."""
    order = values.argsort()
    running = weights[:, order].cumsum(axis=1)
    return values[order][(running >= running[:, -1:] / 2).argmax(axis=1)]


def _structure_tensor(samples: Array) -> list[Array]:
    patches = samples.reshape(-1, DETAIL, DETAIL).astype(np.float32)
    along_x = (patches[:, 1:-1, 2:] - patches[:, 1:-1, :-2]) / 2
    along_y = (patches[:, 2:, 1:-1] - patches[:, :-2, 1:-1]) / 2
    return [product.mean(axis=(1, 2)) for product in (along_x * along_x, along_x * along_y, along_y * along_y)]


def _solved(equations: Array, weights: Array) -> Array:
    xx, xy, yy, pull_x, pull_y = np.moveaxis(spread(equations, weights, LEAN), 2, 0)
    xx, yy = xx + UNFIXED, yy + UNFIXED
    return np.dstack([yy * pull_x - xy * pull_y, xx * pull_y - xy * pull_x]) / (xx * yy - xy * xy)[..., None]
