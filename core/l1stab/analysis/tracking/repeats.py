"""Frames that show the same instant again, as when 24 pictures a second are stored at 30.

A repeat stands exactly still, briefly, between two steps that clearly move. A still camera stands still for longer.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..frames.preparation import PreparedFrame
from .lucas_kanade import fine_flow

# A picture may be repeated for this long. Fewer than four pictures a second are not video.
LONGEST_REPEAT_SECONDS = 0.26
QUIET_SHARE = 0.6  # A step can be a repeat only if its brightness changes by less than this share of a neighbour's.
BLOCKS = (16, 9)  # That change is taken in this many columns and rows of blocks.
BUSIEST_BLOCKS = 14  # Only this many blocks that change most count, so that a small moving subject is noticed.
PROBE_COUNT = 80  # At most this many features are tracked to confirm a repeat.
LOST_MOVE_PX = 3.0  # A lost feature is taken to have moved this far.
REPEAT_MOVE_PX = 0.04  # Most features of a repeat move less than this. A hand at rest moves more.
# This is allowed once the clip is known to have repeats, since an encoder can shift a repeat by a quarter of a pixel.
KNOWN_REPEAT_MOVE_PX = 0.3
ABRUPT_SHARE = 0.05  # This share of the step before is allowed too, since no camera stops so abruptly.
KNOWN_AFTER_REPEATS = 2  # The clip is known to have repeats after this many recent ones.
RECENT_SECONDS = 2.0  # A repeat counts as recent for this long.
MOVING_RATIO = 4.0  # The steps around a repeat move this many times as far as its fastest tenth of features.
LEAST_MOVE_PX = 0.15  # Those steps also move at least this far, which noise does not.


@dataclass
class _Neighbours:
    """Two frames in a row, and rough measures of the step between them."""

    earlier: PreparedFrame
    later: PreparedFrame

    @cached_property
    def change(self) -> float:
        """The mean change of brightness in the blocks that change most."""
        difference = cv2.absdiff(self.earlier.thumbnail, self.later.thumbnail).astype(np.float32)
        blocks = cv2.resize(difference, BLOCKS, interpolation=cv2.INTER_AREA)
        return float(np.sort(blocks, axis=None)[-BUSIEST_BLOCKS:].mean())

    @cached_property
    def moves(self) -> tuple[float, float]:
        """The distances in pixels within which two thirds of the features stay, and nine tenths of them."""
        if self.earlier.blank or self.later.blank:
            return LOST_MOVE_PX, LOST_MOVE_PX
        points = self.earlier.corners[:: 1 + len(self.earlier.corners) // PROBE_COUNT].copy()
        found, difference = fine_flow(self.earlier.fine, self.later.fine, points, points)
        lengths = np.sort(np.where(np.isfinite(difference), np.hypot(*(found - points).T), LOST_MOVE_PX))
        return float(lengths[len(lengths) * 2 // 3]), float(lengths[len(lengths) * 9 // 10])


def marked(frames: Iterable[PreparedFrame]) -> Iterator[tuple[PreparedFrame, bool]]:
    """Each frame, and whether it repeats the one before."""
    frames = iter(frames)
    latest = next(frames)
    yield latest, False
    before: _Neighbours | None = None  # The last step that was not a repeat.
    waiting: list[_Neighbours] = []
    recent: list[float] = []  # The times of the last few repeats.
    while True:
        while not waiting or waiting[-1].earlier.time - waiting[0].earlier.time <= LONGEST_REPEAT_SECONDS:
            if (frame := next(frames, None)) is None:
                break
            waiting.append(_Neighbours(latest, frame))
            latest = frame
            # Timestamps that do not advance must not make this read the whole clip.
            if frame.time <= waiting[0].earlier.time:
                break
        if not waiting:
            return
        is_known = len(recent) == KNOWN_AFTER_REPEATS and waiting[0].later.time - recent[0] < RECENT_SECONDS
        count = _repeats(before, waiting, KNOWN_REPEAT_MOVE_PX if is_known else REPEAT_MOVE_PX, is_last=frame is None)
        for step in waiting[:count]:
            recent = [*recent, step.later.time][-KNOWN_AFTER_REPEATS:]
            yield step.later, True
        if count < len(waiting):
            before = waiting[count]
            yield before.later, False
        del waiting[: count + 1]


def _repeats(before: _Neighbours | None, steps: list[_Neighbours], most_move_px: float, is_last: bool) -> int:
    """How many of these steps, from the first on, are repeats. At a clip's ends, one moving neighbour is enough."""
    usual_change = before.change if before else max(step.change for step in steps)
    if steps[0].change >= QUIET_SHARE * usual_change or (before and before.moves[1] < LEAST_MOVE_PX):
        return 0
    if before and before.later.is_blacked_out(before.earlier):
        return 0
    count = 0
    while count < len(steps) and _is_still(steps[count], before, usual_change, most_move_px):
        count += 1
    if not count or (count == len(steps) and not (is_last and before)):
        return 0
    fastest = max(step.moves[1] for step in steps[:count])
    least_move = max(MOVING_RATIO * fastest, LEAST_MOVE_PX)
    return count if all(step.moves[1] > least_move for step in steps[count : count + 1]) else 0


def _is_still(step: _Neighbours, before: _Neighbours | None, usual_change: float, most_move_px: float) -> bool:
    if step.later.cut or step.change >= QUIET_SHARE * usual_change:
        return False
    most, fastest = step.moves
    if before:
        most_move_px = max(most_move_px, min(ABRUPT_SHARE * before.moves[1], KNOWN_REPEAT_MOVE_PX))
    return most < most_move_px and fastest < (before.moves[1] / MOVING_RATIO if before else LEAST_MOVE_PX)
