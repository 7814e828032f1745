"""Seams, which are where a picture ends between blurred side panels or inside a still frame.

A seam is a straight edge that does not move while the picture shakes, and beyond which no fine detail ever changes. It
is sought along a few rows and columns of the source at its full resolution. Those lines are called probes.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import cv2
import numpy as np

from ...types import Array
from .bars import LEAST_PICTURE_SHARE, RINGING_PX

PROBE_COUNT = 32  # This many rows are probed, and as many columns.
INTERVAL_FRAMES = 4  # One frame in this many is examined, so that the picture has moved in between.
LEAST_FRAMES = 4  # With fewer examined frames, an edge of the scene has not yet been averaged away.
EDGE_RATIO = 1.5  # A seam's mean step is at least this many times that of the pixels on either side of it.
EDGE_LEVELS = 2.0  # It also exceeds them by this many 8-bit levels, which noise does not.
STRAIGHT_SHARE = 0.4  # This share of the probes through the picture must meet the edge. The rest may cross equal tones.
QUIET_SHARE = 0.4  # Beyond a seam, detail changes by less than this share of how much it does in the picture.
LEAST_SHAKE_PX = 1.0  # The camera's standard deviation across a seam must exceed this, or real edges stay still too.


def probes(luma: Array, white: float) -> tuple[Array, Array]:
    """Some rows and some columns of a frame, each as a row of 8-bit levels."""
    lines = luma[_probed(luma.shape[0])], luma.T[_probed(luma.shape[1])]
    if luma.dtype == np.uint8 and white == 255:
        return lines
    rows, columns = (np.nan_to_num(line.astype(np.float32)) for line in lines)
    return cv2.convertScaleAbs(rows, alpha=255 / white), cv2.convertScaleAbs(columns, alpha=255 / white)


@cache
def _probed(count: int) -> Array:
    """Which of so many rows or columns are probes."""
    return np.arange(PROBE_COUNT) * (count - 1) // (PROBE_COUNT - 1)


@dataclass
class _ProbeSums:
    """Sums over a shot's frames, for each step from one pixel to the next along each probe."""

    last_steps: Array
    sizes: Array  # The sum of each step's size.
    changes: Array  # The sum of its changes from one examined frame to the next.
    frame_count: int = 0

    @classmethod
    def starting_with(cls, lines: Array) -> Self:
        steps = _steps(lines)
        return cls(steps, np.zeros_like(steps), np.zeros_like(steps))

    def add(self, lines: Array) -> None:
        steps = _steps(lines)
        self.sizes += np.abs(steps)
        self.changes += np.abs(steps - self.last_steps)
        self.last_steps, self.frame_count = steps, self.frame_count + 1

    def margins(self) -> tuple[int, int]:
        """The pixels that lie outside the picture at the probes' start and at their end."""
        if self.frame_count < LEAST_FRAMES or not self.sizes.size:
            return 0, 0
        activity = self.changes.mean(axis=1)
        in_picture = activity >= QUIET_SHARE * activity.max()
        sizes, changes = self.sizes[in_picture] / self.frame_count, self.changes[in_picture].mean(axis=0)
        first, last = _margin(sizes, changes), _margin(sizes[:, ::-1], changes[::-1])
        return (first, last) if first + last < (1 - LEAST_PICTURE_SHARE) * len(changes) else (0, 0)


def _steps(lines: Array) -> Array:
    return np.diff(lines.astype(np.float32), axis=1)


def _margin(sizes: Array, changes: Array) -> int:
    """The number of pixels before the innermost straight edge that has only unchanging pixels before it."""
    length, reach = len(changes), RINGING_PX + 1
    padded = np.pad(sizes, ((0, 0), (reach, reach)), mode="edge")
    beside = np.maximum(padded[:, :length], padded[:, -length:])
    is_straight = (sizes > EDGE_RATIO * beside + EDGE_LEVELS).mean(axis=0) >= STRAIGHT_SHARE
    totals, span = sizes.sum(axis=0), max(length // PROBE_COUNT, 1)
    for place in np.flatnonzero(is_straight[: round((1 - LEAST_PICTURE_SHARE) * length)])[::-1]:
        outside = changes[: max(place - RINGING_PX, 0)]
        inside = changes[place + reach :][: round(LEAST_PICTURE_SHARE * length)]
        is_peak = totals[place] == totals[max(place - RINGING_PX, 0) : place + reach].max()
        if is_peak and len(outside) > RINGING_PX and len(inside):
            busiest = cv2.blur(outside[None], (span, 1)).max()
            if busiest < QUIET_SHARE * max(inside.mean(), changes[place + reach :].mean()):
                return int(place) + 1
    return 0


class SeamFinder:
    """Finds the seams of each shot. `note` must be given every frame, in order."""

    def __init__(self) -> None:
        self._sums: list[_ProbeSums] = []
        self._finished: list[Array] = []

    def note(self, lines: tuple[Array, Array], number: int, starts_shot: bool) -> None:
        if starts_shot:
            if self._sums:
                self._finished.append(self._of_this_shot())
            self._sums = list(map(_ProbeSums.starting_with, lines))
        elif number % INTERVAL_FRAMES == 0:
            for sums, own_lines in zip(self._sums, lines, strict=True):
                sums.add(own_lines)

    def margins(self) -> list[Array]:
        """For each shot, (2, 2) source pixels outside the seams: left and top, then right and bottom."""
        return [*self._finished, self._of_this_shot()]

    def _of_this_shot(self) -> Array:
        return np.transpose([sums.margins() for sums in self._sums])


def picture_area(margins: Array, shifts: Array, area: tuple[int, int, int, int], size: tuple[int, int]) -> Array:
    """The area (x, y, width, height) that lies within both `area` and a shot's seams.

    `shifts` are the shot's (n, 2) steps in working pixels.
    """
    margins = margins * (shifts.cumsum(axis=0).std(axis=0) > LEAST_SHAKE_PX)
    first, last = np.array(area[:2]), np.add(area[:2], area[2:])
    # The edge of a black bar is a seam too. There, the measure from `bars` is kept.
    first = np.where(margins[0] > first + RINGING_PX, margins[0], first)
    last = np.where(size - margins[1] < last - RINGING_PX, size - margins[1], last)
    return np.concatenate([first, last - first]) if (last > first).all() else np.array(area)
