"""The seams of a layout: where a picture ends, between blurred side panels or inside a still frame.

A seam is a straight edge that stays put while the picture shakes, and beyond which no fine detail ever changes. It is
sought along some probing lines of the source, at its full resolution.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from ...types import Array
from .bars import LEAST_PICTURE, RINGING

PROBE_COUNT = 32  # Lines across each side.
INTERVAL_FRAMES = 4  # Between the frames that are looked at. The picture has moved on by then.
LEAST_LOOKS = 4  # With fewer, an edge of the scene has not yet been averaged away.
EDGE_RATIO = 1.5  # A seam's mean step is at least this many times that of the pixels on either side of it.
EDGE_LEVELS = 2.0  # It also exceeds them by this many 8-bit levels, which noise does not.
STRAIGHT_SHARE = 0.4  # Of the probes through the picture that must meet the edge. The rest may cross equal tones.
QUIET_SHARE = 0.4  # Beyond a seam, detail changes by less than this share of how much it does in the picture.
LEAST_SHAKE_PX = 1.0  # The camera's deviation across a seam, in working pixels. With less, real edges stay put too.


def probes(luma: Array, white: float) -> tuple[Array, Array]:
    """Some rows and some columns of a frame, each as a row of 8-bit levels."""
    lines = (image[np.linspace(0, len(image) - 1, PROBE_COUNT).astype(int)] for image in (luma, luma.T))
    rows, columns = (line if line.dtype == np.uint8 else np.nan_to_num(line.astype(np.float32)) for line in lines)
    return cv2.convertScaleAbs(rows, alpha=255 / white), cv2.convertScaleAbs(columns, alpha=255 / white)


@dataclass
class _Direction:
    """Sums over a shot's frames, for each step from one pixel to the next along each probe."""

    last_steps: Array
    sizes: Array
    changes: Array  # From one look to the next.
    looks: int = 0

    @classmethod
    def starting_with(cls, lines: Array) -> Self:
        steps = _steps(lines)
        return cls(steps, np.zeros_like(steps), np.zeros_like(steps))

    def add(self, lines: Array) -> None:
        steps = _steps(lines)
        self.sizes += np.abs(steps)
        self.changes += np.abs(steps - self.last_steps)
        self.last_steps, self.looks = steps, self.looks + 1

    def margins(self) -> tuple[int, int]:
        """The pixels that lie outside the picture at the probes' start and at their end."""
        if self.looks < LEAST_LOOKS or not self.sizes.size:
            return 0, 0
        activity = self.changes.mean(axis=1)
        in_picture = activity >= QUIET_SHARE * activity.max()
        sizes, changes = self.sizes[in_picture] / self.looks, self.changes[in_picture].mean(axis=0)
        first, last = _margin(sizes, changes), _margin(sizes[:, ::-1], changes[::-1])
        return (first, last) if first + last < (1 - LEAST_PICTURE) * len(changes) else (0, 0)


def _steps(lines: Array) -> Array:
    return np.diff(lines.astype(np.float32), axis=1)


def _margin(sizes: Array, changes: Array) -> int:
    """The pixels before the innermost straight edge that has only quiet ones before it."""
    length, reach = len(changes), RINGING + 1
    padded = np.pad(sizes, ((0, 0), (reach, reach)), mode="edge")
    beside = np.maximum(padded[:, :length], padded[:, -length:])
    is_straight = (sizes > EDGE_RATIO * beside + EDGE_LEVELS).mean(axis=0) >= STRAIGHT_SHARE
    totals, span = sizes.sum(axis=0), max(length // PROBE_COUNT, 1)
    for place in np.flatnonzero(is_straight[: round((1 - LEAST_PICTURE) * length)])[::-1]:
        outside = changes[: max(place - RINGING, 0)]
        inside = changes[place + reach :][: round(LEAST_PICTURE * length)]
        is_peak = totals[place] == totals[max(place - RINGING, 0) : place + reach].max()
        if is_peak and len(outside) > RINGING and len(inside):
            busiest = cv2.blur(outside[None], (span, 1)).max()
            if busiest < QUIET_SHARE * max(inside.mean(), changes[place + reach :].mean()):
                return int(place) + 1
    return 0


class SeamFinder:
    """Is shown the frames of each shot in turn."""

    def __init__(self) -> None:
        self._directions: list[_Direction] = []
        self._finished: list[Array] = []

    def note(self, lines: tuple[Array, Array], number: int, starts_shot: bool) -> None:
        if starts_shot:
            if self._directions:
                self._finished.append(self._of_this_shot())
            self._directions = list(map(_Direction.starting_with, lines))
        elif number % INTERVAL_FRAMES == 0:
            for direction, own_lines in zip(self._directions, lines, strict=True):
                direction.add(own_lines)

    def margins(self) -> list[Array]:
        """For each shot, (2, 2) source pixels outside the seams: left and top, then right and bottom."""
        return [*self._finished, self._of_this_shot()]

    def _of_this_shot(self) -> Array:
        return np.transpose([direction.margins() for direction in self._directions])


def picture_area(margins: Array, shifts: Array, area: tuple[int, int, int, int], size: tuple[int, int]) -> Array:
    """(x, y, width, height) within both an area and a shot's seams. `shifts` are its (n, 2) steps in working pixels."""
    margins = margins * (shifts.cumsum(axis=0).std(axis=0) > LEAST_SHAKE_PX)
    first, last = np.array(area[:2]), np.add(area[:2], area[2:])
    # The edge of a black bar is a seam too, and the bar's own measure of it stands.
    first = np.where(margins[0] > first + RINGING, margins[0], first)
    last = np.where(size - margins[1] < last - RINGING, size - margins[1], last)
    return np.concatenate([first, last - first]) if (last > first).all() else np.array(area)
