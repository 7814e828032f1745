"""Long-term tracking: following one subject, noticing when it is lost, and finding it again."""

from collections import deque
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from ... import geometry
from ...types import Array
from .appearance import SLACK_PX, Appearance, best_match, colour_bins, patch
from .trackers import CsrtTracker

# A box has a colour score and a view score from `Appearance`. Real subjects stay above 0.5 in both, even as they turn
# and blur.
LEAST_COLOUR_SCORE = 0.35  # With a lower colour score, the box holds something else.
LEAST_VIEW_SCORE = 0.3  # The same for the view score.
LEAST_TOTAL_SCORE = 1.0  # The same for the sum of both.
LEARNING_TOTAL_SCORE = 1.3  # The appearance is learned only from this sum up, so that a slow occluder is not learned.
FOUND_COLOUR_SCORE = 0.6  # A lost subject is found again only with this colour score.
FOUND_VIEW_SCORE = 0.55  # It also needs this view score.
FOUND_TOTAL_SCORE = 1.5  # It also needs more than this sum of both.
# It needs this much more view score for each side of the box by which it lies from where it was expected, since a wide
# search finds lookalikes.
VIEW_SCORE_PER_SIDE = 0.04
SEARCH_SIZE_RATIOS = (1.0, 0.8, 1.25)  # A search tries these multiples of the last sure size, one on each frame.
MOST_DOUBTFUL_FRAMES = 2  # The box may look wrong on this many frames in a row, as in a flash, before a search starts.
LONGEST_SEARCH_SECONDS = 2.5  # After this long, something that looks like the subject is more likely something else.
SEARCH_RADIUS_SIDES = 1.0  # The radius at which a search starts, in sides of the box.
SEARCH_GROWTH_SIDES_PER_SECOND = 4.0  # The radius grows at this rate.

PAST_FRAME_COUNT = 8  # This many earlier frames are kept, to show what the background looks like.
PAST_FRAME_INTERVAL_SECONDS = 0.25  # The time between those frames.
ELSEWHERE_HALF_SIDES = 1.2  # In an earlier frame, a place this far from the box's centre did not hold the subject.
EMERGING_SECONDS = 0.5  # A lost subject may be partly in view for this long before it is found.
BACKGROUND_CORRELATION = 0.8  # A box that correlates this well with such a place holds only background.
BACKGROUND_COLOUR_SHARE = 0.7  # The place must also have had this share of the box's colour score.

# A subject that correlates this well with its first patch is rigid, and is placed by that patch.
RIGID_CORRELATION = 0.8
RIGID_PATCH_PX = 40  # The side of that patch.

# CSRT is slow, so for this long after a sure box, the box only glides after its own patch.
GLIDE_SECONDS = 0.12
GLIDE_REACH_PX = 12  # The patch is sought within this many of its own pixels, which is about a third of its side.
GLIDE_CORRELATION = 0.7  # If it correlates less, the subject has changed or is being covered, and CSRT decides.


@dataclass
class _SureBox:
    centre: Array
    half: Array
    patch: Array
    time: float


@dataclass
class _PastFrame:
    image: Array
    bins: Array
    centre: Array
    half: Array
    time: float
    from_now: Array  # The homography from the current frame's pixels to this frame's.


