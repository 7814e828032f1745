"""What a subject looks like: to tell whether a tracker's box still holds it, and to find it again."""

from collections import deque

import cv2
import numpy as np

from ... import geometry
from ...types import Array

LEVELS = 12  # of each of three channels in the histograms: fine enough for a coat, coarse enough for changing light
CORE, SURROUND = 0.7, 2.0  # of the box's sides: what is surely the subject, and what is compared with it
RARE = 1e-4  # the share below which a colour says nothing
RENEWAL = 0.02  # of the subject's colours in a frame, so that they last about two seconds
SURROUND_RENEWAL = 0.1  # of its surroundings', which change faster
USUAL_RENEWAL = 0.05  # of how much it usually stands out, which follows both
PATCH = 24  # pixels on a side of a remembered view: its layout, and none of its folds
SLACK = 3  # of those that a view may be off by
FURTHEST = 4 * PATCH  # of those from where it is expected at which a view is sought, which bounds the time
VIEWS, VIEW_EVERY = 6, 5  # recent views that are remembered, and the frames between them
CONTRAST_SPAN, CONTRAST_GAIN = 7, 8.0  # pixels over which local contrast is taken, and its scale to 8 bits


def shades(image: Array) -> Array:
    """(height, width) each pixel's bin. Without colour, texture has to tell things apart."""
    if image.ndim == 2:
        mean = cv2.blur(image, (CONTRAST_SPAN, CONTRAST_SPAN))
        contrast = cv2.blur(cv2.absdiff(image, mean), (CONTRAST_SPAN, CONTRAST_SPAN))
        image = cv2.merge([image, mean, cv2.convertScaleAbs(contrast, alpha=CONTRAST_GAIN)])
    first, second, third = cv2.split((image.astype(np.uint16) * LEVELS) >> 8)
    return (first * LEVELS + second) * LEVELS + third


def within(image: Array, centre: Array, half: Array) -> Array:
    """The part of a box that lies in the image."""
    left, top = np.maximum(np.round(centre - half + 0.5), 0).astype(int)
    right, bottom = np.maximum(np.round(centre + half + 0.5), 0).astype(int)
    return image[top:bottom, left:right]


def patch(image: Array, centre: Array, half: Array, border: int = 0, side: int = PATCH) -> Array:
    """The box at a standard size, with a border of that many of its pixels."""
    whole, pitch = side + 2 * border, 2 * half / side
    last = np.array(image.shape[1::-1]) - 1
    reach = pitch * (whole / 2 + 1)
    first = np.floor(centre - reach).clip(0, last).astype(int)
    stop = np.ceil(centre + reach).clip(0, last).astype(int) + 1
    matrix = geometry.scale_and_shift(pitch, centre - first - pitch * (whole - 1) / 2)[:2]
    smooth = cv2.blur(image[first[1] : stop[1], first[0] : stop[0]], tuple(int(step) | 1 for step in pitch))
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(smooth, matrix, (whole, whole), None, flags, cv2.BORDER_REPLICATE)


def best_match(around: Array, view: Array) -> tuple[float, Array]:
    """The best correlation, and how far from the middle it lies."""
    scores = cv2.matchTemplate(around, view, cv2.TM_CCOEFF_NORMED)
    _, best, _, place = cv2.minMaxLoc(scores)
    return best, np.array(place) - (np.array(scores.shape[::-1]) - 1) / 2


class Appearance:
    """Colours survive bending and turning, and views tell things of one colour apart. Neither is enough alone."""

    def __init__(self, image: Array, bins: Array, centre: Array, half: Array) -> None:
        self._subject, self._surround = _histograms(bins, centre, half)
        self._first_view = patch(image, centre, half)
        self._views: deque[Array] = deque(maxlen=VIEWS)
        self._learned = 0
        self._usual = self._standing_out(bins, centre, half)

    def _odds(self) -> Array:
        """For each bin, from 0 to 1: how much more it belongs to the subject than to its surroundings."""
        return ((self._subject - self._surround) / (self._subject + self._surround + RARE)).clip(0).astype(np.float32)

    def _standing_out(self, bins: Array, centre: Array, half: Array) -> float:
        core = within(bins, centre, CORE * half)
        return float(self._odds()[core].mean()) if core.size else 0.0

    def colour(self, bins: Array, centre: Array, half: Array) -> float:
        """How much of the subject's own colours the box holds: 1 is as usual."""
        return self._standing_out(bins, centre, half) / max(self._usual, RARE)

    def view(self, image: Array, centre: Array, half: Array) -> float:
        """The box's correlation with the most alike of the remembered views."""
        around = patch(image, centre, half, SLACK)
        return max(best_match(around, view)[0] for view in (self._first_view, *self._views))

    def learn(self, image: Array, bins: Array, centre: Array, half: Array) -> None:
        subject, surround = _histograms(bins, centre, half)
        self._subject += RENEWAL * (subject - self._subject)
        self._surround += SURROUND_RENEWAL * (surround - self._surround)
        self._usual += USUAL_RENEWAL * (self._standing_out(bins, centre, half) - self._usual)
        self._learned += 1
        if self._learned % VIEW_EVERY == 0:
            self._views.append(patch(image, centre, half))

    def candidates(self, image: Array, bins: Array, centre: Array, half: Array, radius: float) -> list[Array]:
        """Where, within a radius, its colours lie thickest and where its views match best."""
        size = tuple(max(int(side), 1) for side in 2 * CORE * half)
        thickness = cv2.blur(self._odds()[bins], size, borderType=cv2.BORDER_CONSTANT)
        near = np.zeros(bins.shape, np.uint8)
        cv2.circle(near, tuple(centre.round().astype(int).tolist()), round(radius), 1, cv2.FILLED)
        found = [np.array(cv2.minMaxLoc(thickness, near)[3], float)] if near.any() else []
        pitch = 2 * half / PATCH
        around = patch(image, centre, half, min(int(radius / pitch.mean()) + 1, FURTHEST))
        _, slip = max((best_match(around, view) for view in (self._first_view, *self._views)), key=lambda m: m[0])
        return [*found, centre + slip * pitch]


def _histograms(bins: Array, centre: Array, half: Array) -> tuple[Array, Array]:
    """The shares of each bin in the box's core, and around the box."""
    core, box, wide = (
        np.bincount(within(bins, centre, share * half).ravel(), minlength=LEVELS**3) for share in (CORE, 1, SURROUND)
    )
    return core / np.maximum(core.sum(), 1), (wide - box) / np.maximum((wide - box).sum(), 1)
