"""Finding points of one frame in another, with the pyramidal Lucas-Kanade method."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ...jit.loading import Kernel
from ...types import Array
from ..frames.filtering import MIDDLE_LEVEL
from ..frames.preparation import COARSE_FACTOR, PreparedFrame, equalize, evenly_lit

# A patch's mismatch is its mean difference from the patch that was found, over its contrast.
LOST_MISMATCH = 0.8  # Beyond this the patch was not found. An unrelated one gives about 1.4.
FAIR_MISMATCH = 0.25  # A match counts half at this. Noise and compression leave much less on a good one.
RETRY_SHARE = 0.6  # If fewer of the points are found, a change of light or a jolt is suspected.
FAIR_RETURN_PX = 0.4  # A match counts half if tracking it back ends this far from where it began.
LOST_RETURN_PX = 1.0  # Beyond this it has met something else, such as a passing speck.
EDGE_PX = 3  # A match this near to the picture's edge is not believed.

COARSE_PATCH_PX = 8  # A patch's side is a multiple of 8, which is one vector.
FINE_PATCH_PX = 16
COARSE_LEVELS = 2  # The pyramid has this many levels above the coarse image. They reach about 60 working pixels.
COARSE_PRECISION_PX = 0.1  # Iterating stops at this, in pixels of the coarse image.
FINE_PRECISION_PX = 0.01  # The same for the fine image.
ITERATIONS = 12  # A patch that has not settled by then is lost anyway.
LEAST_EIGENVALUE = 1e-5  # This is a tenth of OpenCV's default, to keep faint patches.

SATURATION_LEVELS = 6  # `align` clips at this, so that a bright caption counts for no more than its area.
FURTHEST_SHIFT_SHARE = 0.4  # Beyond this share of a side, too little overlaps to be sure of a shift.
LEAST_OVERLAP_SHARE = 0.1  # This floor on the overlapping share of the area only keeps a division safe.

_kernel = Kernel(__package__)


@dataclass(frozen=True)
class Matches:
    """Where some points of one frame lie in another."""

    points: Array  # (k, 2) working pixels.
    quality: Array  # (k,) from 0, for lost, to 1.


def find(origin: PreparedFrame, target: PreparedFrame, points: Array) -> Matches:
    """Find (k, 2) points of one frame in another. Those that are lost stay where they were."""
    if target.blank or not len(points):
        return Matches(points, np.zeros(len(points), np.float32))
    plain = coarse_to_fine(origin, target, points, np.zeros(2))
    if np.count_nonzero(plain.quality) >= RETRY_SHARE * len(points):
        return plain
    # A flash changes the patches too much, and a whip pan or a jolt goes beyond the pyramid's reach.
    first, second = map(evenly_lit, equalize(origin, target))
    shift, _ = align(first.coarse, second.coarse)
    retried = coarse_to_fine(first, second, points, shift)
    is_better = retried.quality > plain.quality
    points = np.where(is_better[:, None], retried.points, plain.points)
    return Matches(points, np.maximum(plain.quality, retried.quality))


def coarse_to_fine(origin: PreparedFrame, target: PreparedFrame, points: Array, shift: Array) -> Matches:
    """One try of `find`, which begins by guessing that all the points have moved by `shift`."""
    start, guess = points / COARSE_FACTOR, (points + shift) / COARSE_FACTOR
    rough, _ = _flow(origin.coarse, target.coarse, start, guess, COARSE_PATCH_PX, COARSE_LEVELS, COARSE_PRECISION_PX)
    there = refine(origin.fine, target.fine, points, origin.contrast_at(points), rough * COARSE_FACTOR)
    back, _ = fine_flow(target.fine, origin.fine, there.points, points)
    miss = back - points
    distance = np.hypot(*miss.T)  # This is the forward-backward check.
    quality = there.quality * (distance < LOST_RETURN_PX) / (1 + (distance / FAIR_RETURN_PX) ** 2)
    # The way back measures the same move again, so the two are averaged.
    return Matches(np.where(quality[:, None] > 0, there.points - miss / 2, points), quality)


def refine(origin: Array, target: Array, points: Array, contrast: Array, guess: Array, levels: int = 0) -> Matches:
    """Find points of one fine image in another to a fraction of a pixel, from a guess within about two pixels."""
    found, difference = fine_flow(origin, target, points, guess, levels)
    mismatch, (height, width), (x, y) = difference / (contrast + 1), target.shape, found.T
    is_inside = (x >= EDGE_PX) & (y >= EDGE_PX) & (x < width - EDGE_PX) & (y < height - EDGE_PX)
    return Matches(found, (is_inside & (mismatch < LOST_MISMATCH)) / (1 + (mismatch / FAIR_MISMATCH) ** 2))


def fine_flow(first: Array, second: Array, points: Array, guess: Array, levels: int = 0) -> tuple[Array, Array]:
    """The points in the second fine image, and each patch's mean difference there, which is infinite if it is lost."""
    return _flow(first, second, points, guess, FINE_PATCH_PX, levels, FINE_PRECISION_PX)


def _flow(*arguments: Any) -> tuple[Array, Array]:
    return _kernel.run(lambda kernel: kernel.flow(*arguments), lambda: opencv_flow(*arguments))


def opencv_flow(
    first: Array, second: Array, points: Array, guess: Array, patch: int, levels: int, precision: float
) -> tuple[Array, Array]:
    """Do as `fine_flow` does, with OpenCV and any patch."""
    found, status, difference = cv2.calcOpticalFlowPyrLK(
        first,
        second,
        points,
        guess.astype(np.float32),
        winSize=(patch, patch),
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, ITERATIONS, precision),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=LEAST_EIGENVALUE,
    )
    return found, np.where(status[:, 0] > 0, difference[:, 0], np.inf)


def align(first: Array, second: Array) -> tuple[Array, float]:
    """The shift that best aligns two coarse images, in working pixels, and their correlation at that shift.

    The cross-correlation is computed for all shifts at once, with the FFT.
    """
    height, width = first.shape
    # The padding keeps every allowed shift from wrapping round.
    shape = cv2.getOptimalDFTSize(height * 3 // 2), cv2.getOptimalDFTSize(width * 3 // 2)
    a, b = (np.clip((image.astype(np.float32) - MIDDLE_LEVEL) / SATURATION_LEVELS, -1, 1) for image in (first, second))
    sums = np.fft.irfft2(np.fft.rfft2(b, shape) * np.fft.rfft2(a, shape).conj(), shape)
    dy, dx = (np.fft.fftfreq(side, 1 / side) for side in shape)
    overlap = np.outer(1 - np.abs(dy) / height, 1 - np.abs(dx) / width)
    allowed = np.outer(np.abs(dy) < FURTHEST_SHIFT_SHARE * height, np.abs(dx) < FURTHEST_SHIFT_SHARE * width)
    score = allowed * sums / np.sqrt(np.maximum(overlap, LEAST_OVERLAP_SHARE) * ((a * a).sum() * (b * b).sum() + 1))
    row, column = np.unravel_index(score.argmax(), shape)
    return COARSE_FACTOR * np.array([dx[column], dy[row]]), float(score[row, column])
