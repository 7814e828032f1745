"""Following features from one frame to its neighbour. Each pair stands alone, so pairs can run in parallel."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ..hints import Array
from .pictures import COARSE, FAINT, MIDDLE, Frame, equalize, evenly_lit

# A patch's mismatch is its mean difference over its contrast.
MISMATCH = 0.8  # beyond it the patch was not found: an unrelated one gives about 1.4
FAIR_MISMATCH = 0.25  # at which a match counts half: what noise and compression leave of a good one is well below
RETRY = 0.6  # the share of features found below which a change of light or a jolt is suspected
EDGE = 3  # pixels from the picture's edge within which a match is not believed
LEAST_WEIGHT = 0.01  # squared contrast added to each feature's, so that no weight is zero

COARSE_WINDOW, FINE_WINDOW = 8, 16  # pixels; OpenCV's vector code is quickest on multiples of 8
COARSE_LEVELS = 2  # above the coarse image, which reaches about 60 working pixels
COARSE_PRECISION, FINE_PRECISION = 0.1, 0.01  # pixels of each image at which iterating stops
ITERATIONS = 12  # a patch that has not settled by then is lost anyway
LEAST_EIGENVALUE = 1e-5  # a tenth of OpenCV's own, to keep faint patches

SATURATION = 6  # levels at which `align` clips, so that a bright caption counts for no more than its area
FURTHEST_SHIFT = 0.4  # of a side; beyond it too little overlaps to be sure
LEAST_OVERLAP = 0.1  # of the area, only to keep a division safe


@dataclass(frozen=True)
class Tracks:
    """Where each of a frame's features lies in another frame."""

    points: Array  # (k, 2)
    quality: Array  # (k,) from 0, for lost, to 1

    @cached_property
    def share_found(self) -> float:
        return np.count_nonzero(self.quality) / max(len(self.quality), 1)


@dataclass(frozen=True)
class Matches:
    """A pair's tracks of both directions, without the lost ones."""

    found: Array  # which of the earlier frame's features and then the later frame's these are
    earlier: Array  # (m, 2)
    later: Array  # (m, 2)
    contrast: Array  # (m,)
    weights: Array  # (m,) how exact each is likely to be


@dataclass(frozen=True)
class Pair:
    earlier: Frame
    later: Frame
    forward: Tracks  # of the earlier frame's features
    backward: Tracks  # of the later frame's
    starts_shot: bool = False

    @property
    def share_found(self) -> float:
        return (self.forward.share_found + self.backward.share_found) / 2

    @property
    def interval(self) -> float:
        return self.later.clock - self.earlier.clock

    @property
    def is_adjacent(self) -> bool:
        """False for a pair that reaches over frames in which nothing can be tracked."""
        return self.later.number == self.earlier.number + 1

    def untracked(self) -> "Pair":
        """The pair with every feature lost."""
        forward, backward = (Tracks(tracks.points, 0 * tracks.quality) for tracks in (self.forward, self.backward))
        return replace(self, forward=forward, backward=backward)

    def matches(self) -> Matches:
        quality = np.concatenate([self.forward.quality, self.backward.quality])
        found = quality > 0
        contrast = np.concatenate([self.earlier.contrast, self.later.contrast])[found]
        return Matches(
            found=found,
            earlier=np.vstack([self.earlier.points, self.backward.points])[found],
            later=np.vstack([self.forward.points, self.later.points])[found],
            contrast=contrast,
            weights=np.sqrt(quality[found]) * (contrast**2 + LEAST_WEIGHT) / (contrast**2 + FAINT**2),
        )


def track_pair(earlier: Frame, later: Frame) -> Pair:
    """Track both ways, which doubles the evidence and cancels the tracker's bias."""
    forward, backward = _track(earlier, later), _track(later, earlier)
    if min(forward.share_found, backward.share_found) < RETRY and not (earlier.blank or later.blank):
        # A flash changes the patches too much, and a whip pan or a jolt goes beyond the pyramid's reach.
        first, second = map(evenly_lit, equalize(earlier, later))
        shift, _ = align(first.coarse, second.coarse)
        forward = _better(forward, _track(first, second, shift))
        backward = _better(backward, _track(second, first, -shift))
    return Pair(earlier, later, forward, backward)


def _better(first: Tracks, second: Tracks) -> Tracks:
    swap = second.quality > first.quality
    return Tracks(np.where(swap[:, None], second.points, first.points), np.maximum(first.quality, second.quality))


def _track(origin: Frame, target: Frame, shift: Array | None = None) -> Tracks:
    if origin.blank or target.blank:
        return Tracks(origin.points, np.zeros(len(origin.points), np.float32))
    start = origin.points / COARSE
    guess = start if shift is None else start + shift / COARSE
    rough, _ = flow(origin.coarse, target.coarse, start, guess, COARSE_WINDOW, COARSE_LEVELS, COARSE_PRECISION)
    return refine(origin, target.fine, rough * COARSE)


def refine(origin: Frame, image: Array, guess: Array, levels: int = 0) -> Tracks:
    """Find a frame's features in a fine image to a fraction of a pixel, from a guess within about two."""
    points, difference = flow(origin.fine, image, origin.points, guess, FINE_WINDOW, levels, FINE_PRECISION)
    mismatch = difference / (origin.contrast + 1)
    inside = ((points >= EDGE) & (points < np.array(image.shape[::-1]) - EDGE)).all(axis=1)
    quality = 1 / (1 + (mismatch / FAIR_MISMATCH) ** 2)
    return Tracks(points, np.where(inside & (mismatch < MISMATCH), quality, 0))


def flow(
    first: Array, second: Array, points: Array, guess: Array, window: int, levels: int, precision: float
) -> tuple[Array, Array]:
    """Lucas-Kanade: the points in the second image, and each patch's mean difference there (infinite if lost)."""
    found, status, difference = cv2.calcOpticalFlowPyrLK(
        first,
        second,
        points,
        guess.astype(np.float32),
        winSize=(window, window),
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, ITERATIONS, precision),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=LEAST_EIGENVALUE,
    )
    return found, np.where(status[:, 0] > 0, difference[:, 0], np.inf)


def align(first: Array, second: Array) -> tuple[Array, float]:
    """The shift, in fine pixels, that best lays one coarse image on another, and their correlation there."""
    height, width = first.shape
    shape = cv2.getOptimalDFTSize(height * 3 // 2), cv2.getOptimalDFTSize(width * 3 // 2)  # so that none wraps round
    a, b = (np.clip((image.astype(np.float32) - MIDDLE) / SATURATION, -1, 1) for image in (first, second))
    sums = np.fft.irfft2(np.fft.rfft2(b, shape) * np.fft.rfft2(a, shape).conj(), shape)
    dy, dx = (np.fft.fftfreq(side, 1 / side) for side in shape)
    overlap = np.outer(1 - np.abs(dy) / height, 1 - np.abs(dx) / width)
    allowed = np.outer(np.abs(dy) < FURTHEST_SHIFT * height, np.abs(dx) < FURTHEST_SHIFT * width)
    score = allowed * sums / np.sqrt(np.maximum(overlap, LEAST_OVERLAP) * ((a * a).sum() * (b * b).sum() + 1))
    row, column = np.unravel_index(score.argmax(), shape)
    return COARSE * np.array([dx[column], dy[row]]), float(score[row, column])


def as_complex(points: Array) -> Array:
    """(..., 2) to (...) x + iy, in which lengths and similarities are quick."""
    return np.ascontiguousarray(points, np.float32).view(np.complex64)[..., 0]
