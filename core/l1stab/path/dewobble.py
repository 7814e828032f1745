"""The wobble that a plan corrects, scaled down until it fits within the crop's constraints."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import geometry
from ..geometry import mesh
from ..records.motion import Motion
from ..records.settings import Settings
from ..types import Array
from .shot import Shot, blocks
from .terms.constraints import Crop, eased

# Room is made for this share of the frames. The worst few are not worth a wider border throughout.
FITTED_FRAMES_SHARE = 0.9
BOUNDED_FRAMES = 512  # So many are bounded at once, which keeps the temporary arrays to a few megabytes.
ROOM_SHARE = 0.9  # The wobble may take this share of the room around the uncorrected crop window.


@dataclass(frozen=True)
class Dewobbling:
    """What is to be corrected of one shot's wobble. It is large, so it is made for a few frames at a time."""

    measured: Array  # (n, rows, columns, 2) The shot's part of `Motion.wobble`.
    wanted: Array  # (n,) The share of that which is to be corrected.
    lens_fields: Array | None  # (2, rows, columns, 2) What the lens adds for a shift along x, and along y.
    lens_shifts: Array  # (n, 2) Each frame's amounts of those.
    gain: Array  # (n,) The share of the sum that the crop and the guard allow.

    @classmethod
    def of(cls, motion: Motion, shot: Shot, settings: Settings) -> Self | None:
        """None if nothing is to be corrected. Wobble is what a homography leaves, so no smaller model corrects it."""
        wanted = np.minimum(2 * shot.strength, 1) * ~motion.shows_anchor[shot.frames]
        if motion.wobble is None or not settings.dewobble or settings.model != "homography" or not wanted.any():
            return None
        return cls(motion.wobble[shot.frames], wanted, None, np.zeros((len(shot), 2)), np.ones(len(shot)))

    def scaled(self, gain: Array) -> Self:
        return replace(self, gain=self.gain * gain)

    def at(self, frames: slice | Array) -> Array:
        """The (m, rows, columns, 2) control points of some frames, rounded as a plan stores them."""
        controls = self.measured[frames] * self.wanted[frames, None, None, None].astype(np.float32)
        if self.lens_fields is not None:
            controls += np.tensordot(self.lens_shifts[frames], self.lens_fields, 1)
        controls *= self.gain[frames, None, None, None]
        return controls.astype(np.float16)


def _bounds(shot: Shot, wobble: Dewobbling) -> Array:
    """The (n, 2, 2) least and most that the wobble adds to x and y in each frame, in half-widths."""
    bounds = np.empty((len(shot), 2, 2))
    for block in blocks(len(shot), BOUNDED_FRAMES):
        controls = mesh.clamped(wobble.at(block).astype(np.float32))
        for axis in range(2):
            values = np.ascontiguousarray(controls[..., axis]).reshape(len(controls), -1)
            bounds[block, :, axis] = np.column_stack([values.min(axis=1), values.max(axis=1)])
    return bounds * shot.pixel_size


def room_needed(shot: Shot, wobble: Dewobbling) -> float:
    """The share of the picture by which the crop window must exceed its least size, so that most wobble fits."""
    wobble_bounds = _bounds(shot, wobble)
    ranges = np.linalg.norm(wobble_bounds[:, 1] - wobble_bounds[:, 0], axis=1)
    return float(np.quantile(ranges, FITTED_FRAMES_SHARE) / (2 * ROOM_SHARE * shot.half_size.min()))


def fit_wobble(shot: Shot, crop: Crop, wobble: Dewobbling, size: tuple[int, int]) -> tuple[Shot, Dewobbling]:
    """The wobble, scaled down until the uncorrected crop window has room for it, and the shot that allows for it.

    The shot has its `wobble_bounds` set, and its points to keep lie where they do once the wobble is removed.
    """
    full = _bounds(shot, wobble)
    # The wobble needs room outside the crop window, and between the window and its least size. These are the shares of
    # each that it would take.
    outward = np.abs(full).max(axis=1) / np.maximum(crop.outer - crop.window, 1e-12)
    inward = np.linalg.norm(full[:, 1] - full[:, 0], axis=1) / max(2 * (crop.window - crop.inner).min(), 1e-12)
    allowed = ROOM_SHARE / np.maximum(np.maximum(outward.max(axis=1), inward), ROOM_SHARE)
    gain = eased(allowed)
    wobble = wobble.scaled(gain)

    keep, to_pixels = shot.keep.copy(), np.linalg.inv(shot.to_unit)
    for frame in np.flatnonzero(np.isfinite(keep).any(axis=(1, 2))):
        pixels = np.nan_to_num(geometry.apply(to_pixels, keep[frame]))
        keep[frame] -= mesh.at(wobble.at(slice(frame, frame + 1))[0], pixels, size) * shot.pixel_size
    return replace(shot, wobble_bounds=_bounds(shot, wobble), keep=keep), wobble
