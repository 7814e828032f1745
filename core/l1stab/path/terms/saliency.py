"""Subjects (section 2.6): the constraints that keep them in view, and the term that centres them."""

import numpy as np

from ... import geometry
from ...records.stretches import runs
from ...types import Array
from .constraints import Crop

# The constraints are an exact penalty with this many times the largest derivative weight. So they hold wherever they
# can be met.
INCLUSION_FACTOR = 300.0
MARGIN_HALF_WIDTHS = 2e-3  # This is 2 px at 1080p, for what the dewobbling and the resampling move.
# A correction rolls by less than this. So a subject's outermost points at plus and minus this roll can stand for all of
# its points.
MAX_ROLL_RADIANS = 0.1
MEDIAN_FRAMES = 5  # A median of this many removes two stray boxes in a row.
GAIT_SIGMA_THIRTIETHS = 15.0  # A Gaussian with this standard deviation removes a followed subject's strides.
# These are the outward normals of the left, top, right and bottom edges.
OUTWARDS = np.array([[-1.0, 0], [0, -1], [1, 0], [0, 1]])


def _extents(points: Array) -> Array:
    """(n, 4) How far (n, k, 2) points extend to the left, top, right and bottom. It is -inf where all are NaN."""
    return np.nan_to_num(points @ OUTWARDS.T, nan=-np.inf).max(axis=1)


def inclusion(points: Array, corrections: Array, window: Array) -> Array:
    """The saliency constraints (section 2.6): (n, 4) how far (n, k, 2) points lie beyond each edge of the crop window.

    As in the paper, the points are moved by the inverse corrections, and the window stays where it is.
    """
    return _extents(geometry.apply(geometry.inverse(corrections), points)) - np.tile(window, 2)


class Inclusion:
    """The `inclusion` constraints in linear form, with two rows for each edge of the crop window.

    Where the source itself cuts a subject off, that edge's constraint is dropped. Enforcing it would only pass the
    shake through. `pixel` is a pixel's height in half-widths.
    """

    def __init__(self, points: Array, crop: Crop, pixel: float) -> None:
        self.points, self.crop, outer = points, crop, np.tile(crop.outer, 2)
        extents = _extents(points)
        visible = (np.roll(extents, 2, axis=1) > -outer).all(axis=1, keepdims=True)
        self.is_enforced = visible & (extents < outer - pixel)  # The shape is (n, 4), by frame and edge.
        self.margin = np.clip((outer - extents) / 2, 0, MARGIN_HALF_WIDTHS)
        rolled_normals = np.stack(
            [OUTWARDS + roll * OUTWARDS[:, ::-1] for roll in (-MAX_ROLL_RADIANS, MAX_ROLL_RADIANS)], axis=1
        ).reshape(8, 2)
        chosen = np.nan_to_num(points @ rolled_normals.T, nan=-np.inf).argmax(axis=1)
        # The shape is (n, 8, 2), with a point for each row.
        self.extremes = np.nan_to_num(np.take_along_axis(points, chosen[..., None], axis=1))
        self.normals = np.repeat(OUTWARDS, 2, axis=0)

    def rows(self, d: int) -> Array:
        """The (8, d, n) rows. They are negated, since a point moves against the correction."""
        jacobian = -np.einsum("si,nsid->sdn", self.normals, geometry.point_jacobian(self.extremes)[..., :d])
        return jacobian * np.repeat(self.is_enforced, 2, axis=1).T[:, None]

    def overshoot(self, corrections: Array) -> Array:
        """(n, 4) How far the points lie beyond each edge of the window, or -1 where that edge is not enforced."""
        return np.where(self.is_enforced, inclusion(self.points, corrections, self.crop.window), -1.0)

    def excess(self, corrections: Array) -> Array:
        """The (n, 8) exact values of the rows, with the margin.

        Each edge's two values are shifted alike, so that the larger is that of the subject's outermost point.
        """
        moved = geometry.apply(geometry.inverse(corrections), self.extremes)
        pairs = np.einsum("si,nsi->ns", self.normals, moved).reshape(-1, 4, 2)
        worst = self.overshoot(corrections) + self.margin
        return (pairs - pairs.max(axis=2, keepdims=True) + worst[..., None]).reshape(-1, 8)


def without_strays(values: Array) -> Array:
    """The (n, 2) centres or sizes of boxes, or NaN, after a moving median that removes a detector's stray boxes."""
    seen, smooth = np.isfinite(values[:, 0]), values.copy()
    if seen.any():
        padded = np.pad(values[seen], ((MEDIAN_FRAMES // 2, MEDIAN_FRAMES // 2), (0, 0)), mode="reflect")
        smooth[seen] = np.median(np.lib.stride_tricks.sliding_window_view(padded, MEDIAN_FRAMES, axis=0), axis=2)
    return smooth


def smoothed_in_scene(centres: Array, steps: Array, intervals: Array, sigma: float) -> Array:
    """The (n, 2) centres, with their course through the scene smoothed by a Gaussian of `sigma` thirtieths.

    The camera's shake stays in them, for the path to cancel.
    """
    smooth = centres.copy()
    for start, stop in runs(np.isfinite(centres[:, 0])):
        if stop - start > 2:
            from scipy.ndimage import gaussian_filter1d  # This is slow to import, and most clips never need it.

            # This is how far the scene under the subject moves from each frame to the next.
            scene_moves = np.einsum(
                "nid,nd->ni", geometry.point_jacobian(centres[start + 1 : stop]), steps[start : stop - 1]
            )
            camera = np.cumsum(np.vstack([np.zeros(2), scene_moves]), axis=0)
            sigma_frames = sigma / intervals[start : stop - 1].mean()
            padding = round(4 * sigma_frames)
            # Padding by point reflection keeps a steady walk steady up to the ends.
            in_scene = np.pad(centres[start:stop] + camera, ((padding, padding), (0, 0)), "reflect", reflect_type="odd")
            smooth[start:stop] = (
                gaussian_filter1d(in_scene, sigma_frames, axis=0)[padding : len(in_scene) - padding] - camera
            )
    return smooth


def centring(targets: Array, crop: Crop, weight: Array) -> tuple[Array, Array]:
    """The centring term `weight * |translation - target|² / 2` (section 2.6), as (n,) and (2, n) coefficients.

    The first are the quadratic coefficients, and the second the linear ones. A target is clipped to the room that the
    crop leaves. Otherwise the window would be pressed against the frame's edge, and would shake with it.
    """
    weight = np.where(np.isnan(targets[:, 0]), 0, weight)
    room = crop.outer - crop.inner
    return weight, -weight * np.nan_to_num(targets).clip(-room, room).T
