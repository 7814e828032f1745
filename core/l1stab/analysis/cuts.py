"""Telling a cut from the other reasons that tracking fails."""

from .pictures import Frame, equalize
from .tracking import Pair, align

LOST = 0.3  # a step has failed if its agreement is below this share of the last good step's
ALIKE = 0.45  # coarse pictures that correlate better than this, once aligned, show the same scene


class CutFinder:
    """A cut is where tracking fails abruptly, and resumes on a picture unlike the last one before.

    A flash or a jolt resumes on the same scene. A whip pan fails for several frames, none of them blank.
    A host's own marks (`Picture.cut`) overrule all of this.
    """

    def __init__(self) -> None:
        self.cuts: list[int] = []
        self._usual = 0.5
        self._before: Frame | None = None  # the last frame before the current run of failures
        self._failures = 0
        self._blank = False

    def see(self, index: int, pair: Pair, agreement: float) -> None:
        """Take the step from frame `index - 1` to frame `index`."""
        if pair.later.cut:
            self.cuts.append(index)
            self._before, self._usual = None, 0.5
        elif agreement < LOST * self._usual:
            if self._before is None:
                self._before, self._failures, self._blank = pair.earlier, 0, False
            self._failures += 1
            self._blank |= pair.later.blank
            if self._failures > 2:  # a harder scene, not a failure
                self._usual = max(0.8 * self._usual, 0.15)
        else:
            self.resume(index - 1, pair.earlier)
            self._usual = max(agreement, 0.15)

    def resume(self, index: int, frame: Frame) -> None:
        """End any run of failures at this frame."""
        before, self._before = self._before, None
        if before is None or before.blank or frame.blank or frame.cut is not None:
            return
        if (self._failures == 1 or self._blank) and align(*(f.coarse for f in equalize(before, frame)))[1] < ALIKE:
            self.cuts.append(index)