class LongTermTracker:
    """Checks each of CSRT's boxes against the subject's appearance, and searches for the subject when they fail."""

    def __init__(self, image: Array, centre: Array, half: Array) -> None:
        self._tracker: CsrtTracker | None = CsrtTracker(image, centre, half)
        bins = colour_bins(image)
        self._appearance = Appearance(image, bins, centre, half)
        self._first_patch = patch(image, centre, half, side=RIGID_PATCH_PX)
        self._rigid_half = half
        self._past_frames = deque([_PastFrame(image, bins, centre, half, 0.0, np.eye(3))], PAST_FRAME_COUNT)
        # This is the last sure half-size. The latest is not used, since an occluder squeezes the box.
        self._half = half
        self._resizes = cycle(SEARCH_SIZE_RATIOS)
        # These are where the subject is expected if it stands still in the scene, and if the camera follows it.
        self._in_scene = self._in_picture = centre
        self._time = self._seen_at = 0.0
        self._doubtful_frames = 0
        self._sure: _SureBox | None = _SureBox(centre, half, self._first_patch, 0.0)
        # CSRT's last box, if it has only just begun to look wrong.
        self.doubtful_box: tuple[Array, Array] | None = None

    @property
    def has_given_up(self) -> bool:
        return self._time - self._seen_at > LONGEST_SEARCH_SECONDS

    def step(self, image: Array, to_last: Array, seconds: float) -> tuple[Array, Array] | None:
        """The subject's centre and half-size in the next image, or None. `to_last` maps that image to the last one."""
        self._time += seconds
        for earlier in self._past_frames:
            earlier.from_now = earlier.from_now @ to_last
        self._in_scene = geometry.apply(geometry.inverse(to_last), self._in_scene[None])[0]
        if glided := self._glided(image):
            self._in_scene = self._in_picture = glided[0]
            self._seen_at = self._time
            return self._placed_exactly(image, *glided)
        if self._tracker and self._sure:
            self._tracker.expect_move(self._in_picture - self._sure.centre)
        bins, self._sure = colour_bins(image), None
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

    def _glided(self, image: Array) -> tuple[Array, Array] | None:
        """The last sure box, moved to where its patch now is, if that is recent and has hardly changed."""
        if not (sure := self._sure) or self._time - sure.time > GLIDE_SECONDS:
            return None
        around = patch(image, self._in_picture, sure.half, GLIDE_REACH_PX, RIGID_PATCH_PX)
        correlation, shift = best_match(around, sure.patch)
        centre = self._in_picture + shift * 2 * sure.half / RIGID_PATCH_PX
        return (centre, sure.half) if correlation >= GLIDE_CORRELATION else None

    def _remember(self, image: Array, bins: Array, centre: Array, half: Array) -> None:
        """Keep the frame if one is due. A lost subject has a box of no size, so the whole frame is background."""
        if self._time >= self._past_frames[-1].time + PAST_FRAME_INTERVAL_SECONDS:
            self._past_frames.append(_PastFrame(image, bins, centre, half, self._time, np.eye(3)))

    def _tracked(self, image: Array, bins: Array) -> tuple[Array, Array] | None:
        """CSRT's box, if it still looks like the subject. After too many failures, CSRT is dropped."""
        assert self._tracker
        box = self._tracker.step(image)
        if box is not None:
            colour, view = min(self._appearance.colour_score(bins, *box), 1), self._appearance.view_score(image, *box)
            has_both = colour >= LEAST_COLOUR_SCORE and view >= LEAST_VIEW_SCORE
            looks_right = has_both and colour + view >= LEAST_TOTAL_SCORE
            if looks_right and not self._is_background(image, bins, *box):
                self._doubtful_frames = 0
                if colour + view >= LEARNING_TOTAL_SCORE:
                    self._appearance.learn(image, bins, *box)
                    self._half = box[1]
                    self._sure = _SureBox(*box, patch(image, *box, side=RIGID_PATCH_PX), self._time)
                return box
        self._doubtful_frames += 1
        self.doubtful_box = box if self._doubtful_frames <= MOST_DOUBTFUL_FRAMES else None
        if self._doubtful_frames > MOST_DOUBTFUL_FRAMES:
            self._tracker = None
        return None

    def _found_again(self, image: Array, bins: Array) -> tuple[Array, Array] | None:
        """Search around both expected places, and restart CSRT on the best candidate that is good enough."""
        half, appearance = self._half * next(self._resizes), self._appearance
        radius = 2 * half.mean() * (SEARCH_RADIUS_SIDES + SEARCH_GROWTH_SIDES_PER_SECOND * (self._time - self._seen_at))
        best, best_score = None, FOUND_TOTAL_SCORE
        for expected in self._in_scene, self._in_picture:
            for centre in appearance.candidates(image, bins, expected, half, radius):
                colour = min(appearance.colour_score(bins, centre, half), 1)
                view = appearance.view_score(image, centre, half)
                sides_away = np.linalg.norm(centre - expected) / (2 * half.mean())
                is_alike = colour >= FOUND_COLOUR_SCORE and view >= FOUND_VIEW_SCORE + VIEW_SCORE_PER_SIDE * sides_away
                if is_alike and colour + view > best_score and not self._is_background(image, bins, centre, half):
                    best, best_score = centre, colour + view
        if best is None:
            return None
        self._tracker, self._doubtful_frames = CsrtTracker(image, best, half), 0
        return best, half

    def _is_background(self, image: Array, bins: Array, centre: Array, half: Array) -> bool:
        """Whether this place in the scene looked the same while the subject was elsewhere."""
        current = patch(image, centre, half)
        for earlier in reversed(self._past_frames):
            if not earlier.half.any() and self._time - earlier.time < EMERGING_SECONDS:
                continue
            then = geometry.apply(earlier.from_now, centre[None])[0]
            size = np.array(image.shape[1::-1])
            was_elsewhere = (np.abs(then - earlier.centre) > ELSEWHERE_HALF_SIDES * earlier.half).any()
            was_in_view = ((then > 0) & (then < size)).all()
            if was_elsewhere and was_in_view:
                # A thin subject in front of a bold background hardly changes the correlation, but it adds its colours.
                colour_then = self._appearance.colour_score(earlier.bins, then, half)
                colour_now = self._appearance.colour_score(bins, centre, half)
                is_alike = best_match(patch(earlier.image, then, half, SLACK_PX), current)[0] >= BACKGROUND_CORRELATION
                return is_alike and colour_then >= BACKGROUND_COLOUR_SHARE * colour_now
        return False

    def _placed_exactly(self, image: Array, centre: Array, half: Array) -> tuple[Array, Array]:
        """The box, refined by the first patch if the subject is rigid. CSRT alone is good to a pixel or two."""
        sizes = [half, self._rigid_half]
        matches = [
            best_match(patch(image, centre, size, SLACK_PX, RIGID_PATCH_PX), self._first_patch) for size in sizes
        ]
        (correlation, shift), size = max(zip(matches, sizes, strict=True), key=lambda pair: pair[0][0])
        if correlation < RIGID_CORRELATION:
            return centre, half
        self._rigid_half = size
        return centre + shift * 2 * size / RIGID_PATCH_PX, size
