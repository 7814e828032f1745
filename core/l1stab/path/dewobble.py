"""Fitting the residual warp into the crop's promise."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import geometry
from ..geometry import mesh
from ..types import Array
from .shot import Shot, blocks
from .terms.constraints import Crop

EASE = 6  # frames over which the warp is turned down before one that it would not fit
NEARLY_EVERY = 0.9  # of the frames: the few worst are not worth a wider border all through
SHARE = 0.9  # of the room around the uncorrected window


def _reach(shot: Shot, wobble: Array) -> Array:
    return np.stack([wobble.min(axis=(1, 2)), wobble.max(axis=(1, 2))], axis=1) * shot.pitch


def room_needed(shot: Shot, wobble: Array) -> float:
    """The share of the picture by which a window must exceed the least kept, for nearly every frame's whole warp."""
    reach = _reach(shot, wobble)
    ranges = np.linalg.norm(reach[:, 1] - reach[:, 0], axis=1)
    return float(np.quantile(ranges, NEARLY_EVERY) / (2 * SHARE * shot.half_size.min()))


def fit_wobble(shot: Shot, crop: Crop, wobble: Array, size: tuple[int, int]) -> Shot:
    """Scale a shot's (n, rows, columns, 2) wobble, in place, until no correction at all keeps the promise.

    Returns the shot with the warp's reach, which the constraints then allow for, and its subjects where they will be.
    """
    pitch = shot.pitch

    full = _reach(shot, wobble)
    # How much of the room each frame's warp would take: outside the window, and between it and the least kept.
    outward = np.abs(full).max(axis=1) / np.maximum(crop.outer - crop.window, 1e-12)
    inward = np.linalg.norm(full[:, 1] - full[:, 0], axis=1) / max(2 * (crop.window - crop.inner).min(), 1e-12)
    allowed = SHARE / np.maximum(np.maximum(outward.max(axis=1), inward), SHARE)
    # A mean of running minima is smooth, and nowhere above what it smooths.
    lowest = sliding_window_view(np.pad(allowed, 2 * EASE, mode="edge"), 2 * EASE + 1).min(axis=1)
    gain = sliding_window_view(lowest, 2 * EASE + 1).mean(axis=1)
    for block in blocks(len(shot)):
        wobble[block] *= gain[block, None, None, None].astype(np.float16)

    keep, to_pixels = shot.keep.copy(), np.linalg.inv(shot.to_unit)
    for frame in np.flatnonzero(np.isfinite(keep).any(axis=(1, 2))):
        pixels = np.nan_to_num(geometry.apply(to_pixels, keep[frame]))
        keep[frame] -= mesh.at(wobble[frame], pixels, size) * pitch
    return replace(shot, reach=_reach(shot, wobble), keep=keep)
