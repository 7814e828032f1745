"""Taking the drift out of chained steps, by registering every few frames to a keyframe."""

from collections import deque
from dataclasses import dataclass, replace
from functools import reduce

import cv2
import numpy as np

from ... import geometry
from ...geometry.statistics import weighted_medians
from ...types import Array
from .. import fitting
from ..fitting import Moves
from ..frames.filtering import MIDDLE_LEVEL
from ..frames.pictures import WorkingGrid
from ..tracking.lucas_kanade import FINE_PATCH_PX, refine
from ..tracking.tracker import Pair
from .estimator import Estimate

INTERVAL_FRAMES = 10  # One frame in this many is registered. The steps drift by about a tenth of a pixel in that time.
MOST_FAILURES = 12  # The oldest keyframe may fail this many registrations in a row, while something hides it.
TIGHT_PX = 0.35  # A feature within this of the fit agrees with it.
AGREEING_SHARE = 0.4  # This share of the visible background must agree. With less, parallax has changed the picture.
IN_VIEW_SHARE = 0.15  # With less of the keyframe's background in view, a newer keyframe serves better.
LEAST_FEATURES = 6.0  # Fewer can agree by chance.
MOST_CORRECTION_PX = 0.4  # Sure steps are corrected by at most this in one interval. More would show as sway.
SURE_SHARE = 1e-3  # A sure step takes this much of a correction, relative to a wholly doubtful step.
FURTHEST_FROM_IDENTITY = 0.6  # If an element of the homography to a keyframe is further, too little overlaps.
DOUBTFUL_LEVELS = 2  # The levels of the pyramid after steps that were not measured. They reach about 30 pixels.
# The prior is worth this many features for each pair of coordinates. Slow parallax looks like a shear, so that is held
# most firmly.
PRIOR_WEIGHTS = np.repeat([0.1, 0.2, 30, 1], 2)
# Each round of the robust fit has one scale. After sure steps, the last three are enough.
OUTLIER_SCALES_PX = (4.0, 2.0, 1.0, 0.5, 0.5)


@dataclass
class _Keyframe:
    image: Array
    points: Array
    contrast: Array
    structure: Array
    weights: Array
    from_now: Array  # The homography from the latest frame to this one, in unit coordinates.
    failures: int = 0


