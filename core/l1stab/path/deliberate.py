"""Finding the moves that the operator meant, such as a whip pan, a roll or a crash zoom.

No crop is large enough to absorb such a move. The objective would shorten and soften it by the little that it can, and
would reframe or tilt the holds on both sides to do so. So the move's course is taken out of the steps, and passes
through. The move is meant, but its shake is not, and that stays in the steps to be corrected.

Speeds are in half-widths per thirtieth of a second. A roll or a zoom is measured by how far it moves a side edge.
"""

from collections.abc import Iterator

import numpy as np

from ..geometry import STRETCH
from ..records.stretches import runs
from ..types import Array

FAR_HALF_WIDTHS = 0.5  # A shorter move may be a jolt. A quarter of the picture is more than a usual crop absorbs.
WHIP_SPEED = 0.1  # This crosses the picture in two thirds of a second. Such a move is deliberate wherever it is.
QUICK_SPEED = 0.02  # A move from one hold to another is deliberate from this speed on.
MAX_MOVE_THIRTIETHS = 75.0  # A longer pan is smoothed like any other motion.
HOLD_SPEED = 0.004  # A camera that is slower than this is being held. A move begins and ends there.
# An operator reaches full speed within this time. The speed beside a move is measured over it.
SURROUNDING_THIRTIETHS = 15.0
# A move's course is its steps smoothed by a Gaussian with one of these standard deviations. The widest removes a
# walker's gait, and the narrowest only a tremor.
COURSE_SIGMAS_THIRTIETHS = (5.0, 4.0, 3.0, 2.0, 1.5)
REACH_HALF_WIDTHS = 0.04  # The course stays this near to the real move, so that following it takes little crop.
# A shaky camera strays further from the course that was meant: as far as the shake's acceleration takes it in this
# time, which is about a quarter of a walker's step.
STRAYING_THIRTIETHS = 4.0
UNMEASURED_SHARE = 0.25  # If this share of a quick move's steps could not be measured, the rest are likely wrong too.


def remove_moves(steps: Array, intervals: Array, is_doubtful: Array, locked: Array) -> tuple[Array, Array]:
    """The (m, 8) steps without the deliberate moves, and (m,) whether each step belongs to such a move.

    `intervals` and `is_doubtful` have a value for each step, and `locked` one for each of the m + 1 frames. Only a
    move's smooth course is removed, so its shake is still corrected. A move that could hardly be measured is removed
    whole, since its steps are mostly error. A locked move is not removed unless it is a whip, since a lock asks to
    resist as much as possible.
    """
    velocities, times = steps / intervals[:, None], intervals.cumsum()
    speeds = np.linalg.norm(velocities[:, :STRETCH], axis=1)
    result, is_deliberate = steps.copy(), np.zeros(len(steps), bool)
    partly_measured = list(_partly_measured_moves(speeds, is_doubtful, times))
    moves = [*partly_measured, *_far_moves(steps[:, :STRETCH], intervals)]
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
        if intervals[move].sum() >= MAX_MOVE_THIRTIETHS:
            continue
        # Any pan that goes on through the move stays in the steps.
        ongoing = np.linspace(before, after, move.stop - move.start) * intervals[move, None] * (not is_between_holds)
        if move in partly_measured:
            result[move] = ongoing
        elif speeds[move].max() > WHIP_SPEED or (is_between_holds and not locked[move].any()):
            own = np.pad(result[move] - ongoing, ((move.start - first, last - move.stop), (0, 0)))
            result[first:last] -= _course(own, intervals[first:last])
        else:
            continue
        is_deliberate[move] = True
    return result, is_deliberate


def _surroundings(times: Array, start: int, stop: int) -> tuple[int, int]:
    """The start and the stop of a range of steps, widened by SURROUNDING_THIRTIETHS on each side."""
    first, last = np.searchsorted(times, times[[start, stop - 1]] + [-SURROUNDING_THIRTIETHS, SURROUNDING_THIRTIETHS])
    return min(first, start), max(last, stop)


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


def _course(steps: Array, intervals: Array) -> Array:
    """The smoothest course that goes as far as these (k, 8) steps, and stays within reach of them.

    A whip that is too abrupt for any smoothing is its own course.
    """
    times = intervals.cumsum() - intervals / 2
    accelerations = np.diff(steps[:, :STRETCH] / intervals[:, None], axis=0) / intervals[1:, None]
    # The move's own acceleration changes slowly, so the changes in acceleration are the shake's.
    shake = np.median(np.linalg.norm(np.diff(accelerations, axis=0, prepend=accelerations[:1]), axis=1))
    reach = REACH_HALF_WIDTHS + shake * STRAYING_THIRTIETHS**2 / 2
    for sigma in COURSE_SIGMAS_THIRTIETHS:
        shares = np.exp(-np.square((times[:, None] - times) / sigma) / 2) * intervals[:, None]
        shares /= shares.sum(axis=0)  # Each step is shared out whole, so the distance stays the same.
        course = shares @ steps
        course += shares @ (steps - course)  # This is Tukey's twicing, which gives the move back its shape.
        if np.linalg.norm((steps - course)[:, :STRETCH].cumsum(axis=0), axis=1).max() < reach:
            return course
    return steps
