"""Choosing the layer that the camera is measured against, a second ahead of the measuring."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..hints import Array
from ..system.threads import paced
from .layers import Layer, LayerFinder
from .pictures import Layout
from .stillness import Stillness, evidence_in_front, find_stillness, shaken, stands_behind_specks
from .tracking import Pair
from .trails import Field, Trails

WINDOW = 1.0  # seconds: long enough for a slow drift to show, and short enough for a pan to keep its features
WINDOW_RANGE = (12, 60)  # pairs in it: a timelapse needs some, and each holds about a megabyte
LEAST_PAIRS, LEAST_TRAILS = 5, 16  # with fewer, nothing is concluded
LEAST_GROUND = 0.1  # the share of the trails that a still ground has. Less is a logo over a smooth pan
ALL_ROUND = 0.95  # the spread from which what shakes is the whole scene, and no subject
DECISIVE = 0.4  # evidence that the still part is in front. With less it is the ground, which can do no harm
EVIDENCE_KEPT = 0.8  # from one window to the next

APART = 3.0  # the distance from a layer at which a trail is half foreign to it
# Trails between half and twice that far from a layer, over its members. With more, it is a slice of a scene whose depth
# changes gradually, and the camera does better to fit all of that.
BLURRED = 0.6
LEAST_DISTINCT = 0.15  # the share of the trails that a distinct ground has, and that is foreign to it

# A layer's merit is a product of powers. Whatever surrounds the rest is behind it, so the spread counts most.
SHARE_POWER, SPREAD_POWER, CONTRAST_POWER = 0.5, 2.0, 0.25
DRIFT_POWER, SLOW = 0.5, 0.2  # and pixels a thirtieth of a second that are added to its drift: a hand's own wander
LOYALTY = 3.0  # the factor for having been the ground so far, since a change of layer is a lurch


@dataclass(frozen=True)
class Advice:
    """For each cell of a pair's earlier frame."""

    foreign: Array  # from 0 to 1, that it belongs to another layer than the ground
    ground: Array  # whether it surely is the ground
    fixed: Array  # whether it is fixed to the camera. This holds until the next advice, wherever the scene goes
    is_still: bool  # whether the camera stands still until then, though no feature shows it


def advised(pairs: Iterable[Pair], layout: Layout) -> Iterator[tuple[Pair, Advice | None]]:
    """The pairs; and with one of them every half window, what the window that begins there shows."""
    return paced(_advised_in_bursts(pairs, layout))


