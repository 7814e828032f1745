"""Which other frames fill a frame's border. The plan alone decides, so any order of rendering gives one result."""

import threading
from weakref import WeakKeyDictionary

import numpy as np

from ... import geometry
from ...geometry import CORNERS
from ...records.plan import Plan
from ...types import Array

REACH = 30  # frames each way, which bounds the memory
REACH_TIME = 1.001  # seconds each way: in a longer time the scene has changed too much
MOST = 7  # donors of one frame, which bounds the time
STALE = 0.07  # seconds away at which a donor counts half
BLUR = 0.004  # what a place without a donor counts, against one with a perfect donor
WORTHWHILE = 0.025  # the share of the border's expected error that one more donor must remove
ADJACENT = 2  # frames each way within which all count in full
ODD = 0.15  # what an odd frame counts beyond those, so that the choice changes less and flickers less
PROBES = 24  # along each side, and a few deep, at which the border is tried
DEPTHS = np.array([0.02, 0.3, 0.6, 0.85])  # of the probes, from the output's edge towards the source's

# A host asks for a frame's donors, up to a reach early, and the warp then asks again.
REMEMBERED = 4 * REACH
_recent: WeakKeyDictionary[Plan, dict[int, dict[int, Array]]] = WeakKeyDictionary()
_remembering = threading.Lock()


def donors(plan: Plan, index: int) -> list[int]:
    """The other frames that `warp_frame` would borrow from for this one, nearest first. None is across a cut."""
    return list(output_to_donors(plan, index))


def output_to_donors(plan: Plan, index: int) -> dict[int, Array]:
    """Each donor's number, and the matrix from this frame's output to it."""
    if plan.border != "frames" or plan.times is None:
        return {}
    with _remembering:
        recent = _recent.setdefault(plan, {})
        if index in recent:
            return recent[index]
    found = _chosen(plan, index)
    with _remembering:
        recent[index] = found
        if len(recent) > REMEMBERED:
            del recent[next(iter(recent))]
    return found


def _chosen(plan: Plan, index: int) -> dict[int, Array]:
    assert plan.times is not None
    shot = plan._shot_at(index)
    area = plan.areas[shot]
    probes, weights = _probes(plan, index, area)
    candidates = _candidates(plan, index, shot)
    if not len(probes) or not candidates:
        return {}
    numbers = np.array(list(candidates))
    with np.errstate(all="ignore"):  # a wild step may send a probe to infinity, where it is not seen
        sees = _is_inside(geometry.apply(np.array(list(candidates.values())), probes), area)
    worth = sees / (1 + ((plan.times[numbers] - plan.times[index]) / STALE) ** 2)[:, None]
    worth[(numbers % 2 == 1) & (np.abs(numbers - index) > ADJACENT)] *= ODD
    chosen = sorted(numbers[_choose(worth, weights)].tolist(), key=lambda number: (abs(number - index), number))
    return {number: candidates[number] for number in chosen}


def _choose(worth: Array, weights: Array) -> list[int]:
    """Rows of (candidates, probes), one by one. A probe's error goes as one over the worth of all that see it."""
    chosen: list[int] = []
    worth = worth.copy()
    total = np.full(len(weights), BLUR)
    weights = weights * worth.any(axis=0)  # what nobody saw is no reason to stop looking for the rest
    while len(chosen) < MOST:
        errors = (total + worth) ** -0.5 @ weights
        best = int(errors.argmin())
        if errors[best] >= (1 - WORTHWHILE) * (total**-0.5 @ weights):
            break
        chosen.append(best)
        total += worth[best]
        worth[best] = 0
    return chosen


def _is_inside(places: Array, area: Array) -> Array:
    return ((places >= area[:2] - 0.5) & (places <= area[:2] + area[2:] - 0.5)).all(axis=-1)


def _probes(plan: Plan, index: int, area: Array) -> tuple[Array, Array]:
    """(k, 2) output pixels that lie beyond the source, and (k,) how much of the border each stands for."""
    corners = area[:2] - 0.5 + (CORNERS + 1) / 2 * plan._shown_size(area)
    rim = np.linspace(corners, np.roll(corners, -1, axis=0), PROBES, endpoint=False).reshape(-1, 2)
    places = geometry.apply(plan.output_to_source[index], rim)
    beyond = ~_is_inside(places, area)
    inwards = (places.clip(area[:2] - 0.5, area[:2] + area[2:] - 0.5) - places)[beyond]
    probes = (places[beyond] + DEPTHS[:, None, None] * inwards).reshape(-1, 2)
    weights = np.tile(np.linalg.norm(inwards, axis=1), len(DEPTHS))
    return geometry.apply(np.linalg.inv(plan.output_to_source[index]), probes), weights


def _candidates(plan: Plan, index: int, shot: int) -> dict[int, Array]:
    assert plan.to_previous is not None and plan.times is not None
    first = max(plan.cuts[shot - 1] if shot else 0, index - REACH)
    stop = min(plan.cuts[shot] if shot < len(plan.cuts) else len(plan), index + REACH + 1)
    backwards = zip(range(index - 1, first - 1, -1), plan.to_previous[first:index][::-1], strict=True)
    forwards = zip(range(index + 1, stop), geometry.inverse(plan.to_previous[index : stop - 1]), strict=True)
    found = {}
    for way in backwards, forwards:
        matrix = plan.output_to_source[index]
        for number, step in way:
            if abs(plan.times[number] - plan.times[index]) > REACH_TIME:
                break
            found[number] = matrix = step @ matrix
    return found
