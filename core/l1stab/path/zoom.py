"""The crop as a ceiling: how much of it a shot may use, and how much it gives back."""

import numpy as np

from .. import geometry
from ..geometry import CORNERS
from ..records.plan import SIZE_STEP
from ..records.settings import Settings
from ..types import Array
from . import dewobble
from .shot import REFERENCE_RATE, Shot, blocks
from .terms.constraints import Crop, Path

ZOOM_ROOM = 0.1  # the share of the crop by which the window is larger than promised, so that corrections may zoom in
SPARE = 2e-3  # with a border to fill, the least room for the sides to shrink, as a share of the picture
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


def budget(shot: Shot, found: float, crop: float) -> float:
    """What a shot whose `sway` is `found` may spend. The L1 term would spend it all on shortening a perfect pan."""
    needed = 4 * found / shot.half_size.min()  # twice the sway, on both sides
    return min(crop, needed + crop * (found / (2 * STEADY)) ** 4)


def crop_of(shot: Shot, settings: Settings, wobble: Array | None, smallest_picture: Array) -> Crop:
    """The shot's window at its tightest, and its bounds. `smallest_picture` is any shot's least size, in pixels."""
    share, fill = settings.crop, settings.fill
    if settings.upscale and not settings.fixed_zoom and not shot.locked.any() and np.isnan(shot.follow).all():
        found = sway(shot)
        share, fill = budget(shot, found, share), budget(shot, found, fill)
    only_shifts = settings.model == "translation"
    lost = share if only_shifts else share * (1 - ZOOM_ROOM)
    window, inner = shot.half_size * (1 - lost), shot.half_size * (1 - share)
    if not settings.upscale:  # one output size has to serve every shot
        pixels = np.floor(lost * smallest_picture / SIZE_STEP) * SIZE_STEP
        window = shot.half_size - pixels / 2 * shot.pitch
    elif fill and not only_shifts:  # a crop of nothing has no room to give, so the border gives it
        needed = SPARE + (0 if wobble is None else dewobble.room_needed(shot, wobble))
        window = np.maximum(window, inner + shot.half_size * min(needed, ZOOM_ROOM * fill))
    return Crop(window=window, outer=shot.half_size * (1 + 2 * fill), inner=inner)


def largest_growth(shot: Shot, crop: Crop, path: Path) -> float:
    """The largest factor by which the window can grow with its corners still in bounds, up to the picture's size."""
    growth, reach = np.inf, shot.reach
    for block in blocks(len(shot)):
        matrices = path.matrices(block)
        # A corner is at (centre + g * arm) in homogeneous coordinates, so each edge is a linear bound on g.
        centre, arms = matrices[:, None, :, 2], (CORNERS * crop.window) @ matrices[:, :, :2].transpose(0, 2, 1)
        for side, margin in (-1, -reach[block, :1]), (1, reach[block, 1:]):
            edge = crop.outer - margin
            room, use = edge * centre[..., 2:] - side * centre[..., :2], side * arms[..., :2] - edge * arms[..., 2:]
            growth = min(growth, float(np.min(np.divide(room, use, np.full(use.shape, np.inf), where=use > 0))))
    whole = (shot.half_size / crop.window).min() / path.scale.max()
    return float(max(min(growth, whole), 1))
