"""Staying on one subject from frame to frame: knowing when it is lost, and finding it again."""

from collections import deque
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from ... import geometry
from ...types import Array
from . import trackers
from .appearance import SLACK, Appearance, best_match, patch, shades

# A box's colour and view, as `Appearance` measures them. Real subjects that turn and blur stay above 0.5 in both.
COLOUR_GONE, VIEW_GONE = 0.35, 0.3  # below either, it is something else
HELD = 1.0  # and so it is if their sum is below this
SURE = 1.3  # the sum from which its looks are learned, so that whatever slowly covers it is not
FOUND_COLOUR, FOUND_VIEW, FOUND = 0.6, 0.55, 1.5  # all needed to take it up again; the last is their sum
FAR = 0.04  # more view for each side of the box from where it was expected, since a wide search finds lookalikes
RESIZES = (1.0, 0.8, 1.25)  # of its last sure size, tried in turn on successive frames of a search
PATIENCE = 2  # frames in a row on which it may look wrong, as in a flash, before the tracker is dropped
LONGEST_SEARCH = 2.5  # seconds. After that, something alike is more likely another than the same
SEARCH, SEARCH_GROWTH = 1.0, 4.0  # the radius, in sides of the box; and what it gains in a second

MEMORY, MEMORY_EVERY = 8, 0.25  # earlier frames that show what the background is, and the seconds between them
ELSEWHERE = 1.2  # half-sides from its box of the time at which a place counts as not having held the subject
EMERGING = 0.5  # seconds before it is found in which a subject may already have been partly in view
BACKGROUND = 0.8  # the correlation with such a place from which a box holds only background
AS_COLOURED = 0.7  # the share of the subject's colours in the box that such a place must have had too

RIGID, RIGID_PATCH = 0.8, 40  # the correlation with its first looks, at this size, from which those place it exactly


@dataclass
class _Earlier:
    image: Array
    bins: Array
    centre: Array
    half: Array
    time: float
    from_now: Array  # takes the current frame's pixels to this one's


class LongTermTracker:
    def __init__(self, image: Array, centre: Array, half: Array) -> None:
        self._tracker: trackers.Tracker | None = trackers.start(image, centre, half)
        bins = shades(image)
        self._likeness = Appearance(image, bins, centre, half)
        self._first_looks = patch(image, centre, half, side=RIGID_PATCH)
        self._rigid_half = half
        self._memory = deque([_Earlier(image, bins, centre, half, 0.0, np.eye(3))], MEMORY)
        self._half = half  # as it was when last sure: whatever covers a subject also squeezes its box
        self._resizes = cycle(RESIZES)
        # Where it is expected if it stood still in the scene, and if the camera went along with it.
        self._in_scene = self._in_picture = centre
        self._time = self._seen_at = 0.0
        self._doubts = 0
        self.doubted: tuple[Array, Array] | None = None  # the tracker's last box, if that looked wrong only just now

    @property
    def has_given_up(self) -> bool:
        return self._time - self._seen_at > LONGEST_SEARCH

    def step(self, image: Array, to_last: Array, seconds: float) -> tuple[Array, Array] | None:
        """Its centre and half-size in the next image, or None. `to_last` maps that image to the last one."""
        self._time += seconds
        for earlier in self._memory:
            earlier.from_now = earlier.from_now @ to_last
        self._in_scene = geometry.apply(geometry.inverse(to_last), self._in_scene[None])[0]
        bins = shades(image)
        box = self._tracked(image, bins) if self._tracker else None
        if box is None and self._tracker is None:
            box = self._found_again(image, bins)
        if box is None:
            self._remember(image, bins, self._in_picture, np.zeros(2))
            return None
        centre, half = box
        self._in_scene = self._in_picture = centre
        self._seen_at = self._time
        self._remember(image, bins, centre, half)
        return self._placed_exactly(image, *box)

    def _remember(self, image: Array, bins: Array, centre: Array, half: Array) -> None:
        """A frame in which it is lost has a box of no size, so all of that counts as background."""
        if self._time >= self._memory[-1].time + MEMORY_EVERY:
            self._memory.append(_Earlier(image, bins, centre, half, self._time, np.eye(3)))

    def _tracked(self, image: Array, bins: Array) -> tuple[Array, Array] | None:
        assert self._tracker
        box = self._tracker.step(image)
        if box is not None:
            colour, view = min(self._likeness.colour(bins, *box), 1), self._likeness.view(image, *box)
            looks_right = colour >= COLOUR_GONE and view >= VIEW_GONE and colour + view >= HELD
            if looks_right and not self._is_background(image, bins, *box):
                self._doubts = 0
                if colour + view >= SURE:
                    self._likeness.learn(image, bins, *box)
                    self._half = box[1]
                return box
        self._doubts += 1
        self.doubted = box if self._doubts <= PATIENCE else None
        if self._doubts > PATIENCE:
            self._tracker = None
        return None

    def _found_again(self, image: Array, bins: Array) -> tuple[Array, Array] | None:
        half, likeness = self._half * next(self._resizes), self._likeness
        radius = 2 * half.mean() * (SEARCH + SEARCH_GROWTH * (self._time - self._seen_at))
        best, best_score = None, FOUND
        for expected in self._in_scene, self._in_picture:
            for centre in likeness.candidates(image, bins, expected, half, radius):
                colour, view = min(likeness.colour(bins, centre, half), 1), likeness.view(image, centre, half)
                sides_away = np.linalg.norm(centre - expected) / (2 * half.mean())
                is_alike = colour >= FOUND_COLOUR and view >= FOUND_VIEW + FAR * sides_away
                if is_alike and colour + view > best_score and not self._is_background(image, bins, centre, half):
                    best, best_score = centre, colour + view
        if best is None:
            return None
        self._tracker, self._doubts = trackers.start(image, best, half), 0
        return best, half

    def _is_background(self, image: Array, bins: Array, centre: Array, half: Array) -> bool:
        """Whether this place in the scene looked the same while the subject was elsewhere."""
        looks = patch(image, centre, half)
        for earlier in reversed(self._memory):
            if not earlier.half.any() and self._time - earlier.time < EMERGING:
                continue
            then = geometry.apply(earlier.from_now, centre[None])[0]
            size = np.array(image.shape[1::-1])
            if (np.abs(then - earlier.centre) > ELSEWHERE * earlier.half).any() and ((then > 0) & (then < size)).all():
                # A thin subject before a bold background hardly changes the correlation, but it brings its colours.
                colour_then = self._likeness.colour(earlier.bins, then, half)
                colour_now = self._likeness.colour(bins, centre, half)
                is_alike = best_match(patch(earlier.image, then, half, SLACK), looks)[0] >= BACKGROUND
                return is_alike and colour_then >= AS_COLOURED * colour_now
        return False

    def _placed_exactly(self, image: Array, centre: Array, half: Array) -> tuple[Array, Array]:
        """The tracker is good to a pixel or two, which a rigid subject's first looks can better."""
        sizes = [half, self._rigid_half]
        matches = [best_match(patch(image, centre, size, SLACK, RIGID_PATCH), self._first_looks) for size in sizes]
        (correlation, slip), size = max(zip(matches, sizes, strict=True), key=lambda pair: pair[0][0])
        if correlation < RIGID:
            return centre, half
        self._rigid_half = size
        return centre + slip * 2 * size / RIGID_PATCH, size
