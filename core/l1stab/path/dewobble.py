"""Scaling the wobble correction down until it fits within the crop's constraints."""

from dataclasses import replace

import numpy as np

from .. import geometry
from ..geometry import mesh
from ..types import Array
from .shot import Shot, blocks
from .terms.constraints import Crop, eased

# Room is made for this share of the frames. The worst few are not worth a wider border throughout.
FITTED_FRAMES_SHARE = 0.9
BOUNDED_FRAMES = 512  # So many are bounded at once, which keeps the temporary arrays to a few megabytes.
ROOM_SHARE = 0.9  # The wobble may take this share of the room around the uncorrected crop window.


def _bounds(shot: Shot, wobble: Array) -> Array:
    """The (n, 2, 2) least and most that the wobble adds to x and y in each frame, in half-widths."""
    bounds = np.empty((len(wobble), 2, 2))
    for block in blocks(len(wobble), BOUNDED_FRAMES):
        controls = mesh.clamped(wobble[block].astype(np.float32))
        for axis in range(2):
            values = np.ascontiguousarray(controls[..., axis]).reshape(len(controls), -1)
            bounds[block, :, axis] = np.column_stack([values.min(axis=1), values.max(axis=1)])
    return bounds * shot.pixel_size


def room_needed(shot: Shot, wobble: Array) -> float:
    """The share of the picture by which the crop window must exceed its least size, so that most wobble fits."""
    wobble_bounds = _bounds(shot, wobble)
    ranges = np.linalg.norm(wobble_bounds[:, 1] - wobble_bounds[:, 0], axis=1)
    return float(np.quantile(ranges, FITTED_FRAMES_SHARE) / (2 * ROOM_SHARE * shot.half_size.min()))


def fit_wobble(shot: Shot, crop: Crop, wobble: Array, size: tuple[int, int]) -> Shot:
    """Scale a shot's (n, rows, columns, 2) wobble down, in place, until the uncorrected crop window has room for it.

    Returns the shot with its `wobble_bounds` set, which the constraints then allow for. The points to keep are moved to
    where they lie once the wobble is removed.
    """
    pixel_size = shot.pixel_size

    full = _bounds(shot, wobble)
    # The wobble needs room outside the crop window, and between the window and its least size. These are the shares of
    # each that it would take.
    outward = np.abs(full).max(axis=1) / np.maximum(crop.outer - crop.window, 1e-12)
    inward = np.linalg.norm(full[:, 1] - full[:, 0], axis=1) / max(2 * (crop.window - crop.inner).min(), 1e-12)
    allowed = ROOM_SHARE / np.maximum(np.maximum(outward.max(axis=1), inward), ROOM_SHARE)
    gain = eased(allowed)
    for block in blocks(len(shot)):
        wobble[block] *= gain[block, None, None, None].astype(np.float16)

    keep, to_pixels = shot.keep.copy(), np.linalg.inv(shot.to_unit)
    for frame in np.flatnonzero(np.isfinite(keep).any(axis=(1, 2))):
        pixels = np.nan_to_num(geometry.apply(to_pixels, keep[frame]))
        keep[frame] -= mesh.at(wobble[frame], pixels, size) * pixel_size
    return replace(shot, wobble_bounds=_bounds(shot, wobble), keep=keep)