def _advised_in_bursts(pairs: Iterable[Pair], layout: Layout) -> Iterator[list[tuple[Pair, Advice | None]]]:
    chooser, window = _Chooser(layout), list[tuple[Pair, Field]]()

    def release(count: int) -> list[tuple[Pair, Advice | None]]:
        advice = chooser.advise(window) if len(window) >= LEAST_PAIRS else None
        released = [(pair, None if index else advice) for index, (pair, _) in enumerate(window[:count])]
        del window[:count]
        return released

    for pair in pairs:
        if pair.starts_shot:
            yield [*release(len(window)), (pair, None)]
            chooser = _Chooser(layout)
            continue
        window.append((pair, Field.of(pair, layout)))
        is_long = pair.later.clock - window[0][0].earlier.clock >= WINDOW
        is_full = len(window) >= WINDOW_RANGE[0 if is_long else 1]
        yield release(len(window) // 2) if is_full else []
    yield release(len(window))


class _Chooser:
    """One shot's choices."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._cells = layout, layout.cell_count
        self._fixed = np.zeros(self._cells, bool)
        self._in_front = 0.0
        self._was_ground = np.zeros(self._cells)  # by cell, where the ground's trails are when the next window begins

    def advise(self, window: list[tuple[Pair, Field]]) -> Advice:
        pairs = [pair for pair, _ in window]
        interval = max(float(np.median([pair.interval for pair in pairs])), 1e-3)
        trails = Trails.through([field for _, field in window], interval, self._layout)
        foreign, ground = np.zeros(self._cells), np.zeros(self._cells, bool)
        is_still = False
        if len(trails) >= LEAST_TRAILS and len(trails.moves) >= LEAST_PAIRS:
            foreign[trails.cells], ground[trails.cells] = self._sorted(pairs, trails)
            is_still = not self._fixed.any() and _is_hidden_tripod(pairs, trails, ground[trails.cells])
        return Advice(foreign, ground, self._fixed.copy(), is_still)

    def _sorted(self, pairs: list[Pair], trails: Trails) -> tuple[Array, Array]:
        """For each trail, `Advice.foreign` and `Advice.ground`."""
        stillness = find_stillness(trails)
        if stillness and self._is_fixed(pairs, trails, stillness):
            self._fixed[trails.cells] = stillness.still
        elif stillness and stillness.still.mean() >= LEAST_GROUND:
            self._fixed[:] = False
            self._remember(trails, stillness.still)
            return ~stillness.still * 1.0, stillness.still
        else:
            self._fixed[trails.cells] &= trails.mean(np.abs(trails.moves)) < SLOW

        eligible = ~self._fixed[trails.cells]
        if eligible.sum() < LEAST_TRAILS:
            return np.zeros(len(trails)), eligible
        layer = max(LayerFinder(trails, eligible).layers(), key=lambda layer: self._merit(trails, layer))
        self._remember(trails, layer.members)
        between = eligible & (layer.distances > APART / 2) & (layer.distances < 2 * APART)
        foreign = 1 - 1 / (1 + (layer.distances / APART) ** 6)
        is_distinct = between.mean() < BLURRED * layer.share
        if not is_distinct or min(layer.share, foreign[eligible].mean()) < LEAST_DISTINCT:
            return np.zeros(len(trails)), np.zeros(len(trails), bool)
        return foreign, layer.members > 0.5

    def _is_fixed(self, pairs: list[Pair], trails: Trails, stillness: Stillness) -> bool:
        """Whether the still trails are fixed to the camera."""
        was_fixed = bool(self._fixed[trails.cells[stillness.still]].mean() > 0.5)
        if not stillness.shaken.any():
            return was_fixed  # a cabin stays one on a smooth road
        if stillness.still.mean() < LEAST_GROUND or trails.spread(stillness.moving * 1.0) > ALL_ROUND:
            return True
        layer = LayerFinder(trails, stillness.shaken).fitted(stillness.shaken * 1.0, stillness.shaken * 1.0)
        self._in_front = EVIDENCE_KEPT * self._in_front + evidence_in_front(pairs, trails, layer.moves)
        return self._in_front > DECISIVE or (was_fixed and self._in_front > -DECISIVE)

    def _merit(self, trails: Trails, layer: Layer) -> float:
        """The ground is large, surrounds the rest, is crisp and drifts least."""
        weights = layer.members + 1e-9
        drift = abs(np.average(trails.mean(trails.moves), weights=weights))
        contrast = np.average(trails.contrast, weights=weights)
        loyalty = LOYALTY ** np.average(self._was_ground[trails.cells], weights=weights)
        merit = layer.share**SHARE_POWER * trails.spread(weights) ** SPREAD_POWER * contrast**CONTRAST_POWER
        return float(loyalty * merit / (drift + SLOW) ** DRIFT_POWER)

    def _remember(self, trails: Trails, members: Array) -> None:
        half = len(trails.moves) // 2
        seen = trails.seen[half]
        places = trails.places[half, seen] + complex(*self._layout.size) / 2
        self._was_ground[:] = 0
        self._was_ground[self._layout.cells(np.column_stack([places.real, places.imag]))] = members[seen]


def _is_hidden_tripod(pairs: list[Pair], trails: Trails, ground: Array) -> bool:
    speeds = trails.mean(np.abs(trails.moves))
    if np.median(speeds[ground] if ground.any() else speeds) < SLOW:
        return False
    return stands_behind_specks(pairs) and not shaken(trails, np.ones(len(trails), bool)).any()
