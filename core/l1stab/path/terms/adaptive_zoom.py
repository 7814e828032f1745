"""The price of the crop: one more unknown on each frame, by which the window grows towards the whole picture.

A growth g, in shares of the picture's side, scales the window before it is corrected. It saves rent, so the
path takes room only where that buys more in the objective's other terms.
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

FASTEST = 0.018 / REFERENCE_RATE  # of the zoom, a thirtieth of a second: a viewer notices from about 2% a second
EASE = 20.0  # thirtieths of a second that the zoom takes, at least, to reach that speed or to stop
RELUCTANCE = 45.0  # thirtieths of a second of the price that a change costs, so only a long calm is worth one
FORCE = 1e5  # that holds the limits of speed and easing: more than any rent that could be gained by breaking them
# Nobody misses the first per cent or two, and every further one hurts more.
FIRST = 0.15  # the share of the price that the first of the crop costs
DEEP = 0.15  # the crop over which that share rises by 1
SHORTEST = 60.0  # a shorter shot pays for this long, or shortening its pan would be worth the whole crop
WEAKEST = 0.25  # the strength below which the price rises no further: there the fidelity keeps the frame anyway
# The limits are linearized about a window of this share of the picture. Much smaller, and the passes would overshoot.
TYPICAL = 0.9


def prices(shot: Shot, settings: Settings) -> Array:
    """(n,) what each frame's crop costs, for a share of the side and a thirtieth of a second."""
    price = settings.crop_weight / np.maximum(shot.strength, WEAKEST) * max(1, SHORTEST / shot.weights.sum())
    may_use_all = shot.locked | np.isfinite(shot.follow[:, 0])
    return np.where(may_use_all, 0, price)


class AdaptiveZoom:
    """The unknown's own terms and limits. It is the last coordinate, after the model's d."""

    def __init__(self, shot: Shot, crop: Crop, price: Array, d: int) -> None:
        self._shot, self._crop, self._price, self._d = shot, crop, price, d
        self._share = float((crop.window / shot.half_size).max())  # of the picture, that the window starts from

    def scale(self, growth: Array) -> Array:
        return 1 + growth / self._share

    def column(self, by_zoom: Array) -> Array:
        """A limit's derivative by the growth, from that by a correction's zoom."""
        return by_zoom / self._share

    def jacobian(self) -> Array:
        """(13, d + 1) of `Crop.excess`."""
        crop = self._crop
        typical = Crop(np.maximum(crop.window, TYPICAL * self._shot.half_size), crop.outer, crop.inner)
        return np.column_stack([typical.jacobian[:, : self._d], self.column(crop.jacobian[:, ZOOM])])

    def rent(self) -> tuple[Array, Array]:
        """(n,) the quadratic and the linear term of `price * (FIRST * crop + crop² / 2 DEEP)`."""
        price, tightest_crop = self._price * self._shot.weights, 1 - self._share
        return price / DEEP, -price * (FIRST + tightest_crop / DEEP)

    def derivatives(self) -> tuple[Derivative, ...]:
        shot, price = self._shot, self._price.max()
        change, bend, _ = objective.stencils(shot)
        speed = FASTEST * self._share
        most_change = np.where(objective.locked_runs(shot, 2), 0, speed * shot.intervals)
        most_bend = speed / EASE * shot.durations[1:-1]

        def cost(stencil: Array, weight: float) -> Derivative:
            runs = stencil.shape[1]
            return Derivative(stencil, np.full((1, runs), weight), np.zeros((1, runs)), self._d)

        def limits(stencil: Array, most: Array) -> list[Derivative]:
            return [
                replace(cost(way * stencil, FORCE * max(price, 1)), offset=-most[None], is_limit=True)
                for way in (1, -1)
            ]

        terms = cost(change, RELUCTANCE * price), *limits(change, most_change), *limits(bend, most_bend)
        return tuple(term for term in terms if term.weight.size)

    def bounds(self) -> tuple[Array, Array]:
        """(r, d + 1) rows and (r, n) limits: of the growth, and that no correction may shrink the window.

        Shrinking would undo the growth for nothing, and as fast as it liked.
        """
        least, most = self._crop.scales(self._shot.reach)
        whole = max(1 / self._share, 1.0)
        unit = np.eye(self._d + 1)
        rows = [-unit[-1], unit[-1]]
        limits = [(1 - least) * self._share, (np.minimum(most, whole) - 1) * self._share]
        if self._d > STRETCH:
            rows += [unit[STRETCH] - unit[ZOOM], -unit[STRETCH] - unit[ZOOM]]
        elif self._d == geometry.MODEL_SIZES["similarity"]:
            rows += [-unit[ZOOM]]
        limits += [np.zeros(len(least))] * (len(rows) - len(limits))
        return np.array(rows), np.array(limits)
