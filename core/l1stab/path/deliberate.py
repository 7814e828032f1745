"""Finding the moves that the operator meant, such as a whip pan, a roll or a crash zoom.

No crop can take up such a move. If the objective saw it, it would shorten and soften the move by the little that it
can, and pay for that by reframing or tilting the holds on both sides. So the move is taken out of the steps, and
passes through as it was shot.
"""

from collections.abc import Iterator

import numpy as np

from ..geometry import STRETCH
from ..records.direction import runs
from ..types import Array

# Lengths are in half-widths, and times in thirtieths of a second. A roll or a zoom counts as it moves a side edge.
FAR_DISTANCE = 0.5  # A shorter move may be a jolt, and a quarter of the picture is more than a usual crop can take up.
WHIP_SPEED = 0.1  # This crosses the picture in two thirds of a second. No shake can be seen in such a move.
QUICK_SPEED = 0.02  # A move from one hold to another is deliberate from this speed on. Its shake is still removed.
LONGEST_QUICK_TIME = 75.0  # A longer pan is a shot of its own, and is evened out like any other.
HOLD_SPEED = 0.004  # A camera that is slower than this is being held. A move begins and ends there.
SURROUNDING_TIME = 15.0  # An operator reaches full speed within this, and the speed beside a move is taken over it.
PROFILE_TERMS = 3  # Half-waves that describe the speed of a quick move. More would follow its shake.
LOST_SHARE = 0.25  # Of a quick move's steps. If so many were too blurred to measure, the rest are likely wrong too.


def removed(steps: Array, intervals: Array, is_doubtful: Array, locked: Array) -> tuple[Array, Array]:
    """The (n, 8) steps without the deliberate moves, and (n,) which of them belong to one.

    A lock on any of the n + 1 frames asks to resist all that can be resisted, which is anything but a whip.
    """
    velocities, times = steps / intervals[:, None], intervals.cumsum()
    speeds = np.linalg.norm(velocities[:, :STRETCH], axis=1)
    result, is_deliberate = steps.copy(), np.zeros(len(steps), bool)
    lost = list(_lost_moves(speeds, is_doubtful, times))
    moves = [*_far_moves(steps[:, :STRETCH], intervals), *lost]
    beside = np.ones(len(steps), bool)
    for move in moves:
        beside[move] = False
    for move in moves:
        first, last = np.searchsorted(times, times[[move.start, move.stop - 1]] + [-SURROUNDING_TIME, SURROUNDING_TIME])
        sides = [velocities[side][beside[side]] for side in (slice(first, move.start), slice(move.stop, last))]
        before, after = (np.median(side, axis=0) if len(side) else np.zeros(8) for side in sides)
        fastest_beside = np.linalg.norm([before[:STRETCH], after[:STRETCH]], axis=1).max()
        is_between_holds = all(map(len, sides)) and fastest_beside < HOLD_SPEED
        is_brief = intervals[move].sum() < LONGEST_QUICK_TIME
        if is_brief and (speeds[move].max() > WHIP_SPEED or move in lost):
            result[move] = np.linspace(before, after, move.stop - move.start) * intervals[move, None]
            is_deliberate[move] = True
        elif is_brief and is_between_holds and not locked[move].any():
            result[move] -= _profile(steps[move], intervals[move])
            is_deliberate[move] = True
    return result, is_deliberate


def _far_moves(steps: Array, intervals: Array) -> Iterator[slice]:
    """Each run of steps that goes far one way, and fast somewhere. Heavy shake is fast too, but goes back and forth."""
    velocities, times, done = steps / intervals[:, None], intervals.cumsum(), 0
    for start, stop in runs(np.linalg.norm(velocities, axis=1) > QUICK_SPEED):
        travel = steps[start:stop].sum(axis=0)
        if start < done or not travel.any():
            continue
        first, last = np.searchsorted(times, times[[start, stop - 1]] + [-SURROUNDING_TIME, SURROUNDING_TIME])
        first = max(first, done)
        goes_on = velocities[first:last] @ travel / np.linalg.norm(travel) > HOLD_SPEED
        goes_on[start - first : stop - first] = True
        move = next(slice(begin, end) for begin, end in runs(goes_on) + first if begin <= start < end)
        distance = np.linalg.norm(steps[move].sum(axis=0))
        if distance > max(FAR_DISTANCE, np.linalg.norm(steps[move], axis=1).sum() / 2):
            done = move.stop
            yield move


def _lost_moves(speeds: Array, is_doubtful: Array, times: Array) -> Iterator[slice]:
    """Each burst of speed out of a calm camera that was measured only in part, so that its length is unknown."""
    for start, stop in runs(is_doubtful | (speeds > QUICK_SPEED)):
        first, last = np.searchsorted(times, times[[start, stop - 1]] + [-SURROUNDING_TIME, SURROUNDING_TIME])
        around = np.concatenate([speeds[first:start], speeds[stop:last]])
        is_out_of_calm = len(around) > 0 and np.median(around) < QUICK_SPEED / 2
        if is_out_of_calm and is_doubtful[start:stop].mean() >= LOST_SHARE and speeds[start:stop].max() > QUICK_SPEED:
            yield slice(start, stop)


def _profile(steps: Array, intervals: Array) -> Array:
    """Smooth steps that start and end at rest, and go exactly as far as these."""
    phases = np.pi * (intervals.cumsum() - intervals / 2) / intervals.sum()
    waves = np.sin(np.outer(phases, np.arange(1, PROFILE_TERMS + 1))) * intervals[:, None]
    fitted = waves @ np.linalg.lstsq(waves, steps, rcond=None)[0]
    return fitted + np.outer(waves[:, 0] / waves[:, 0].sum(), (steps - fitted).sum(axis=0))
