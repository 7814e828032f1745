"""Correcting the camera's motion through its lens, where that has radial distortion.

The analysis has measured the field that a turn adds to a homography, which `geometry.lens` describes. Each frame's
correction gets its share of that field, as a part of the wobble. So the output is what the same lens would have seen
from the steady path.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import geometry
from ..geometry import mesh, statistics
from ..geometry.lens import FIT_ROUNDS, terms
from ..records.motion import Motion, sample_tracks
from ..types import Array
from .dewobble import Dewobbling
from .shot import Shot, blocks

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

    coefficients: Array  # (5,) Those of `terms`.
    nearest_homography: Array  # (2, 8) For a shift along x and along y, the homography that is nearest to the field.

    @classmethod
    def of(cls, coefficients: Array, shot: Shot) -> Self:
        places = geometry.grid(shot.half_size, GRID_POINTS)
        fields = np.array([(terms(places, direction) @ coefficients).ravel() for direction in np.eye(2)])
        return cls(coefficients, fields @ np.linalg.pinv(geometry.point_jacobian(places).reshape(-1, 8)).T)

    def field(self, places: Array, shifts: Array) -> Array:
        """(m, k, 2) how the places move, beyond any homography, when the picture makes (m, 2) shifts."""
        by_homography = geometry.point_jacobian(places) @ (shifts @ self.nearest_homography)[:, None, :, None]
        return terms(places, shifts[:, None]) @ self.coefficients - by_homography[..., 0]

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
        (before, places, _), counts = sample_tracks(
            motion, np.arange(steps.start, steps.stop) + shot.frames.start + 1, shot.to_unit
        )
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

    def added_to(self, dewobbling: Dewobbling, motion: Motion, shot: Shot, corrections: Array) -> Dewobbling:
        """A shot's dewobbling, with what the lens makes of its (n, d) corrections."""
        shares = [np.linspace(0, 1, 2 * count) for count in dewobbling.measured.shape[1:3]]
        down, across = (np.linalg.pinv(mesh.basis(along, len(along) // 2)) for along in shares)
        pixels = np.stack(np.meshgrid(*shares[::-1]), axis=-1) * motion.size - 0.5
        places = geometry.apply(shot.to_unit, pixels.reshape(-1, 2))
        values = self.field(np.array([places, places]), np.eye(2)).reshape(2, *pixels.shape) / shot.pixel_size
        controls = np.einsum("ry,cx,kyxd->krcd", down, across, values, optimize=True)
        # The measured wobble already undoes the field of the quick motion, which must not be undone twice.
        shifts = MOST_TURN_HALF_WIDTHS * np.tanh(corrections[:, :2] / MOST_TURN_HALF_WIDTHS)
        shifts += _quick_path(shot.steps[:, :2], motion, shot)
        return replace(dewobbling, lens_fields=controls, lens_shifts=shifts)


def _quick_path(steps: Array, motion: Motion, shot: Shot) -> Array:
    """(n, d) the part of the steps' sum that is quick enough to count as wobble."""
    accelerations = np.pad(np.diff(steps, axis=0), ((1, 1), (0, 0)))
    return statistics.displacements(accelerations, motion.times[shot.frames], statistics.BROAD_CUTOFF_HZ)
