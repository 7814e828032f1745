"""Telling a cut from the other reasons that tracking fails, by several frames on each side of the failure.

A flash, a blackout or a jolt resumes on the same scene. A whip pan fails for a while, and is fast on both sides.
In a violent take at few pictures a second, every step changes much, and the one that fails does not stand out.
A host's own marks (`Picture.cut`) overrule all of this.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product
from statistics import median

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...types import Array
from ..frames.filtering import CONTRAST_SPAN_PX, MIDDLE_LEVEL, STANDARD_CONTRAST_LEVELS
from ..frames.preparation import PreparedFrame, equalize, evenly_lit
from .lucas_kanade import align
from .tracker import Pair

# The first three concern the share of features that a step finds. Between unrelated pictures, a fifth to a third are
# found by chance.
FAILED_SHARE = 0.6  # A step has failed if it finds less than this part of the usual share.
CHANCE_SHARE = 0.4  # A step that finds a smaller share shows nothing of the camera.
RECOVERY_RATIO = 1.6  # Tracking has resumed, on a harder scene, when it finds this many times the failure's share.

USUAL_STEPS = 5  # The usual share is the median over this many steps.
COMPARED_FRAMES = 3  # This many are compared on each side of a failure. A flash on a rolling shutter spoils two.
# Aligned textures that correlate better show the same scene. Across cuts we saw up to 0.2.
SAME_TEXTURE_CORRELATION = 0.35
SAME_SHAPES_CORRELATION = 0.45  # The same for the coarse images. Across cuts we saw up to 0.37.
TEXTURE_SPAN_PX = 5  # Texture is the detail within this many coarse pixels, which is finer than a spotlight's edge.
DARK_LEVELS = 4.0  # Below this 8-bit brightness there is only noise.
LEAST_TEXTURE_SHARE = 0.004  # Texture that is weaker than this share of the brightness is only noise.
LONGEST_FAILURE_STEPS = 60  # At most this many failed steps are held. Any more are a scene that is hard to track.
LONGEST_CUT_STEPS = 3  # A cut may take this many failed steps, if it has a flash frame or a splice in it.
WHIP_PX_PER_FRAME = 20.0  # If the camera is this fast beside a failure, blur and speed explain the failure.

# A step's prominence is the factor by which it changes the picture more than the steps around it do, times the factor
# by which it finds fewer features. Nine in ten failures within violent takes had less, and most cuts over 10.
CUT_PROMINENCE = 5.5
SKETCH_SIDE_PX = 40  # Change is measured on a picture with this long side, in which blur and fine detail do not show.
SKETCH_PATCH_PX = 5  # Each patch of this size is matched alone, so that parallax and a bending subject are no change.
SKETCH_REACH_PX = 6  # A patch is sought this far away, which is further than features are tracked.
FIXED_PX = 1.0  # A feature that moves less in a failed step is taken for a caption or a frame, which outlasts a cut.
LEAST_FOUND_SHARE = 0.01  # This is added to the share that a step finds, and only keeps a division safe.


class CutFinder:
    """Passes on tracked pairs, and sets `starts_shot` on those that are cuts."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self._pairs = iter(pairs)
        self._ahead: deque[Pair] = deque()
        self._good_steps: deque[Pair] = deque(maxlen=USUAL_STEPS)  # The shot's last steps that did not fail.
        self._before_dark: list[PreparedFrame] = []  # The last frames before a blackout that is too long to hold.

    def __iter__(self) -> Iterator[Pair]:
        """The pairs, with cuts marked. Frames that show nothing are passed over where those around them match."""
        while self._peek(0):
            length = self._failures()
            run = [self._ahead.popleft() for _ in range(max(length, 1))]
            if run[0].later.cut or run[0].earlier is run[0].later:
                self._good_steps.clear()
                self._before_dark = []
                yield replace(run[0], starts_shot=True)
            elif length:
                yield from self._with_cut_marked(run)
            else:
                self._good_steps.append(run[0])
                yield run[0]

    def _peek(self, index: int) -> Pair | None:
        self._ahead.extend(islice(self._pairs, max(index + 1 - len(self._ahead), 0)))
        return self._ahead[index] if index < len(self._ahead) else None

    def _failures(self) -> int:
        """How many steps fail in a row, from the next one on."""
        around = self._good_steps or list(filter(None, map(self._peek, range(USUAL_STEPS))))
        usual = median(pair.share_found for pair in around)
        lit = (self._before_dark or [self._ahead[0].earlier])[0]
        length, least = 0, 1.0
        while length < LONGEST_FAILURE_STEPS and (pair := self._peek(length)) and not pair.later.cut:
            share = pair.share_found
            has_recovered = length > 0 and share > max(RECOVERY_RATIO * least, CHANCE_SHARE)
            has_resumed = share > FAILED_SHARE * usual or has_recovered
            if pair.earlier is pair.later or (has_resumed and not pair.earlier.is_blacked_out(lit)):
                break
            length, least = length + 1, min(least, share)
        return length

    def _with_cut_marked(self, run: list[Pair]) -> list[Pair]:
        """The pairs to pass on for a run of failed steps, with a cut marked if the scenes on its two sides differ."""
        first, last = run[0].earlier, run[-1].later
        before = self._before_dark or [first, *(pair.earlier for pair in reversed(self._good_steps))][:COMPARED_FRAMES]
        dark = [pair.later.is_blacked_out(before[0]) for pair in run]
        if before[0].blank:
            return run
        was_dark, self._before_dark = bool(self._before_dark), before if dark[-1] else []
        if dark[-1]:
            return [pair.untracked() for pair in run]

        shows_nothing = all(dark[:-1]) or max(pair.share_found for pair in run) < CHANCE_SHARE
        if len(run) > 1 and shows_nothing and not was_dark:
            across = Pair.tracked(first, last, run[0].starts, run[0].occupied)
            if across.share_found > FAILED_SHARE:
                self._good_steps.append(across)
                return [across]

        following = list(filter(None, map(self._peek, range(COMPARED_FRAMES - 1))))
        is_dark = was_dark or any(dark)
        sides = [*islice(reversed(self._good_steps), 1), *following[:1]]
        is_abrupt = len(run) == 1 or (
            len(run) <= LONGEST_CUT_STEPS and all(_speed(pair) < WHIP_PX_PER_FRAME for pair in sides)
        )
        after = [last, *(pair.later for pair in following)]
        places: list[int] = []
        if last.cut is None and (is_abrupt or is_dark) and not _alike(before, after):
            places = list(range(len(run))) if is_dark else self._prominent(run)
        if places:
            self._good_steps.clear()
            # Frames between the two shots go with the earlier, unless they can be tracked into the later.
            at = max((index for index in places if run[index].share_found < CHANCE_SHARE), default=places[0])
            run[at] = replace(run[at], starts_shot=True)
        elif len(run) > LONGEST_CUT_STEPS and not is_dark:
            self._good_steps.extend(run)
        return run

    def _prominent(self, run: list[Pair]) -> list[int]:
        """The indices of the failed steps that stand out from the steps around them as a cut does."""
        around = [*list(self._good_steps)[-COMPARED_FRAMES:], *filter(None, map(self._peek, range(COMPARED_FRAMES)))]
        if not around:
            return list(range(len(run)))
        usual_change, usual_share = median(map(_change, around)), median(pair.share_found for pair in around)
        return [
            index
            for index, pair in enumerate(run)
            if _change(pair) * usual_share >= CUT_PROMINENCE * usual_change * (_moving_share(pair) + LEAST_FOUND_SHARE)
        ]


