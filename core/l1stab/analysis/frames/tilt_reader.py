"""Reading the tilt without the edges that are fixed to the camera, such as those of a logo, a caption or a cabin.

Such an edge stays in its place while the scene moves. Before a still camera the scene stays too, and the camera's
motion is known only much later. So each frame is read in both ways, and one reading is chosen at the end.
"""

from collections import deque

import cv2
import numpy as np

from ...types import Array
from . import tilt

COMPARED_READINGS = 4  # A frame is compared with so many of those that were read before it, and as many after it.
LEAST_COMPARED_READINGS = 2  # With fewer on one side, that side is not used, since one frame agrees by chance.
# A thing stays if it is in its place in this share of the frames on either side. One side is enough, because a caption
# comes and goes.
STAYING_SHARE = 0.75
# An edge is still there if this share of its gradient is. A half-transparent logo's varies with what is behind it.
LASTING_GRADIENT_SHARE = 0.35
# An edge goes with the greater part of those within about a word's length and height, so that a clock's digits count
# as fixed although they change.
WORD_WIDTH_PX = 61
WORD_HEIGHT_PX = 20
# If a smaller share of the edges stays, the camera moves, whatever the tracker has followed. That saves one reading.
LEAST_STILL_SHARE = 0.4
STAYING_PX = 2.5  # The scene must move sideways by this much before its edges leave their places.


class TiltReader:
    """Reads a clip's tilts. `note` must be given the frames that are to be read, in order."""

    def __init__(self) -> None:
        self._outlines: deque[tilt.Outline] = deque(maxlen=2 * COMPARED_READINGS + 1)
        self._frames: list[int] = []
        self._readings: list[Array] = []  # Each is (2, 2), for a still camera and then for a moving one.

    def note(self, frame: int, outline: tilt.Outline) -> None:
        self._outlines.append(outline)
        self._frames.append(frame)
        if len(self._frames) > COMPARED_READINGS:
            self._read_next()

    def tilts(self, shifts: Array) -> Array:
        """The (n, 2) value of `Motion.tilts`, from the (n, k) sideways steps of k points, in working pixels."""
        while len(self._readings) < len(self._frames):
            self._read_next()
        places, tilts = shifts.cumsum(axis=0)[self._frames], np.zeros((len(shifts), 2), np.float32)
        for index, (frame, (still, moving)) in enumerate(zip(self._frames, self._readings, strict=True)):
            sides = _sides(index, len(places))
            stays = [np.median(np.abs(places[side] - places[index]), axis=1) < STAYING_PX for side in sides]
            tilts[frame] = moving if sides and all(side.mean() < STAYING_SHARE for side in stays) else still
        return tilts

    def _read_next(self) -> None:
        outlines = list(self._outlines)
        index = len(outlines) - (len(self._frames) - len(self._readings))
        own = outlines[index]
        sides = [outlines[side] for side in _sides(index, len(outlines))]
        is_fixed = _fixed(own, sides)
        moving = tilt.read_outline(own, is_fixed)
        may_be_still = not sides or np.count_nonzero(is_fixed) >= LEAST_STILL_SHARE * len(is_fixed)
        self._readings.append(np.array([tilt.read_outline(own) if may_be_still else moving, moving], np.float32))


def _sides(index: int, count: int) -> list[slice]:
    """Which of `count` frames are compared with the one at this index, before it and after it."""
    ends = (max(index - COMPARED_READINGS, 0), index), (index + 1, min(index + 1 + COMPARED_READINGS, count))
    return [slice(start, stop) for start, stop in ends if stop - start >= LEAST_COMPARED_READINGS]


def _fixed(own: tilt.Outline, sides: list[list[tilt.Outline]]) -> Array:
    """(k,) whether each of a frame's edges stays in its place, or lies among edges that do."""
    places = own.edges.rows, own.edges.columns
    slopes, stays = own.slopes[places], np.zeros(len(own.edges.rows), bool)
    for side in sides:
        lasts = [other.slopes[places] * slopes > LASTING_GRADIENT_SHARE * slopes**2 for other in side]
        stays |= np.mean(lasts, axis=0) >= STAYING_SHARE
    votes = np.zeros(own.slopes.shape, np.int16)
    votes[places] = np.where(stays, 1, -1)
    word = WORD_WIDTH_PX, WORD_HEIGHT_PX // tilt.EDGE_SPACING_PX
    return stays | (cv2.boxFilter(votes, -1, word, normalize=False)[places] > 0)
