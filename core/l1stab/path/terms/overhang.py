"""Looking beyond the source's frame: what that costs the path, and how much of the picture it is."""

import numpy as np

from ... import geometry
from ...records.settings import Settings
from ...types import Array
from ..shot import REFERENCE_RATE, Shot
from .constraints import NO_REACH, Crop, valid_pixels, valid_pixels_jacobian

# What each corner pays, along x and along y, for a half-width and a thirtieth of a second.
BORROWED = 0.15  # beyond its own frame: about what a slight crop costs, and far less than a deep one
UNSEEN = 2.0  # beyond what any frame nearby saw, which can only be a blur: more than cropping it away
NEARBY = REFERENCE_RATE  # how far the warp looks for other frames
EDGE_POINTS = 32  # along each side of the window, which finds its share beyond the frame to a few millionths


class Overhang:
    """Soft limits on the window's corners: at the frame's edge, and at the edge of all that was seen."""

    def __init__(self, shot: Shot, crop: Crop, settings: Settings) -> None:
        self._crop = crop
        own = np.tile(shot.half_size, (len(shot), 4))
        edges, prices = [own], [BORROWED]
        if settings.border == "frames":
            edges.append(own + _seen_beyond(shot))
            prices.append(UNSEEN)
        self._edges = np.array(edges)  # (kinds, n, 8)
        self.weights = np.outer(np.repeat(prices, 8), shot.weights)

    def rows(self, jacobian: Array) -> Array:
        """(8 * kinds, d, n), from the crop's Jacobian."""
        kinds, n, _ = self._edges.shape
        return np.repeat(np.tile(jacobian[:8], (kinds, 1))[..., None], n, axis=2)

    def excess(self, corrections: Array) -> Array:
        """(n, 8 * kinds), exact."""
        return np.hstack(list(valid_pixels(self._crop.quads(corrections), NO_REACH) - self._edges))


def _seen_beyond(shot: Shot) -> Array:
    """(n, 8): how far outwards of each of a frame's corners, along x and y, that corner comes in the frames nearby."""
    from scipy.ndimage import maximum_filter1d  # slow to import, and most clips never get here

    outwards = np.cumsum(np.vstack([np.zeros(8), shot.steps]), axis=0) @ valid_pixels_jacobian(shot.half_size).T
    frames = int(min(NEARBY / shot.durations.mean(), NEARBY))
    return maximum_filter1d(outwards, 2 * frames + 1, axis=0, mode="nearest") - outwards


def filled_share(quads: Array, half_size: Array) -> Array:
    """(n,) the share of each (4, 2) window that lies beyond the picture."""
    along = (np.arange(EDGE_POINTS) / EDGE_POINTS)[:, None]
    outline = quads[:, :, None] + along * (np.roll(quads, -1, axis=1) - quads)[:, :, None]
    # An outline that is pushed into the picture encloses what the two have in common.
    x, y = np.moveaxis(outline.reshape(len(quads), -1, 2).clip(-half_size, half_size), 2, 0)
    inside = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) / 2
    is_beyond = (np.abs(quads) > half_size).any(axis=(1, 2))
    return np.where(is_beyond, 1 - inside / geometry.quad_area(quads), 0).clip(0, 1)
