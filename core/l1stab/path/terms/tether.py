"""The tether, which keeps the window's centre near its place of rest or near its subject. It is not in the paper.

Straying beyond it has a price in proportion to the distance. That outweighs what a slow drift would save, but not what
a quick shake would cost, so the window stays in its place without shaking at the tether's end.
"""

import numpy as np

from ...geometry import ZOOM
from ...types import Array
from ..shot import Shot
from .constraints import Crop
from .objective import LOCK_STILL_FACTOR

SIDES = np.array([-1.0, 1.0])  # These are the outward directions at the least and at the most of each coordinate.
UNTETHERED_HALF_WIDTHS = 10.0  # No window gets this far, so such a limit does nothing.


class Tether:
    """Soft limits on the window's centre, with two for each axis that is tethered on any frame.

    Where a subject is followed along an axis that has no length to spare, they are on the window's far edges instead.
    The bottom edge has the least y, and the top edge the most. So a wider window meets them too.
    """

    def __init__(self, shot: Shot, crop: Crop) -> None:
        self._axes = np.flatnonzero(shot.tether_price.any(axis=0))
        is_on_edges = np.isfinite(shot.follow) & ~shot.is_narrowed
        self._reach = (crop.window * is_on_edges)[:, self._axes]  # This is from the centre to what is limited.
        prices = shot.tether_price[:, self._axes]
        limits = SIDES[:, None] * shot.tether[..., self._axes]
        self._limits = np.where(prices[:, None] > 0, limits, UNTETHERED_HALF_WIDTHS)
        # The solver needs a positive weight even for a limit that does nothing.
        weights = np.where(prices > 0, prices, 1).T * shot.weights * np.where(shot.locked, LOCK_STILL_FACTOR, 1)
        self.weights = np.tile(weights, (2, 1))

    def rows(self) -> Array:
        """The (s, 8, n) rows of the limits."""
        shifts = np.vstack([side * np.eye(8)[self._axes] for side in SIDES])
        rows = np.repeat(shifts[..., None], len(self._limits), axis=2)
        rows[:, ZOOM] = -np.tile(self._reach, 2).T
        return rows

    def excess(self, corrections: Array) -> Array:
        """The (n, s) distances by which the window lies beyond the limits."""
        matrices = corrections / corrections[:, 2:, 2:]
        centres, reach = matrices[:, self._axes, 2], matrices[:, self._axes, self._axes] * self._reach
        return (SIDES[:, None] * centres[:, None] - reach[:, None] - self._limits).reshape(len(centres), -1)
