"""Taking a box from one frame to the next."""

from typing import Protocol

import cv2
import numpy as np

from ... import geometry
from ...types import Array
from ..tracking.lucas_kanade import flow

TEMPLATE = 120  # pixels on a side of what CSRT looks at: half the work of its default, and it holds as well
SCALES, SCALE_STEP = 21, 1.05  # the sizes that it compares: with a narrower range the box never grows
LARGEST = 80  # pixels on a mean side to which a larger subject is reduced: CSRT's time goes with the box's area
LEAST_SIDE = 8  # pixels of a box that it is given, below which it raises

GRID = 9  # points that the fallback tracks along each side of the box
WINDOW, LEVELS, PRECISION = 12, 3, 0.02  # their tracking: pixels, levels of the pyramid, pixels
ROUND_TRIP = 1.0  # pixels within which a point must come back
LEAST_POINTS = 5
ALIKE = 0.7  # the share of the points that move most alike; the rest are the background in the box's corners
GROWTH = (0.9, 1.1)  # of the box in one frame


class Tracker(Protocol):
    def step(self, image: Array) -> tuple[Array, Array] | None:
        """The box's centre and half-size in the next image, or None if it has no idea."""


def has_csrt() -> bool:
    """OpenCV's packages all install into one folder, so another may have replaced ours."""
    return hasattr(cv2, "TrackerCSRT_create")


def start(image: Array, centre: Array, half: Array) -> Tracker:
    return (_Csrt if has_csrt() else _MedianFlow)(image, centre, half)


class _Csrt:
    """A correlation filter that learns which parts of the box are the subject, so it lets limbs and fur move."""

    def __init__(self, image: Array, centre: Array, half: Array) -> None:
        options = cv2.TrackerCSRT_Params()
        options.template_size, options.number_of_scales, options.scale_step = TEMPLATE, SCALES, SCALE_STEP
        self._tracker = cv2.TrackerCSRT_create(options)
        whole = np.array(image.shape[1::-1])
        self._size = size = np.ceil(whole * min(LARGEST / (2 * np.sqrt(half.prod())), 1)).astype(int)
        self._scale, self._half = size / whole, half
        centre, half = (centre + 0.5) * self._scale - 0.5, half * self._scale
        # It takes only whole pixels that lie in the image.
        first = np.round(centre - half + 0.5).clip(0, size - LEAST_SIDE).astype(int)
        stop = np.round(centre + half + 0.5).clip(first + LEAST_SIDE, size).astype(int)
        self._tracker.init(self._reduced(image), (*first.tolist(), *(stop - first).tolist()))
        self._given = stop - first
        self._offset = centre - (first + stop - 1) / 2

    def step(self, image: Array) -> tuple[Array, Array] | None:
        try:
            is_found, (x, y, width, height) = self._tracker.update(self._reduced(image))
        except cv2.error:  # its box has left the image, or shrunk to nothing
            return None
        if not is_found or min(width, height) < 1:
            return None
        scale = np.sqrt(width * height / self._given.prod())
        centre = np.array([x + (width - 1) / 2, y + (height - 1) / 2]) + scale * self._offset
        return (centre + 0.5) / self._scale - 0.5, scale * self._half

    def _reduced(self, image: Array) -> Array:
        return cv2.resize(image, self._size.tolist(), interpolation=cv2.INTER_AREA)


class _MedianFlow:
    """For an OpenCV without CSRT. It holds rigid things only."""

    def __init__(self, image: Array, centre: Array, half: Array) -> None:
        self._previous, self._centre, self._half = _grey(image), centre, half

    def step(self, image: Array) -> tuple[Array, Array] | None:
        first, self._previous = self._previous, _grey(image)
        points = (self._centre + geometry.grid(self._half, GRID)).astype(np.float32)
        there, difference = flow(first, self._previous, points, points, WINDOW, LEVELS, PRECISION)
        back, _ = flow(self._previous, first, there, there, WINDOW, LEVELS, PRECISION)
        good = np.isfinite(difference) & (np.linalg.norm(back - points, axis=1) < ROUND_TRIP)
        if good.sum() < LEAST_POINTS:
            return None
        points, there = points[good], there[good]
        shift = np.median(there - points, axis=0)
        stray = np.linalg.norm(there - points - shift, axis=1)
        points, there = (array[stray <= np.quantile(stray, ALIKE)] for array in (points, there))
        before, after = (np.linalg.norm(array[:, None] - array, axis=2) for array in (points, there))
        scale = np.clip(np.median(after[before > 0] / before[before > 0]), *GROWTH)
        self._centre, self._half = self._centre + shift, self._half * scale
        return self._centre, self._half


def _grey(image: Array) -> Array:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