def _change(pair: Pair) -> float:
    """The mean difference in levels that block matching leaves between sketches of the two frames, both ways."""
    shape = np.array(pair.later.thumbnail.shape)
    height, width = np.ceil(shape * SKETCH_SIDE_PX / shape.max()).astype(int).tolist()
    first, second = (
        cv2.resize(frame.thumbnail.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA)
        for frame in (pair.earlier, pair.later)
    )

    def unmatched(origin: Array, target: Array) -> float:
        shifted = sliding_window_view(np.pad(target, SKETCH_REACH_PX, mode="edge"), origin.shape)
        differences = np.abs(shifted - origin).reshape(-1, height, width)
        return float(np.min([cv2.blur(image, (SKETCH_PATCH_PX,) * 2) for image in differences], axis=0).mean())

    return (unmatched(first, second) + unmatched(second, first)) / 2


def _moving_share(pair: Pair) -> float:
    """The share of features that a step finds, among those that are not fixed in the frame."""
    found = pair.quality > 0
    fixed = found & (np.hypot(*(pair.ends - pair.starts).T) < FIXED_PX)
    return int((found & ~fixed).sum()) / max(int((pair.occupied & ~fixed).sum()), 1)


def _alike(before: list[PreparedFrame], after: list[PreparedFrame]) -> bool:
    pairs = (pair for pair in product(before, after) if not any(frame.blank for frame in pair))
    return any(_same_texture(*pair) or _same_shapes(*pair) for pair in pairs)


def _same_texture(first: PreparedFrame, second: PreparedFrame) -> bool:
    """Whether the frames have the same fine texture. This test survives any change of the lights."""
    return align(_texture(first), _texture(second))[1] > SAME_TEXTURE_CORRELATION


def _same_shapes(first: PreparedFrame, second: PreparedFrame) -> bool:
    """Whether the frames have the same coarse shapes. This test survives a roll, a blur and a burnt-out flash."""
    first, second = map(evenly_lit, equalize(first, second))
    return align(first.coarse, second.coarse)[1] > SAME_SHAPES_CORRELATION


def _texture(frame: PreparedFrame) -> Array:
    """The frame's fine texture without its lighting.

    Light multiplies the picture, so it only adds to the logarithm. Subtracting the local mean then removes it.
    """
    brightness = np.log(frame.thumbnail + np.float32(DARK_LEVELS))
    detail = brightness - cv2.blur(brightness, (TEXTURE_SPAN_PX, TEXTURE_SPAN_PX))
    contrast = cv2.blur(np.abs(detail), (CONTRAST_SPAN_PX, CONTRAST_SPAN_PX)) + LEAST_TEXTURE_SHARE
    return MIDDLE_LEVEL + STANDARD_CONTRAST_LEVELS * detail / contrast


def _speed(pair: Pair) -> float:
    found = pair.quality > 0
    moves = (pair.ends - pair.starts)[found]
    return float(np.median(np.hypot(*moves.T))) if found.any() else 0.0
