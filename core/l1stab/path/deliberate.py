"""Finding the moves that the operator meant, such as a whip pan, a roll or a crash zoom.

No crop is large enough to absorb such a move. The objective would shorten and soften it by the little that it can, and
would reframe or tilt the holds on both sides to do so. So the move is taken out of the steps, and passes through as it
was shot.

Speeds are in half-widths per thirtieth of a second. A roll or a zoom is measured by how far it moves a side edge.
"""

from collections.abc import Iterator

import numpy as np

from ..geometry import STRETCH
from ..records.direction import runs
from ..types import Array

FAR_HALF_WIDTHS = 0.5  # A shorter move may be a jolt. A quarter of the picture is more than a usual crop absorbs.
WHIP_SPEED = 0.1  # This crosses the picture in two thirds of a second. No shake can be seen in such a move.
QUICK_SPEED = 0.02  # A move from one hold to another is deliberate from this speed on. Its shake is still removed.
MAX_MOVE_THIRTIETHS = 75.0  # A longer pan is smoothed like any other motion.
HOLD_SPEED = 0.004  # A camera that is slower than this is being held. A move begins and ends there.
# An operator reaches full speed within this time. The speed beside a move is measured over it.
SURROUNDING_THIRTIETHS = 15.0
PROFILE_TERMS = 3  # This many sine terms describe the speed of a quick move. More would follow its shake.
UNMEASURED_SHARE = 0.25  # If this share of a quick move's steps could not be measured, the rest are likely wrong too.


def remove_moves(steps: Array, intervals: Array, is_doubtful: Array, locked: Array) -> tuple[Array, Array]:
    """The (m, 8) steps without the deliberate moves, and (m,) whether each step belongs to such a move.

    `intervals` and `is_doubtful` have a value for each step, and `locked` one for each of the m + 1 frames. A whip pan
    is removed whole. A slower move between two holds loses only its smooth part, so its shake is still corrected. If it
    is locked it is not removed at all, since a lock asks to resist as much as possible.
    """
    velocities, times = steps / intervals[:, None], intervals.cumsum()
    speeds = np.linalg.norm(velocities[:, :STRETCH], axis=1)
    result, is_deliberate = steps.copy(), np.zeros(len(steps), bool)
    partly_measured = list(_partly_measured_moves(speeds, is_doubtful, times))
    moves = [*_far_moves(steps[:, :STRETCH], intervals), *partly_measured]
    is_outside_moves = np.ones(len(steps), bool)
    for move in moves:
        is_outside_moves[move] = False
    for move in moves:
        first, last = _surroundings(times, move.start, move.stop)
        side_ranges = slice(first, move.start), slice(move.stop, last)
        sides = [velocities[side][is_outside_moves[side]] for side in side_ranges]
        before, after = (np.median(side, axis=0) if len(side) else np.zeros(8) for side in sides)
        fastest_beside = np.linalg.norm([before[:STRETCH], after[:STRETCH]], axis=1).max()
        is_between_holds = all(map(len, sides)) and fastest_beside < HOLD_SPEED
        is_brief = intervals[move].sum() < MAX_MOVE_THIRTIETHS
        if is_brief and (speeds[move].max() > WHIP_SPEED or move in partly_measured):
            result[move] = np.linspace(before, after, move.stop - move.start) * intervals[move, None]
            is_deliberate[move] = True
        elif is_brief and is_between_holds and not locked[move].any():
            result[move] -= _smooth_move(steps[move], intervals[move])
            is_deliberate[move] = True
    return result, is_deliberate


def _surroundings(times: Array, start: int, stop: int) -> Array:
    """The start and the stop of a range of steps, widened by SURROUNDING_THIRTIETHS on each side."""
    return np.searchsorted(times, times[[start, stop - 1]] + [-SURROUNDING_THIRTIETHS, SURROUNDING_THIRTIETHS])


def _far_moves(steps: Array, intervals: Array) -> Iterator[slice]:
    """Each run of steps that goes far in one direction, and is fast somewhere. Shake is fast too, but it reverses."""
    velocities, times, previous_stop = steps / intervals[:, None], intervals.cumsum(), 0
    for start, stop in runs(np.linalg.norm(velocities, axis=1) > QUICK_SPEED):
        travel = steps[start:stop].sum(axis=0)
        if start < previous_stop or not travel.any():
            continue
        first, last = _surroundings(times, start, stop)
        first = max(first, previous_stop)
        is_onward = velocities[first:last] @ travel / np.linalg.norm(travel) > HOLD_SPEED
        is_onward[start - first : stop - first] = True
        move = next(slice(begin, end) for begin, end in runs(is_onward) + first if begin <= start < end)
        distance = np.linalg.norm(steps[move].sum(axis=0))
        if distance > max(FAR_HALF_WIDTHS, np.linalg.norm(steps[move], axis=1).sum() / 2):
            previous_stop = move.stop
            yield move


def _partly_measured_moves(speeds: Array, is_doubtful: Array, times: Array) -> Iterator[slice]:
    """Each burst of speed from a calm camera that was measured only in part, so that its length is unknown."""
    for start, stop in runs(is_doubtful | (speeds > QUICK_SPEED)):
        first, last = _surroundings(times, start, stop)
        around = np.concatenate([speeds[first:start], speeds[stop:last]])
        is_out_of_calm = len(around) > 0 and np.median(around) < QUICK_SPEED / 2
        is_partly_measured = is_doubtful[start:stop].mean() >= UNMEASURED_SHARE
        if is_out_of_calm and is_partly_measured and speeds[start:stop].max() > QUICK_SPEED:
            yield slice(start, stop)


def _smooth_move(steps: Array, intervals: Array) -> Array:
    """Smooth steps that start and end at rest, and go exactly as far as these."""
    phases = np.pi * (intervals.cumsum() - intervals / 2) / intervals.sum()
    waves = np.sin(np.outer(phases, np.arange(1, PROFILE_TERMS + 1))) * intervals[:, None]
    fitted = waves @ np.linalg.lstsq(waves, steps, rcond=None)[0]
    return fitted + np.outer(waves[:, 0] / waves[:, 0].sum(), (steps - fitted).sum(axis=0))
