"""A model of a subject's appearance. It tells whether a tracker's box still holds the subject, and finds it again."""

from collections import deque

import cv2
import numpy as np

from ... import geometry
from ...types import Array

BINS_PER_CHANNEL = 12  # This is fine enough to tell a coat's colour, and coarse enough to bear a change of light.
CORE_SHARE = 0.7  # The middle of the box, to this share of its sides, is surely the subject.
SURROUND_RATIO = 2.0  # The surroundings reach out to this many times the box's sides.
RARE_SHARE = 1e-4  # A colour with a smaller share of the pixels is no evidence.
# The model learns from about eight frames a second. Each replaces this share of the subject's histogram, so that lasts
# about two seconds.
SUBJECT_LEARNING_RATE = 0.06
SURROUND_LEARNING_RATE = 0.3  # The same for the surroundings, which change faster.
DISTINCTNESS_LEARNING_RATE = 0.15  # The same for how distinct the subject usually is, which depends on both.
PATCH_PX = 24  # The side of a stored view. It is small enough to show the subject's layout without its fine detail.
SLACK_PX = 3  # A view may be off by this many of its own pixels.
FURTHEST_SEARCH_PX = 4 * PATCH_PX  # A view is sought within this many of its own pixels, which bounds the time.
VIEW_COUNT = 6  # This many recent views are stored.
VIEW_INTERVAL_FRAMES = 2  # A view is stored once in this many frames that are learned from.
CONTRAST_SPAN_PX = 7  # In a grey image, the local mean and contrast are taken over this.
CONTRAST_GAIN = 8.0  # This scales that contrast to 8 bits.


def colour_bins(image: Array) -> Array:
    """(height, width) each pixel's histogram bin. For a grey image, local mean and contrast stand in for colour."""
    if image.ndim == 2:
        mean = cv2.blur(image, (CONTRAST_SPAN_PX, CONTRAST_SPAN_PX))
        contrast = cv2.blur(cv2.absdiff(image, mean), (CONTRAST_SPAN_PX, CONTRAST_SPAN_PX))
        image = cv2.merge([image, mean, cv2.convertScaleAbs(contrast, alpha=CONTRAST_GAIN)])
    first, second, third = cv2.split((image.astype(np.uint16) * BINS_PER_CHANNEL) >> 8)
    return (first * BINS_PER_CHANNEL + second) * BINS_PER_CHANNEL + third


def within(image: Array, centre: Array, half: Array) -> Array:
    """The part of a box that lies in the image."""
    left, top = np.maximum(np.round(centre - half + 0.5), 0).astype(int)
    right, bottom = np.maximum(np.round(centre + half + 0.5), 0).astype(int)
    return image[top:bottom, left:right]


def patch(image: Array, centre: Array, half: Array, border: int = 0, side: int = PATCH_PX) -> Array:
    """The box resampled to `side` pixels square, with `border` more pixels on every side."""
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
    """The best normalized cross-correlation of a view within a larger patch, and its shift from the middle."""
    scores = cv2.matchTemplate(around, view, cv2.TM_CCOEFF_NORMED)
    _, best, _, place = cv2.minMaxLoc(scores)
    return best, np.array(place) - (np.array(scores.shape[::-1]) - 1) / 2


class Appearance:
    """A subject's colour histogram, and some small pictures of it, which are called views.

    The colours survive bending and turning. The views tell apart things of the same colour. Neither is enough alone.
    """

    def __init__(self, image: Array, bins: Array, centre: Array, half: Array) -> None:
        self._subject, self._surround = _histograms(bins, centre, half)
        self._first_view = patch(image, centre, half)
        self._views: deque[Array] = deque(maxlen=VIEW_COUNT)
        self._learned = 0
        self._usual_distinctness = self._distinctness(bins, centre, half)

    def _bin_scores(self) -> Array:
        """For each bin, from 0 to 1, how much more it belongs to the subject than to its surroundings."""
        scores = (self._subject - self._surround) / (self._subject + self._surround + RARE_SHARE)
        return scores.clip(0).astype(np.float32)

    def _distinctness(self, bins: Array, centre: Array, half: Array) -> float:
        """The mean of those scores over the core of the box."""
        core = within(bins, centre, CORE_SHARE * half)
        return float(self._bin_scores()[core].mean()) if core.size else 0.0

    def colour_score(self, bins: Array, centre: Array, half: Array) -> float:
        """How much of the subject's own colours the box holds, where 1 is the usual amount."""
        return self._distinctness(bins, centre, half) / max(self._usual_distinctness, RARE_SHARE)

    def view_score(self, image: Array, centre: Array, half: Array) -> float:
        """The box's correlation with the most similar of the stored views."""
        around = patch(image, centre, half, SLACK_PX)
        return max(best_match(around, view)[0] for view in (self._first_view, *self._views))

    def learn(self, image: Array, bins: Array, centre: Array, half: Array) -> None:
        """Update the histograms, and sometimes the views, from a box that surely holds the subject."""
        subject, surround = _histograms(bins, centre, half)
        self._subject += SUBJECT_LEARNING_RATE * (subject - self._subject)
        self._surround += SURROUND_LEARNING_RATE * (surround - self._surround)
        distinctness = self._distinctness(bins, centre, half)
        self._usual_distinctness += DISTINCTNESS_LEARNING_RATE * (distinctness - self._usual_distinctness)
        self._learned += 1
        if self._learned % VIEW_INTERVAL_FRAMES == 0:
            self._views.append(patch(image, centre, half))

    def candidates(self, image: Array, bins: Array, centre: Array, half: Array, radius: float) -> list[Array]:
        """Two likely centres within a radius: where the subject's colours are densest, and where a view fits best."""
        size = tuple(max(int(side), 1) for side in 2 * CORE_SHARE * half)
        density = cv2.blur(self._bin_scores()[bins], size, borderType=cv2.BORDER_CONSTANT)
        near = np.zeros(bins.shape, np.uint8)
        cv2.circle(near, tuple(centre.round().astype(int).tolist()), round(radius), 1, cv2.FILLED)
        found = [np.array(cv2.minMaxLoc(density, near)[3], float)] if near.any() else []
        pitch = 2 * half / PATCH_PX
        around = patch(image, centre, half, min(int(radius / pitch.mean()) + 1, FURTHEST_SEARCH_PX))
        _, shift = max((best_match(around, view) for view in (self._first_view, *self._views)), key=lambda m: m[0])
        return [*found, centre + shift * pitch]


def _histograms(bins: Array, centre: Array, half: Array) -> tuple[Array, Array]:
    """The shares of each bin in the box's core, and around the box."""
    core, box, wide = (
        np.bincount(within(bins, centre, share * half).ravel(), minlength=BINS_PER_CHANNEL**3)
        for share in (CORE_SHARE, 1, SURROUND_RATIO)
    )
    return core / np.maximum(core.sum(), 1), (wide - box) / np.maximum((wide - box).sum(), 1)
