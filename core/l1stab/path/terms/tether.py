"""The tether, which keeps the window's centre near its place of rest or near its subject. It is not in the paper.

Straying beyond it has a price in proportion to the distance. That outweighs what a slow drift would save, but not what
a quick shake would cost, so the window stays in its place without shaking at the tether's end.
"""

import numpy as np

from ...types import Array
from ..shot import Shot
from .objective import LOCK_STILL_FACTOR

SIDES = np.array([-1.0, 1.0])  # These are the outward directions at the least and at the most of each coordinate.
UNTETHERED_HALF_WIDTHS = 10.0  # No window gets this far, so such a limit does nothing.


class Tether:
    """Soft limits on the window's centre, with two for each axis that is tethered on any frame."""

    def __init__(self, shot: Shot) -> None:
        self._axes = np.flatnonzero(shot.tether_price.any(axis=0))
        prices = shot.tether_price[:, self._axes]
        limits = SIDES[:, None] * shot.tether[..., self._axes]
        self._limits = np.where(prices[:, None] > 0, limits, UNTETHERED_HALF_WIDTHS)
        # The solver needs a positive weight even for a limit that does nothing.
        weights = np.where(prices > 0, prices, 1).T * shot.weights * np.where(shot.locked, LOCK_STILL_FACTOR, 1)
        self.weights = np.tile(weights, (2, 1))

    def rows(self, unknowns: int) -> Array:
        """The (s, unknowns, n) rows of the limits."""
        rows = np.vstack([side * np.eye(unknowns)[self._axes] for side in SIDES])
        return np.repeat(rows[..., None], len(self._limits), axis=2)

    def excess(self, corrections: Array) -> Array:
        """The (n, s) exact distances by which the centre lies beyond the limits."""
        centres = corrections[:, self._axes, 2] / corrections[:, 2:, 2]
        return (SIDES[:, None] * centres[:, None] - self._limits).reshape(len(centres), -1)
