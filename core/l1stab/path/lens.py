"""Correcting the camera's motion through its lens, where that has radial distortion.

When a camera with a fisheye turns, the rim of its picture moves by less than any homography would move it. What the
homography leaves is a field that is symmetric about the lens's axis, and proportional to the turn. That field is
regressed from the tracked features. Each frame's correction then gets its share of it, as a part of the wobble. So the
output is what the same lens would have seen from the steady path.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import geometry
from ..geometry import high_pass, mesh
from ..records.motion import Motion
from ..types import Array
from .diagnostics.measures import feature_tracks
from .shot import Shot, blocks

MOST_FITTED_FRAMES = 1500  # A longer shot is judged by its shakiest stretch of this length, which is plenty.
LEAST_SAMPLES = 300  # With fewer features, five coefficients can be fitted by chance.
FIT_ROUNDS = 4  # The fits are by iteratively reweighted least squares.
OUTLIER_RATIO = 2.5  # A feature counts half when its error is this many times the median error.
LEAST_EXPLAINED_SHARE = 0.2  # The field must explain this share of what the homographies leave.
# Half way to a corner, the picture must move by this share less than at the centre.
LEAST_SLOWING_SHARE = 0.025
HALF_WAY_HALF_WIDTHS = 0.55
GRID_POINTS = 12  # The field is compared with a homography at so many points along each side.
# No zone of a lens moves by a larger share more or less than another. A feature that does is not the background.
ZONE_SHARE = 0.35
NOISE_HALF_WIDTHS = 3e-4  # A feature's move is measured to about this, which is 0.3 px at 1080p.
STEP_PRIOR_WEIGHTS = np.array([0.05, 0.05, 0.05, 3, 3, 3, 0.02, 0.02])  # In features. A turn hardly zooms or shears.
REFITTED_STEPS = 256  # So many are fitted at once, which keeps the temporary arrays to a few megabytes.
# The field changes the window's sides, which takes this share of the crop under a lock.
LENS_ZOOM_ROOM_SHARE = 0.16
MOST_TURN_HALF_WIDTHS = 0.2  # A larger shift is there to reframe the picture, and is not treated as a turn.


@dataclass(frozen=True)
class Lens:
    """The radial distortion of one shot."""

    coefficients: Array  # (5,) Those of `_terms`.
    nearest_homography: Array  # (2, 8) For a shift along x and along y, the homography that is nearest to the field.

    @classmethod
    def of(cls, motion: Motion, shot: Shot) -> Self | None:
        """None if the lens cannot be told from a plain one."""
        coefficients = None if motion.samples is None or len(shot) < 3 else _distortion(motion, shot)
        if coefficients is None:
            return None
        places = geometry.grid(shot.half_size, GRID_POINTS)
        fields = np.array([(_terms(places, direction) @ coefficients).ravel() for direction in np.eye(2)])
        return cls(coefficients, fields @ np.linalg.pinv(geometry.point_jacobian(places).reshape(-1, 8)).T)

    def field(self, places: Array, shifts: Array) -> Array:
        """(m, k, 2) how the places move, beyond any homography, when the picture makes (m, 2) shifts."""
        by_homography = geometry.point_jacobian(places) @ (shifts @ self.nearest_homography)[:, None, :, None]
        return _terms(places, shifts[:, None]) @ self.coefficients - by_homography[..., 0]

    def for_whole_picture(self, motion: Motion, shot: Shot) -> Shot:
        """The shot with steps that fit all of the picture.

        Through such a lens, the analysis measures the slow motion on whichever zone one homography fits, often a ring.
        """
        changes = np.zeros_like(shot.steps)
        for block in blocks(len(changes), REFITTED_STEPS):
            changes[block] = self._step_changes(motion, shot, block)
        changes[shot.in_deliberate_move[1:]] = 0
        slow_changes = changes - np.diff(_quick_path(changes, motion, shot), axis=0)
        return replace(shot, steps=shot.steps + slow_changes, zoom_room=LENS_ZOOM_ROOM_SHARE)

    def _step_changes(self, motion: Motion, shot: Shot, steps: slice) -> Array:
        (before, places, _), counts = feature_tracks(motion, shot, slice(steps.start + 1, steps.stop + 1))
        measured, jacobian = shot.steps[steps], geometry.point_jacobian(places)
        left = np.where(counts[..., None], before - geometry.apply(geometry.exp(measured), places), 0)
        reach = ZONE_SHARE * np.linalg.norm(measured[:, :2], axis=1, keepdims=True) + NOISE_HALF_WIDTHS
        counts = counts / (1 + (np.linalg.norm(left, axis=2) / reach) ** 4)
        changes, weights = np.zeros_like(measured), counts
        for _ in range(FIT_ROUNDS):
            wanted = left - self.field(places, (measured + changes)[:, :2])
            weighted = (jacobian * weights[..., None, None]).reshape(len(places), -1, 8).transpose(0, 2, 1)
            normal = weighted @ jacobian.reshape(len(places), -1, 8) + np.diag(STEP_PRIOR_WEIGHTS)
            changes = np.linalg.solve(normal, weighted @ wanted.reshape(len(places), -1, 1))[..., 0]
            errors = np.linalg.norm(wanted - (jacobian @ changes[:, None, :, None])[..., 0], axis=2)
            weights = counts / (1 + (errors / NOISE_HALF_WIDTHS) ** 2)
        return changes

    def add_to(self, wobble: Array, motion: Motion, shot: Shot, corrections: Array) -> None:
        """Add to a shot's wobble what the lens makes of its (n, d) corrections."""
        shares = [np.linspace(0, 1, 2 * count) for count in wobble.shape[1:3]]
        down, across = (np.linalg.pinv(mesh.basis(along, len(along) // 2)) for along in shares)
        pixels = np.stack(np.meshgrid(*shares[::-1]), axis=-1) * motion.size - 0.5
        places = geometry.apply(shot.to_unit, pixels.reshape(-1, 2))
        values = self.field(np.array([places, places]), np.eye(2)).reshape(2, *pixels.shape) / shot.pixel_size
        controls = np.einsum("ry,cx,kyxd->krcd", down, across, values, optimize=True)
        # The measured wobble already undoes the field of the quick motion, which must not be undone twice.
        shifts = MOST_TURN_HALF_WIDTHS * np.tanh(corrections[:, :2] / MOST_TURN_HALF_WIDTHS)
        shifts += _quick_path(shot.steps[:, :2], motion, shot)
        for block in blocks(len(wobble)):
            wobble[block] += np.tensordot(shifts[block], controls, 1).astype(np.float16)


def _quick_path(steps: Array, motion: Motion, shot: Shot) -> Array:
    """(n, d) the part of the steps' sum that is quick enough to count as wobble."""
    accelerations = np.pad(np.diff(steps, axis=0), ((1, 1), (0, 0)))
    return high_pass.displacements(accelerations, motion.times[shot.frames], high_pass.BROAD_CUTOFF_HZ)


def _terms(places: Array, shifts: Array) -> Array:
    """(..., 2, 5) the fields up to the fourth order that a shift can give, if they are symmetric about the centre."""
    squared = np.square(places).sum(axis=-1, keepdims=True)
    even, radial = np.broadcast_to(shifts, places.shape), (places * shifts).sum(axis=-1, keepdims=True) * places
    return np.stack([even, squared * even, squared**2 * even, radial, squared * radial], axis=-1)


def _distortion(motion: Motion, shot: Shot) -> Array | None:
    """The coefficients of `_terms`. They are fitted to accelerations, which parallax and passers-by have little of."""
    accelerations = np.pad(-np.diff(shot.steps[:, :2], axis=0), ((1, 1), (0, 0)))
    count = min(len(shot) - 2, MOST_FITTED_FRAMES)
    totals = np.cumsum(np.abs(accelerations).sum(axis=1))
    first = int((totals[count:-1] - totals[: -count - 1]).argmax()) + 1
    frames = slice(first, first + count)
    (before, places, after), counts = feature_tracks(motion, shot, frames)
    counts = counts & ~shot.in_deliberate_move[frames, None]
    if counts.sum() < LEAST_SAMPLES:
        return None
    steps = geometry.exp(shot.steps[first - 1 : first + count])
    left = before - geometry.apply(steps[:-1], places) + after - geometry.apply(geometry.inverse(steps[1:]), places)
    design, left = _terms(places, accelerations[frames, None])[counts], left[counts]
    errors = sizes = np.linalg.norm(left, axis=1)
    for _ in range(FIT_ROUNDS):
        weights = 1 / (1 + (errors / (OUTLIER_RATIO * np.median(errors) + 1e-9)) ** 2)
        weighted = (design * weights[:, None, None]).reshape(-1, design.shape[-1]).T
        normal = weighted @ design.reshape(-1, design.shape[-1])
        coefficients = np.linalg.lstsq(normal, weighted @ left.ravel(), 1e-9)[0]
        errors = np.linalg.norm(left - design @ coefficients, axis=1)
    slowing = -coefficients[1] * HALF_WAY_HALF_WIDTHS**2 - coefficients[2] * HALF_WAY_HALF_WIDTHS**4
    is_explained = weights @ errors**2 < (1 - LEAST_EXPLAINED_SHARE) * (weights @ sizes**2)
    return coefficients if is_explained and slowing > LEAST_SLOWING_SHARE else None
