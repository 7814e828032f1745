"""Telling a cut from the other reasons that tracking fails, by several frames on each side of the failure.

A flash, a blackout or a jolt resumes on the same scene. A whip pan fails for a while, and is fast on both sides.
A host's own marks (`Picture.cut`) overrule all of this.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product
from statistics import median

import cv2
import numpy as np

from ...types import Array
from ..frames.preparation import CONTRAST_SPAN_PX, MIDDLE_LEVEL, STANDARD_CONTRAST, Frame, equalize, evenly_lit
from .lucas_kanade import align
from .tracker import Pair

# These are shares of features found. Between unrelated pictures, a fifth to a third are, by chance.
LOST = 0.6  # of the usual share, below which a step has failed
CHANCE = 0.4  # below which a step shows nothing of the camera
RECOVERY = 1.6  # times a failure's share at which tracking has resumed, though on a harder scene

USUAL_STEPS = 5  # whose median share is the usual one
WITNESSES = 3  # frames on each side that are compared: a flash on a rolling shutter spoils two
# Aligned pictures that correlate better than this show the same scene. Across cuts we saw up to 0.2 and 0.37.
SAME_TEXTURE, SAME_SHAPES = 0.35, 0.45
TEXTURE_SPAN = 5  # coarse pixels: finer than the edge of a spotlight
DARK, LEAST_TEXTURE = 4.0, 0.004  # 8-bit levels, and a share of the brightness, below which there is only noise
LONGEST = 60  # failed steps in a row that are held; any more are a scene that is hard to track
BRIEF = 3  # failed steps that a cut may take, with a flash frame or a splice in it
WHIP = 20.0  # pixels a frame on a failure's side, from which blur and speed explain it


class CutFinder:
    def __init__(self, pairs: Iterable[Pair]) -> None:
        self._pairs = iter(pairs)
        self._ahead: deque[Pair] = deque()
        self._sound: deque[Pair] = deque(maxlen=USUAL_STEPS)  # the shot's last steps that did not fail
        self._before_dark: list[Frame] = []  # the last frames before a blackout that is too long to hold

    def __iter__(self) -> Iterator[Pair]:
        """The pairs, with cuts marked. Frames that show nothing are passed over where those around them match."""
        while self._peek(0):
            length = self._failures()
            run = [self._ahead.popleft() for _ in range(max(length, 1))]
            if run[0].later.cut or run[0].earlier is run[0].later:
                self._sound.clear()
                self._before_dark = []
                yield replace(run[0], starts_shot=True)
            elif length:
                yield from self._judged(run)
            else:
                self._sound.append(run[0])
                yield run[0]

    def _peek(self, index: int) -> Pair | None:
        self._ahead.extend(islice(self._pairs, max(index + 1 - len(self._ahead), 0)))
        return self._ahead[index] if index < len(self._ahead) else None

    def _failures(self) -> int:
        """How many steps fail in a row, from the next one on."""
        around = self._sound or list(filter(None, map(self._peek, range(USUAL_STEPS))))
        usual = median(pair.share_found for pair in around)
        lit = (self._before_dark or [self._ahead[0].earlier])[0]
        length, least = 0, 1.0
        while length < LONGEST and (pair := self._peek(length)) and not pair.later.cut:
            share = pair.share_found
            has_resumed = share > LOST * usual or (length > 0 and share > max(RECOVERY * least, CHANCE))
            if pair.earlier is pair.later or (has_resumed and not pair.earlier.is_blacked_out(lit)):
                break
            length, least = length + 1, min(least, share)
        return length

    def _judged(self, run: list[Pair]) -> list[Pair]:
        first, last = run[0].earlier, run[-1].later
        before = self._before_dark or [first, *(pair.earlier for pair in reversed(self._sound))][:WITNESSES]
        dark = [pair.later.is_blacked_out(before[0]) for pair in run]
        if before[0].blank:
            return run
        was_dark, self._before_dark = bool(self._before_dark), before if dark[-1] else []
        if dark[-1]:
            return [pair.untracked() for pair in run]

        shows_nothing = all(dark[:-1]) or max(pair.share_found for pair in run) < CHANCE
        if len(run) > 1 and shows_nothing and not was_dark:
            across = Pair.tracked(first, last, run[0].starts, run[0].occupied)
            if across.share_found > LOST:
                self._sound.append(across)
                return [across]

        following = list(filter(None, map(self._peek, range(WITNESSES - 1))))
        is_dark = was_dark or any(dark)
        sides = [*islice(reversed(self._sound), 1), *following[:1]]
        is_abrupt = len(run) == 1 or (len(run) <= BRIEF and all(_speed(pair) < WHIP for pair in sides))
        after = [last, *(pair.later for pair in following)]
        if last.cut is None and (is_abrupt or is_dark) and not _alike(before, after):
            self._sound.clear()
            # Frames between the two shots go with the earlier, unless they can be tracked into the later.
            at = max(index for index, pair in enumerate(run) if pair.share_found < CHANCE or not index)
            run[at] = replace(run[at], starts_shot=True)
        elif len(run) > BRIEF and not is_dark:
            self._sound.extend(run)
        return run


def _alike(before: list[Frame], after: list[Frame]) -> bool:
    pairs = (pair for pair in product(before, after) if not any(frame.blank for frame in pair))
    return any(_same_texture(*pair) or _same_shapes(*pair) for pair in pairs)


def _same_texture(first: Frame, second: Frame) -> bool:
    """It survives any change of the lights."""
    return align(_texture(first), _texture(second))[1] > SAME_TEXTURE


def _same_shapes(first: Frame, second: Frame) -> bool:
    """They survive a roll, a blur and a burnt-out flash."""
    first, second = map(evenly_lit, equalize(first, second))
    return align(first.coarse, second.coarse)[1] > SAME_SHAPES


def _texture(frame: Frame) -> Array:
    """Light multiplies, so in the logarithm it only adds, and goes with the local mean."""
    brightness = np.log(frame.thumbnail + np.float32(DARK))
    detail = brightness - cv2.blur(brightness, (TEXTURE_SPAN, TEXTURE_SPAN))
    contrast = cv2.blur(np.abs(detail), (CONTRAST_SPAN_PX, CONTRAST_SPAN_PX)) + LEAST_TEXTURE
    return MIDDLE_LEVEL + STANDARD_CONTRAST * detail / contrast


def _speed(pair: Pair) -> float:
    found = pair.quality > 0
    moves = (pair.ends - pair.starts)[found]
    return float(np.median(np.hypot(*moves.T))) if found.any() else 0.0
