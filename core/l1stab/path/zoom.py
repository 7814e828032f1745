"""The crop as a ceiling: how much of it a shot may use, and how much it gives back."""

import numpy as np

from .. import geometry
from ..geometry import CORNERS
from ..hints import Array
from .constraints import Crop
from .shot import REFERENCE_RATE, Shot, blocks

ZOOM_ROOM = 0.1  # the share of the crop by which the window is larger than promised, so that corrections may zoom in
SWAY_TIME = 2 * REFERENCE_RATE  # over which an intended move has a steady acceleration
SHORTEST_TREND = 12  # frames. In fewer, a parabola would explain the shake itself
STEADY = 1e-3  # sway, in half-widths (1 px at 1080p), below which a shot does not get the whole crop


def sway(shot: Shot) -> float:
    """The furthest that a corner strays from constant acceleration within any two seconds."""
    length = min(len(shot), max(round(SWAY_TIME / shot.durations.mean()), 4))
    jacobian = geometry.point_jacobian(CORNERS * shot.half_size).reshape(8, 8)
    worst = 0.0
    for start in [*range(0, len(shot) - length, length // 2 or 1), len(shot) - length]:
        between = slice(start, start + length - 1)
        path = np.cumsum(np.vstack([np.zeros(8), shot.steps[between]]), axis=0) @ jacobian.T
        time = np.cumsum([0, *shot.intervals[between]]) / length
        trend = np.vander(time, 3 if length > SHORTEST_TREND else 1)
        worst = max(worst, np.abs(path - trend @ np.linalg.lstsq(trend, path, rcond=None)[0]).max())
    return float(worst)


def budget(shot: Shot, crop: float) -> float:
    """The crop that a shot may spend. Left the whole, the L1 term would spend it on shortening a perfect pan."""
    found = sway(shot)
    needed = 4 * found / shot.half_size.min()  # twice the sway, on both sides
    return min(crop, needed + crop * (found / (2 * STEADY)) ** 4)


def largest_growth(crop: Crop, p: Array, reach: Array) -> float:
    """The largest factor by which the window can grow with all its corners still in the picture."""
    growth = np.inf
    for block in blocks(len(p)):
        matrices = geometry.exp(p[block])
        # A corner is at (centre + g * arm) in homogeneous coordinates, so each edge is a linear bound on g.
        centre, arms = matrices[:, None, :, 2], (CORNERS * crop.window) @ matrices[:, :, :2].transpose(0, 2, 1)
        for side, margin in (-1, -reach[block, :1]), (1, reach[block, 1:]):
            edge = crop.outer - margin
            room, use = edge * centre[..., 2:] - side * centre[..., :2], side * arms[..., :2] - edge * arms[..., 2:]
            growth = min(growth, float(np.min(np.divide(room, use, np.full(use.shape, np.inf), where=use > 0))))
    return float(np.clip(growth, 1, (crop.outer / crop.window).min()))