class Keyframes:
    """Corrects drift against two keyframes: the oldest that can still be registered, and the newest."""

    def __init__(self, grid: WorkingGrid) -> None:
        self._grid = grid
        self._keyframes: list[_Keyframe] = []
        self._images: deque[tuple[int, Array]] = deque()  # Frame numbers and images, kept until their steps are known.

    def offer(self, pair: Pair) -> None:
        """Keep the later frame's image if it is to be registered. Call this for every pair, before `steadied`."""
        if pair.later.number % INTERVAL_FRAMES == 1:
            self._images.append((pair.later.number, pair.later.fine))

    def steadied(self, estimate: Estimate) -> Estimate:
        """The estimate with its own steps corrected a little, so that their product agrees with the keyframes."""
        steps, own, start = estimate.steps.copy(), estimate.own, estimate.own.start
        if estimate.trajectories.starts_shot[start]:
            self._keyframes = []
        for row in range(own.start, own.stop):
            if not self._images or self._images[0][0] != estimate.trajectories.frames[row]:
                continue
            _, image = self._images.popleft()
            if estimate.confidence[row] == 1 or row + 1 == own.stop:
                run = slice(start, row + 1)
                steps[run] = self._corrected(estimate, run, image)
                start = row + 1
        self._advance(steps[start : own.stop])
        return replace(estimate, steps=steps)

    def _advance(self, steps: Array) -> None:
        for keyframe in self._keyframes:
            keyframe.from_now = reduce(np.matmul, steps, keyframe.from_now)

    def _corrected(self, estimate: Estimate, run: slice, image: Array) -> Array:
        """The corrected steps of a run that ends at this image."""
        steps, doubts, error = estimate.steps[run], 1 - estimate.confidence[run], None
        for keyframe in self._keyframes:
            error = self._register(keyframe, reduce(np.matmul, steps, keyframe.from_now), image, bool(doubts.any()))
            keyframe.failures = 0 if error is not None else keyframe.failures + 1
            if error is not None:
                break
        is_still = (steps == np.eye(3)).all()
        if error is not None and not (is_still and np.abs(error).max() < TIGHT_PX * self._grid.pixel / 2):
            shares = doubts + SURE_SHARE
            steps = steps @ geometry.exp(np.outer(shares / shares.sum(), error))
        self._advance(steps)
        if error is None:
            self._add(estimate, run.stop - 1, image)
        if self._keyframes and self._keyframes[0].failures > MOST_FAILURES:
            del self._keyframes[0]
        return steps

    def _add(self, estimate: Estimate, row: int, image: Array) -> None:
        features, background = estimate.trajectories, estimate.background[row]
        weights = background * features.quality[row]
        if weights.sum() > LEAST_FEATURES:
            kept = weights > weights.max() / 10
            arrays = features.ends[row], features.contrast[row], features.structure[row], background
            points, contrast, structure, background = (values[kept] for values in arrays)
            self._keyframes[1:] = [_Keyframe(image, points, contrast, structure, background, np.eye(3))]

    def _register(self, key: _Keyframe, to_key: Array, image: Array, is_doubtful: bool) -> Array | None:
        """(8,) the correction to the chained steps `to_key`, or None unless the keyframe's background fits tightly."""
        grid = self._grid
        if not np.abs(to_key / to_key[2, 2] - np.eye(3)).max() < FURTHEST_FROM_IDENTITY:
            return None
        key_to_now = grid.in_pixels(np.linalg.inv(to_key))
        there, edge = geometry.apply(key_to_now, key.points), FINE_PATCH_PX / 2
        in_view = key.weights * ((there > edge) & (there < np.array(grid.size) - 1 - edge)).all(axis=1)
        if in_view.sum() < max(LEAST_FEATURES, IN_VIEW_SHARE * key.weights.sum()):
            return None
        flags = cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
        seen = cv2.warpPerspective(image, key_to_now, grid.size, flags=flags, borderValue=MIDDLE_LEVEL)
        matches = refine(key.image, seen, key.points, key.contrast, key.points, DOUBTFUL_LEVELS * is_doubtful)
        found = np.where(matches.quality[:, None] > 0, matches.points, key.points)
        weights = (in_view * matches.quality).astype(np.float32)[None]
        moves = Moves.between(key.points[None], found[None], key.structure[None], weights, grid)
        correction = _fit(moves, is_doubtful)
        agreeing = in_view @ ((moves.errors(correction)[0] < TIGHT_PX) & (matches.quality > 0))
        if agreeing < max(AGREEING_SHARE * in_view.sum(), LEAST_FEATURES):
            return None
        size = fitting.lengths(moves.flow(correction)).max()
        share = 1.0 if is_doubtful else min(1.0, MOST_CORRECTION_PX / (size + 1e-9))
        # The fit is in the keyframe's coordinates, and the steps are corrected in the latest frame's.
        return share * geometry.log(np.linalg.inv(to_key) @ fitting.homographies(correction[0], grid) @ to_key)


def _fit(moves: Moves, is_doubtful: bool) -> Array:
    """(1, 8) a fit to the moves of one step, by IRLS. After doubtful steps, the prior is weak."""
    step = np.zeros((1, 8))
    step[0, :2] = weighted_medians(moves.vectors[0], np.repeat(moves.weights, 2, axis=0))
    prior = np.diag(PRIOR_WEIGHTS) / (PRIOR_WEIGHTS.max() if is_doubtful else 1)
    for scale in OUTLIER_SCALES_PX[0 if is_doubtful else -3 :]:
        weights = moves.weights * np.square(fitting.cauchy(moves.errors(step), scale))
        normal, right = moves.normal_equations(weights)
        step = np.linalg.solve(normal[0] + prior, right[0])[None]
    return step
