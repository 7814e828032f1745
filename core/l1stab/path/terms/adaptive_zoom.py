"""The adaptive zoom, which crops each part of a shot only as much as it needs. It is not in the paper.

Each frame has one more unknown, the growth. It enlarges the crop window before the correction, by a share of the
picture's side. The crop that remains has a cost, so the path uses room only where that lowers the objective's other
terms by more.
"""

from dataclasses import replace

import numpy as np

from ... import geometry
from ...geometry import STRETCH, ZOOM
from ...records.settings import Settings
from ...types import Array
from ..shot import REFERENCE_RATE, Shot
from ..solver.problem import Derivative
from . import objective
from .constraints import Crop

MAX_ZOOM_SPEED = 0.018 / REFERENCE_RATE  # This is 1.8% a second. A viewer notices a zoom from about 2% a second.
EASE_THIRTIETHS = 20.0  # The zoom takes at least this long to reach that speed, or to stop.
# A change of zoom costs as much as the same amount of crop does in this time. So only a long calm stretch is worth one.
CHANGE_COST_THIRTIETHS = 45.0
LIMIT_WEIGHT = 1e5  # This enforces the limits on speed and easing. It exceeds any cost that breaking them could save.
# The cost of the crop is quadratic, since the first per cent or two go unnoticed and each further one matters more.
FIRST_CROP_PRICE_SHARE = 0.15  # The very first of the crop costs this share of the price.
DEEP_CROP_SHARE = 0.15  # Each further crop of this share of a side adds the whole price to the marginal cost.
# A shorter shot is priced as if it were this long, or shortening its pan would be worth the whole crop.
MIN_PRICED_THIRTIETHS = 60.0
# The price rises no further below this strength, where the fidelity term keeps the corrections small anyway.
MIN_PRICED_STRENGTH = 0.25
# The constraints are linearized about a crop window of at least this share of the picture. With a much smaller one, the
# passes would overshoot.
TYPICAL_WINDOW_SHARE = 0.9


def prices(shot: Shot, settings: Settings) -> Array:
    """(n,) Each frame's price of the crop, per share of the side and per thirtieth of a second.

    It is 0 on frames that are locked, follow a subject or make room for an offset, which may use the whole crop. A
    window of another shape has room to follow in without that.
    """
    short_shot_factor = max(1, MIN_PRICED_THIRTIETHS / shot.weights.sum())
    price = settings.crop_weight / np.maximum(shot.strength, MIN_PRICED_STRENGTH) * short_shot_factor
    may_use_all = shot.locked | shot.crops_for_offset | (np.isfinite(shot.follow[:, 0]) & ~shot.is_narrowed.any())
    return np.where(may_use_all, 0, price)


class AdaptiveZoom:
    """The objective's terms and the limits for the growth, which is the last unknown, after the model's d."""

    def __init__(self, shot: Shot, crop: Crop, price: Array, d: int) -> None:
        self._shot, self._crop, self._price, self._d = shot, crop, price, d
        # Without any growth, the crop window covers this share of the picture's side.
        self._tightest_share = float((crop.window / shot.view).max())

    def scale(self, growth: Array) -> Array:
        """The factor by which this growth scales the crop window."""
        return 1 + growth / self._tightest_share

    def column(self, by_zoom: Array) -> Array:
        """A constraint's derivative with respect to the growth, from that with respect to a correction's zoom."""
        return by_zoom / self._tightest_share

    def jacobian(self) -> Array:
        """The (13, d + 1) Jacobian of `Crop.excess`."""
        crop = self._crop
        typical = Crop(np.maximum(crop.window, TYPICAL_WINDOW_SHARE * self._shot.view), crop.outer, crop.inner)
        return np.column_stack([typical.jacobian[:, : self._d], self.column(crop.jacobian[:, ZOOM])])

    def crop_cost(self) -> tuple[Array, Array]:
        """The (n,) quadratic and (n,) linear coefficients of the growth in the cost of the crop.

        The cost is `price * (FIRST_CROP_PRICE_SHARE * c + c² / (2 * DEEP_CROP_SHARE))`, where c is the share of the
        side that is still cropped.
        """
        price, tightest_crop = self._price * self._shot.weights, 1 - self._tightest_share
        return price / DEEP_CROP_SHARE, -price * (FIRST_CROP_PRICE_SHARE + tightest_crop / DEEP_CROP_SHARE)

    def derivatives(self) -> tuple[Derivative, ...]:
        """The L1 cost of changing the growth, and the limits on its speed and its acceleration."""
        shot, price = self._shot, self._price.max()
        change, acceleration, _ = objective.stencils(shot)
        speed = MAX_ZOOM_SPEED * self._tightest_share
        most_change = np.where(objective.locked_runs(shot, 2), 0, speed * shot.intervals)
        most_acceleration = speed / EASE_THIRTIETHS * shot.durations[1:-1]

        def cost(stencil: Array, weight: float) -> Derivative:
            runs = stencil.shape[1]
            return Derivative(stencil, np.full((1, runs), weight), np.zeros((1, runs)), self._d)

        def limits(stencil: Array, most: Array) -> list[Derivative]:
            return [
                replace(cost(sign * stencil, LIMIT_WEIGHT * max(price, 1)), offset=-most[None], is_limit=True)
                for sign in (1, -1)
            ]

        terms = (
            cost(change, CHANGE_COST_THIRTIETHS * price),
            *limits(change, most_change),
            *limits(acceleration, most_acceleration),
        )
        return tuple(term for term in terms if term.weight.size)

    def bounds(self) -> tuple[Array, Array]:
        """The (r, d + 1) rows and (r, n) limits that bound the growth, and keep corrections from shrinking the window.

        A correction that shrank the window would undo the growth at no cost, and at any speed.
        """
        least, most = self._crop.scales(self._shot.wobble_bounds)
        whole = max(1 / self._tightest_share, 1.0)
        unit = np.eye(self._d + 1)
        rows = [-unit[-1], unit[-1]]
        limits = [(1 - least) * self._tightest_share, (np.minimum(most, whole) - 1) * self._tightest_share]
        if self._d > STRETCH:
            rows += [unit[STRETCH] - unit[ZOOM], -unit[STRETCH] - unit[ZOOM]]
        elif self._d == geometry.MODEL_SIZES["similarity"]:
            rows += [-unit[ZOOM]]
        limits += [np.zeros(len(least))] * (len(rows) - len(limits))
        return np.array(rows), np.array(limits)
