"""Subjects, section 2.6: the inclusion constraints and the centring objective."""

import numpy as np

from ... import geometry
from ...records.direction import runs
from ...types import Array
from .constraints import Crop

INCLUSION_WEIGHT = 300.0  # over the largest derivative weight: an exact penalty, so hard wherever it can be met
MARGIN = 2e-3  # 2 px at 1080p, for what the dewobbling and the resampling move
LEAN = 0.1  # radians, more than a correction rolls: the point furthest out is the furthest at one of ± this
MEDIAN_FRAMES = 5  # outvotes two stray boxes in a row
GAIT = 15.0  # thirtieths of a second: the deviation of the Gaussian that takes a followed subject's strides out
OUTWARDS = np.array([[-1.0, 0], [0, -1], [1, 0], [0, 1]])


def _reach(points: Array) -> Array:
    """(n, k, 2) to (n, 4): how far the points go to the left, top, right and bottom; -inf without any."""
    return np.nan_to_num(points @ OUTWARDS.T, nan=-np.inf).max(axis=1)


class Inclusion:
    """Keeps (n, k, 2) points inside the window, by two rows for each of its edges.

    Where the source itself cuts a subject off, that edge is let go: holding it would only pass the shake through.
    """

    def __init__(self, points: Array, crop: Crop, pixel: float) -> None:
        self.points, self.crop, outer = points, crop, np.tile(crop.outer, 2)
        reach = _reach(points)
        visible = (np.roll(reach, 2, axis=1) > -outer).all(axis=1, keepdims=True)
        self.held = visible & (reach < outer - pixel)  # (n, 4)
        self.margin = np.clip((outer - reach) / 2, 0, MARGIN)
        leaning = np.stack([OUTWARDS + lean * OUTWARDS[:, ::-1] for lean in (-LEAN, LEAN)], axis=1).reshape(8, 2)
        chosen = np.nan_to_num(points @ leaning.T, nan=-np.inf).argmax(axis=1)
        self.extremes = np.nan_to_num(np.take_along_axis(points, chosen[..., None], axis=1))  # (n, 8, 2)
        self.normals = np.repeat(OUTWARDS, 2, axis=0)

    def rows(self, d: int) -> Array:
        """(8, d, n): a point moves against the correction."""
        jacobian = -np.einsum("si,nsid->sdn", self.normals, geometry.point_jacobian(self.extremes)[..., :d])
        return jacobian * np.repeat(self.held, 2, axis=1).T[:, None]

    def overshoot(self, corrections: Array) -> Array:
        """(n, 4), exact: how far the points lie beyond each edge of the window."""
        reach = _reach(geometry.apply(geometry.inverse(corrections), self.points))
        return np.where(self.held, reach - np.tile(self.crop.window, 2), -1.0)

    def excess(self, corrections: Array) -> Array:
        """(n, 8), exact: the value of each row, the further of each pair standing for the furthest point of all."""
        moved = geometry.apply(geometry.inverse(corrections), self.extremes)
        pairs = np.einsum("si,nsi->ns", self.normals, moved).reshape(-1, 4, 2)
        worst = self.overshoot(corrections) + self.margin
        return (pairs - pairs.max(axis=2, keepdims=True) + worst[..., None]).reshape(-1, 8)


def centres(points: Array) -> Array:
    """(n, 2): the middle of the points' box; NaN without any. A running median drops a detector's stray boxes."""
    reach = _reach(points)
    seen = np.isfinite(reach[:, 0])
    middle = np.full((len(points), 2), np.nan)
    if seen.any():
        found = (reach[seen, 2:] - reach[seen, :2]) / 2
        padded = np.pad(found, ((MEDIAN_FRAMES // 2, MEDIAN_FRAMES // 2), (0, 0)), mode="reflect")
        runs = np.lib.stride_tricks.sliding_window_view(padded, MEDIAN_FRAMES, axis=0)
        middle[seen] = np.median(runs, axis=2)
    return middle


def course(centres: Array, steps: Array, intervals: Array) -> Array:
    """(n, 2) centres without the subject's own gait. The camera's shake stays in them, for the path to cancel."""
    from scipy.ndimage import gaussian_filter1d  # slow to import, and most clips never get here

    smooth = centres.copy()
    for start, stop in runs(np.isfinite(centres[:, 0])):
        if stop - start > 2:
            # How far the scene under the subject moves from each frame to the next.
            slips = np.einsum("nid,nd->ni", geometry.point_jacobian(centres[start + 1 : stop]), steps[start : stop - 1])
            camera = np.cumsum(np.vstack([np.zeros(2), slips]), axis=0)
            frames = GAIT / intervals[start : stop - 1].mean()
            reach = round(4 * frames)
            # Ends that are mirrored through their own point keep a steady walk steady.
            in_scene = np.pad(centres[start:stop] + camera, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
            smooth[start:stop] = gaussian_filter1d(in_scene, frames, axis=0)[reach : len(in_scene) - reach] - camera
    return smooth


def centring(targets: Array, crop: Crop, weight: Array) -> tuple[Array, Array]:
    """The (n,) quadratic weight and (2, n) linear term of weight * |translation - target|² / 2.

    A target beyond reach is brought within it. Pressed against the frame's edge, the window would shake with it.
    """
    weight = np.where(np.isnan(targets[:, 0]), 0, weight)
    room = crop.outer - crop.inner
    return weight, -weight * np.nan_to_num(targets).clip(-room, room).T
