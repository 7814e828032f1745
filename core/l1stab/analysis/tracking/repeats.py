"""Frames that show the same instant again, as when 24 pictures a second are stored at 30.

A repeat stands exactly still, briefly, between two steps that clearly move. A still camera stands still for longer.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..frames.preparation import Frame
from .lucas_kanade import FINE_PRECISION_PX, FINE_WINDOW_PX, flow

LONGEST = 0.26  # seconds for which a picture may be repeated: four pictures a second are the least that pass as video
QUIET = 0.6  # of a neighbouring step's change in brightness, below which a step is worth tracking
BLOCKS = (16, 9)  # in which that change is taken
LIVELIEST = 14  # of those blocks count, so that a small subject on a still background does
PROBES = 80  # features tracked to confirm a repeat
FAR = 3.0  # pixels that a lost one is taken to have moved
# Pixels by which most features of a repeat may move. A hand at rest moves more. An encoder can shift one by a
# quarter, which is allowed once the clip is known to have repeats.
STANDING, STANDING_AMONG_REPEATS = 0.04, 0.3
ABRUPT = 0.05  # of the step before, which is allowed too: no camera stops so short
KNOWN_AFTER, MEMORY = 2, 2.0  # that many repeats, within this many seconds
CLEARLY = 4.0  # times as far as a repeat's fastest tenth that the steps around it move
LEAST_MOVE = 0.15  # pixels that those move at least, which noise does not


@dataclass
class _Step:
    earlier: Frame
    later: Frame

    @cached_property
    def change(self) -> float:
        difference = cv2.absdiff(self.earlier.thumbnail, self.later.thumbnail).astype(np.float32)
        blocks = cv2.resize(difference, BLOCKS, interpolation=cv2.INTER_AREA)
        return float(np.sort(blocks, axis=None)[-LIVELIEST:].mean())

    @cached_property
    def moves(self) -> tuple[float, float]:
        """Pixels within which two thirds of the features stay, and nine tenths."""
        if self.earlier.blank or self.later.blank:
            return FAR, FAR
        points = self.earlier.corners[:: 1 + len(self.earlier.corners) // PROBES].copy()
        found, difference = flow(
            self.earlier.fine, self.later.fine, points, points, FINE_WINDOW_PX, 0, FINE_PRECISION_PX
        )
        lengths = np.sort(np.where(np.isfinite(difference), np.hypot(*(found - points).T), FAR))
        return float(lengths[len(lengths) * 2 // 3]), float(lengths[len(lengths) * 9 // 10])


def marked(frames: Iterable[Frame]) -> Iterator[tuple[Frame, bool]]:
    """Each frame, and whether it repeats the one before."""
    frames = iter(frames)
    latest = next(frames)
    yield latest, False
    before: _Step | None = None  # the last step that was no repeat
    waiting: list[_Step] = []
    recent: list[float] = []  # the times of the last few repeats
    while True:
        while not waiting or waiting[-1].earlier.time - waiting[0].earlier.time <= LONGEST:
            if (frame := next(frames, None)) is None:
                break
            waiting.append(_Step(latest, frame))
            latest = frame
            if frame.time <= waiting[0].earlier.time:  # times that stand still must not make us read everything
                break
        if not waiting:
            return
        is_known = len(recent) == KNOWN_AFTER and waiting[0].later.time - recent[0] < MEMORY
        count = _repeats(before, waiting, STANDING_AMONG_REPEATS if is_known else STANDING, is_last=frame is None)
        for step in waiting[:count]:
            recent = [*recent, step.later.time][-KNOWN_AFTER:]
            yield step.later, True
        if count < len(waiting):
            before = waiting[count]
            yield before.later, False
        del waiting[: count + 1]


def _repeats(before: _Step | None, steps: list[_Step], standing: float, is_last: bool) -> int:
    """How many of these steps, from the first on, are repeats. At a clip's ends, one moving neighbour is enough."""
    lively = before.change if before else max(step.change for step in steps)
    if steps[0].change >= QUIET * lively or (before and before.moves[1] < LEAST_MOVE):
        return 0
    if before and before.later.is_blacked_out(before.earlier):
        return 0
    count = 0
    while count < len(steps) and _stands(steps[count], before, lively, standing):
        count += 1
    if not count or (count == len(steps) and not (is_last and before)):
        return 0
    fastest = max(step.moves[1] for step in steps[:count])
    return count if all(step.moves[1] > max(CLEARLY * fastest, LEAST_MOVE) for step in steps[count : count + 1]) else 0


def _stands(step: _Step, before: _Step | None, lively: float, standing: float) -> bool:
    if step.later.cut or step.change >= QUIET * lively:
        return False
    most, fastest = step.moves
    if before:
        standing = max(standing, min(ABRUPT * before.moves[1], STANDING_AMONG_REPEATS))
    return most < standing and fastest < (before.moves[1] / CLEARLY if before else LEAST_MOVE)
