"""Choosing the donors that fill a frame's border.

The choice depends only on the plan, so frames give the same result in any order of rendering.
"""

import threading
from weakref import WeakKeyDictionary

import numpy as np

from ... import geometry
from ...geometry import CORNERS
from ...records.plan import DONOR_REACH_SECONDS, Plan, intact_area, shot_at, size_in_output
from ...types import Array
from .cells import cell_lock

TIME_MARGIN_SECONDS = 0.001  # This is added to the donors' reach, since 30 frames at 29.97 fps take 1.001 s.
MAX_DONORS = 4  # A frame has at most this many. Seven gain 0.6 dB in the border, and take a third longer.
HALF_WORTH_SECONDS = 0.07  # A donor that is this far away in time is worth half as much.
BLUR_WORTH = 0.004  # The blur that fills a place without any donor is worth this, where a perfect donor is worth 1.
MIN_IMPROVEMENT_SHARE = 0.025  # One more donor must remove this share of the border's expected error.
ADJACENT_FRAMES = 2  # Within this distance, odd and even frames are worth the same.
# Further away, odd frames are worth less, so that the choice changes less often and flickers less.
ODD_FRAME_FACTOR = 0.15
# Donors are compared at probes, which are points in the border. Each side has this many at each depth.
PROBES_PER_SIDE = 24
# The probes lie at these shares of the way from the output's edge to the source's.
PROBE_DEPTH_SHARES = np.array([0.02, 0.3, 0.6, 0.85])

# A host asks for a frame's donors well before the warp asks again, so the recent choices are cached.
CACHED_FRAMES = 4 * Plan.DONOR_REACH_FRAMES
_recent: WeakKeyDictionary[Plan, dict[int, dict[int, Array]]] = WeakKeyDictionary()
_recent_lock = threading.Lock()


def output_to_donors(plan: Plan, index: int) -> dict[int, Array]:
    """For each donor's number, the matrix from this frame's output to the donor's pixels."""
    if plan.border != "frames" or plan.times is None or not plan.filled[index]:
        return {}
    with _recent_lock:
        recent = _recent.setdefault(plan, {})
        if index in recent:
            return recent[index]
    with cell_lock:
        found = _find_donors(plan, index)
    with _recent_lock:
        recent[index] = found
        if len(recent) > CACHED_FRAMES:
            del recent[next(iter(recent))]
    return found


def _find_donors(plan: Plan, index: int) -> dict[int, Array]:
    assert plan.times is not None
    shot = shot_at(plan, index)
    area = plan.areas[shot]
    intact = intact_area(area, plan.fringes, index, plan.size)
    probes, weights = _probes(plan, index, area, intact)
    candidates = _candidates(plan, index, shot)
    if not len(probes) or not candidates:
        return {}
    numbers = np.array(list(candidates))
    with np.errstate(all="ignore"):  # A wild step may send a probe to infinity, where no donor sees it.
        sees = _is_inside(geometry.apply(np.array(list(candidates.values())), probes), intact)
    worth = sees / (1 + ((plan.times[numbers] - plan.times[index]) / HALF_WORTH_SECONDS) ** 2)[:, None]
    worth[(numbers % 2 == 1) & (np.abs(numbers - index) > ADJACENT_FRAMES)] *= ODD_FRAME_FACTOR
    chosen = sorted(
        numbers[_choose_greedily(worth, weights)].tolist(), key=lambda number: (abs(number - index), number)
    )
    return {number: candidates[number] for number in chosen}


def _choose_greedily(worth: Array, weights: Array) -> list[int]:
    """The rows to use of the (candidates, probes) `worth`. Each in turn is the one that lowers the error most.

    A probe's error is one over the square root of the total worth of the chosen donors that see it.
    """
    chosen: list[int] = []
    worth = worth.copy()
    total = np.full(len(weights), BLUR_WORTH)
    # Probes that no candidate sees are left out, or their error would hide the gain at the others.
    weights = weights * worth.any(axis=0)
    while len(chosen) < MAX_DONORS:
        errors = (total + worth) ** -0.5 @ weights
        best = int(errors.argmin())
        if errors[best] >= (1 - MIN_IMPROVEMENT_SHARE) * (total**-0.5 @ weights):
            break
        chosen.append(best)
        total += worth[best]
        worth[best] = 0
    return chosen


def _is_inside(places: Array, area: Array) -> Array:
    return ((places >= area[:2] - 0.5) & (places <= area[:2] + area[2:] - 0.5)).all(axis=-1)


def _probes(plan: Plan, index: int, area: Array, intact: Array) -> tuple[Array, Array]:
    """The (k, 2) probes, in output pixels beyond the source, and (k,) how much of the border each stands for."""
    corners = area[:2] - 0.5 + (CORNERS + 1) / 2 * size_in_output(plan, area)
    rim = np.linspace(corners, np.roll(corners, -1, axis=0), PROBES_PER_SIDE, endpoint=False).reshape(-1, 2)
    places = geometry.apply(plan.output_to_source[index], rim)
    beyond = ~_is_inside(places, intact)
    inwards = (places.clip(intact[:2] - 0.5, intact[:2] + intact[2:] - 0.5) - places)[beyond]
    probes = (places[beyond] + PROBE_DEPTH_SHARES[:, None, None] * inwards).reshape(-1, 2)
    weights = np.tile(np.linalg.norm(inwards, axis=1), len(PROBE_DEPTH_SHARES))
    return geometry.apply(np.linalg.inv(plan.output_to_source[index]), probes), weights


def _candidates(plan: Plan, index: int, shot: int) -> dict[int, Array]:
    """For each other frame of the shot within the donors' reach, the matrix from this frame's output to it."""
    assert plan.to_previous is not None and plan.times is not None
    first = max(plan.cuts[shot - 1] if shot else 0, index - Plan.DONOR_REACH_FRAMES)
    stop = min(plan.cuts[shot] if shot < len(plan.cuts) else len(plan), index + Plan.DONOR_REACH_FRAMES + 1)
    backwards = zip(range(index - 1, first - 1, -1), plan.to_previous[first:index][::-1], strict=True)
    forwards = zip(range(index + 1, stop), geometry.inverse(plan.to_previous[index : stop - 1]), strict=True)
    found = {}
    for way in backwards, forwards:
        matrix = plan.output_to_source[index]
        for number, step in way:
            if abs(plan.times[number] - plan.times[index]) > DONOR_REACH_SECONDS + TIME_MARGIN_SECONDS:
                break
            found[number] = matrix = step @ matrix
    return found
