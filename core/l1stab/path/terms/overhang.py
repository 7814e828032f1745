"""The crop window's overhang beyond the source's frame: its cost to the path, and its share of the picture.

The paper allows no overhang. Here `Settings.fill` does, and the warp then fills that border.
"""

import numpy as np

from ... import geometry
from ...records.plan import DONOR_REACH_SECONDS, Plan
from ...records.settings import Settings
from ...types import Array
from ..shot import REFERENCE_RATE, Shot
from .constraints import Crop, valid_pixels, valid_pixels_jacobian

# These prices are for each corner and each axis, per half-width of overhang and per thirtieth of a second.
BORDER_PRICE = 0.25  # Any overhang costs about as much as a slight crop, and far less than a deep one.
# What no nearby frame saw, or saw in another place, is filled with a blur. At 40 the shake rises by a quarter.
UNSEEN_PRICE = 5.0
EDGE_POINTS = 32  # This many points on each side of the window find its share beyond the frame to a few millionths.
# The edge that each of the eight limits crosses, numbered left, top, right and bottom.
EDGE_OF_LIMIT = ((geometry.CORNERS > 0) * 2 + np.arange(2)).ravel()


class Overhang:
    """Soft limits on the crop window's corners: at the frame's edge, and at the edge of what donors fill well."""

    def __init__(self, shot: Shot, crop: Crop, settings: Settings) -> None:
        self._crop = crop
        own = np.tile(shot.half_size, (len(shot), 4))
        if shot.rest.any():  # The border that an offset needs has been asked for, and is free.
            own = np.maximum(own, (geometry.CORNERS * shot.rest + shot.widest).ravel())
        edges, prices = [own], [BORDER_PRICE]
        if settings.border == "frames":
            edges.append(own + _seen_beyond(shot) * shot.fillable[:, EDGE_OF_LIMIT])
            prices.append(UNSEEN_PRICE)
        self._edges = np.array(edges)  # The shape is (kinds, n, 8), with one or two kinds of edge.
        self.weights = np.outer(np.repeat(prices, 8), shot.weights)

    def rows(self, jacobian: Array) -> Array:
        """The (8 * kinds, d, n) rows of the limits, from the Jacobian of `Crop.excess`."""
        kinds, n, _ = self._edges.shape
        return np.repeat(np.tile(jacobian[:8], (kinds, 1))[..., None], n, axis=2)

    def excess(self, corrections: Array) -> Array:
        """The (n, 8 * kinds) exact distances by which the corners lie beyond the edges."""
        return np.hstack(list(valid_pixels(self._crop.quads(corrections), self._edges)))


def _seen_beyond(shot: Shot) -> Array:
    """(n, 8) How much further out than each frame's corners, along x and y, those of its possible donors lie."""
    from scipy.ndimage import maximum_filter1d  # This is slow to import, and most clips never need it.

    outwards = np.cumsum(np.vstack([np.zeros(8), shot.scene_steps]), axis=0) @ valid_pixels_jacobian(shot.half_size).T
    frames = int(min(DONOR_REACH_SECONDS * REFERENCE_RATE / shot.durations.mean(), Plan.DONOR_REACH_FRAMES))
    return maximum_filter1d(outwards, 2 * frames + 1, axis=0, mode="nearest") - outwards


def hazy_share(shot: Shot, quads: Array) -> Array:
    """(n,) Roughly the share of each (4, 2) crop window that lies beyond what donors fill well."""
    edges = np.tile(shot.half_size, 4) + _seen_beyond(shot) * shot.fillable[:, EDGE_OF_LIMIT]
    depths = valid_pixels(quads, edges).clip(0) / np.tile(2 * shot.view, 4)
    return depths.sum(axis=1) / 2  # Each edge has two corners.


def filled_share(quads: Array, half_size: Array) -> Array:
    """(n,) The share of each (4, 2) crop window that lies beyond the picture."""
    along = (np.arange(EDGE_POINTS) / EDGE_POINTS)[:, None]
    outline = quads[:, :, None] + along * (np.roll(quads, -1, axis=1) - quads)[:, :, None]
    # Clipped to the picture, the outline encloses the intersection. The shoelace formula gives its area.
    x, y = np.moveaxis(outline.reshape(len(quads), -1, 2).clip(-half_size, half_size), 2, 0)
    inside = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) / 2
    is_beyond = (np.abs(quads) > half_size).any(axis=(1, 2))
    return np.where(is_beyond, 1 - inside / geometry.quad_area(quads), 0).clip(0, 1)
