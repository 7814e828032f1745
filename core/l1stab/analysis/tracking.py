"""Following features from one frame to its neighbour. Each pair stands alone, so pairs can run in parallel."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..hints import Array
from .pictures import COARSE, Frame, equalize

MISMATCH = 0.8  # a patch whose mean difference is above this share of its contrast was not found


@dataclass(frozen=True)
class Tracks:
    """Where each of a frame's features lies in another frame."""

    points: Array  # (k, 2)
    quality: Array  # (k,) from 0, for lost, to 1

    @property
    def share_found(self) -> float:
        return np.count_nonzero(self.quality) / max(len(self.quality), 1)


@dataclass(frozen=True)
class Pair:
    earlier: Frame
    later: Frame
    forward: Tracks  # of the earlier frame's features
    backward: Tracks  # of the later frame's


def track_pair(earlier: Frame, later: Frame) -> Pair:
    """Track both ways, which doubles the evidence and cancels the tracker's bias."""
    forward, backward = _track(earlier, later), _track(later, earlier)
    if min(forward.share_found, backward.share_found) < 0.5 and not (earlier.blank or later.blank):
        # A flash changes the patches too much, and a whip pan or a jolt goes beyond the pyramid's reach.
        first, second = equalize(earlier, later)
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
    rough, _ = flow(origin.coarse, target.coarse, start, guess, window=8, levels=2, precision=0.1)
    return refine(origin, target.fine, rough * COARSE)


def refine(origin: Frame, image: Array, guess: Array, levels: int = 0) -> Tracks:
    """Find a frame's features in a fine image to a fraction of a pixel, from a guess within about two."""
    points, difference = flow(origin.fine, image, origin.points, guess, window=16, levels=levels, precision=0.01)
    mismatch = difference / (origin.contrast + 1)
    inside = ((points >= 3) & (points <= np.array(image.shape[::-1]) - 4)).all(axis=1)
    return Tracks(points, np.where(inside & (mismatch < MISMATCH), 1 / (1 + (mismatch / 0.25) ** 2), 0))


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
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, precision),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=1e-5,
    )
    return found, np.where(status[:, 0] > 0, difference[:, 0], np.inf)


def align(first: Array, second: Array) -> tuple[Array, float]:
    """The shift, in fine pixels, that best lays one coarse image on another, and their correlation there."""
    height, width = first.shape
    shape = cv2.getOptimalDFTSize(height * 3 // 2), cv2.getOptimalDFTSize(width * 3 // 2)
    # Signs alone, so that a bright caption counts for no more than its area.
    a, b = (np.clip((image.astype(np.float32) - 128) / 6, -1, 1) for image in (first, second))
    sums = np.fft.irfft2(np.fft.rfft2(b, shape) * np.fft.rfft2(a, shape).conj(), shape)
    dy, dx = (np.fft.fftfreq(side, 1 / side) for side in shape)
    overlap = np.outer(1 - np.abs(dy) / height, 1 - np.abs(dx) / width)
    allowed = np.outer(np.abs(dy) < 0.4 * height, np.abs(dx) < 0.4 * width)
    score = allowed * sums / np.sqrt(np.maximum(overlap, 0.1) * ((a * a).sum() * (b * b).sum() + 1))
    row, column = np.unravel_index(score.argmax(), shape)
    return COARSE * np.array([dx[column], dy[row]]), float(score[row, column])
