"""Sizing a shot's crop window: how much of the crop it may use, and how much it turns out not to need."""

import numpy as np

from .. import geometry
from ..geometry import CORNERS
from ..records.plan import SIZE_STEP_PX
from ..records.settings import Settings
from ..types import Array
from . import dewobble
from .composition import framing
from .shot import REFERENCE_RATE, ZOOM_ROOM_SHARE, Shot, blocks
from .terms.constraints import CameraPath, Crop

# With a border to fill, the window's sides have room to shrink by this share of the picture.
MIN_ZOOM_ROOM_SHARE = 2e-3
TREND_THIRTIETHS = 2 * REFERENCE_RATE  # An intended move has a steady acceleration over this time.
MIN_TREND_FRAMES = 12  # In fewer frames, a parabola would fit the shake itself.
STEADY_HALF_WIDTHS = 1e-3  # A shot that is about this steady, 1 px at 1080p, gets only part of the crop.


def unsteadiness(shot: Shot) -> float:
    """The furthest that a corner strays from a constant acceleration within any two seconds, in half-widths."""
    length = min(len(shot), max(round(TREND_THIRTIETHS / shot.durations.mean()), 4))
    jacobian = geometry.point_jacobian(CORNERS * shot.half_size).reshape(8, 8)
    worst = 0.0
    for start in [*range(0, len(shot) - length, length // 2 or 1), len(shot) - length]:
        between = slice(start, start + length - 1)
        path = np.cumsum(np.vstack([np.zeros(8), shot.steps[between]]), axis=0) @ jacobian.T
        time = np.cumsum([0, *shot.intervals[between]]) / length
        trend = np.vander(time, 3 if length > MIN_TREND_FRAMES else 1)
        worst = max(worst, np.abs(path - trend @ np.linalg.lstsq(trend, path, rcond=None)[0]).max())
    return float(worst)


def crop_budget(shot: Shot, deviation: float, crop: float) -> float:
    """How much of `crop` a shot may use, if its `unsteadiness` is `deviation`.

    A steady shot gets less, or the first-derivative term would use the whole crop to shorten a perfect pan.
    """
    needed = 4 * deviation / shot.half_size.min()  # This allows for twice the deviation, on both sides.
    return min(crop, needed + crop * (deviation / (2 * STEADY_HALF_WIDTHS)) ** 4)


def shot_crop(shot: Shot, settings: Settings, wobble: dewobble.Dewobbling | None, smallest_picture: Array) -> Crop:
    """The shot's tightest crop window, and the bounds on it.

    `smallest_picture` is the least width and the least height of the uncropped window among all shots, in pixels.
    """
    share, fill = settings.crop, settings.fill
    may_need_all = shot.locked.any() or np.isfinite(shot.follow).any() or shot.is_levelled.any()
    may_need_all |= shot.crops_for_offset or bool(settings.fill and shot.rest.any())
    if settings.upscale and not settings.fixed_zoom and not may_need_all:
        deviation = unsteadiness(shot)
        share, fill = crop_budget(shot, deviation, share), crop_budget(shot, deviation, fill)
    if settings.aspect and not fill:
        share = max(share, framing.LEAST_CROP_SHARE)
    only_shifts = settings.model == "translation"
    lost = share if only_shifts else share * (1 - shot.zoom_room)
    window, inner = shot.view * (1 - lost), shot.view * (1 - share)
    if not settings.upscale:  # One output size has to serve every shot.
        pixels = np.floor(lost * smallest_picture / SIZE_STEP_PX) * SIZE_STEP_PX
        window = shot.view - pixels / 2 * shot.pixel_size
    elif fill and not only_shifts:  # A crop of 0 leaves no room to zoom in, so the room is taken from the border.
        needed = MIN_ZOOM_ROOM_SHARE + (0 if wobble is None else dewobble.room_needed(shot, wobble))
        window = np.maximum(window, inner + shot.view * min(needed, ZOOM_ROOM_SHARE * fill))
    return Crop(window=window, outer=shot.half_size * (1 + 2 * fill), inner=inner)


def largest_growth(shot: Shot, crop: Crop, path: CameraPath) -> float:
    """The largest factor by which the window can grow with its corners still in bounds, up to the shot's widest."""
    growth, wobble_bounds = np.inf, shot.wobble_bounds
    for block in blocks(len(shot)):
        matrices = path.matrices(block)
        # Grown by g, a corner is at `centre + g * offset` in homogeneous coordinates. So each edge of the frame is a
        # linear bound on g.
        centre, corner_offsets = (
            matrices[:, None, :, 2],
            (CORNERS * crop.window) @ matrices[:, :, :2].transpose(0, 2, 1),
        )
        for side, margin in (-1, -wobble_bounds[block, :1]), (1, wobble_bounds[block, 1:]):
            edge = crop.outer - margin
            room, use = (
                edge * centre[..., 2:] - side * centre[..., :2],
                side * corner_offsets[..., :2] - edge * corner_offsets[..., 2:],
            )
            growth = min(growth, float(np.min(np.divide(room, use, np.full(use.shape, np.inf), where=use > 0))))
    whole = (shot.widest / crop.window).min() / path.scale.max()
    return float(max(min(growth, whole), 1))
