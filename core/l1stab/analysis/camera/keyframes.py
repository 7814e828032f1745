"""Taking the drift out of chained steps, by registering every few frames to a keyframe."""

from collections import deque
from dataclasses import dataclass, replace
from functools import reduce

import cv2
import numpy as np

from ... import geometry
from ...geometry.medians import weighted_medians
from ...types import Array
from .. import fitting
from ..fitting import Moves
from ..frames.pictures import WorkingGrid
from ..frames.preparation import MIDDLE_LEVEL
from ..tracking.lucas_kanade import FINE_WINDOW_PX, refine
from ..tracking.tracker import Pair
from .estimator import Estimate

INTERVAL_FRAMES = 10  # Between registrations. The steps drift by about a tenth of a pixel in that time.
MOST_FAILURES = 12  # Registrations in a row that the oldest keyframe may fail, while something hides it.
TIGHT_PX = 0.35  # A feature within this of the fit agrees with it.
AGREEING_SHARE = 0.4  # Of the keyframe's background in view. With less, parallax has made it another picture.
IN_VIEW_SHARE = 0.15  # Of the keyframe's background. With less in view, a newer keyframe serves better.
LEAST_FEATURES = 6.0  # Fewer can agree by chance.
MOST_BEND_PX = 0.4  # By which sure steps are bent in one interval. More would show as sway.
SURE_SHARE = 1e-3  # Of a bend that a sure step takes, beside a wholly doubtful one.
FURTHEST = 0.6  # The largest element of the way to a keyframe, less the identity, at which enough still overlaps.
DOUBTFUL_LEVELS = 2  # Of the pyramid, after steps that were not measured. They reach about 30 pixels.
# In features, for each pair of coordinates. Slow parallax looks like a shear, so that is held most firmly.
PRIOR_WEIGHTS = np.repeat([0.1, 0.2, 30, 1], 2)
OUTLIER_SCALES_PX = (4.0, 2.0, 1.0, 0.5, 0.5)  # For each round of the fit. After sure steps the last three will do.


@dataclass
class _Keyframe:
    image: Array
    points: Array
    contrast: Array
    structure: Array
    weights: Array
    from_now: Array  # From the latest frame, in unit coordinates.
    failures: int = 0


class Keyframes:
    """The oldest keyframe that still serves, and the newest."""

    def __init__(self, grid: WorkingGrid) -> None:
        self._grid = grid
        self._keyframes: list[_Keyframe] = []
        self._images: deque[tuple[int, Array]] = deque()  # By frame number, until their steps are known.

    def offer(self, pair: Pair) -> None:
        """Every pair is offered in turn, before the estimate that holds its step is steadied."""
        if pair.later.number % INTERVAL_FRAMES == 1:
            self._images.append((pair.later.number, pair.later.fine))

    def steadied(self, estimate: Estimate) -> Estimate:
        """The estimate with its own steps bent a little, so that their product agrees with the keyframes."""
        steps, own, start = estimate.steps.copy(), estimate.own, estimate.own.start
        if estimate.trajectories.starts_shot[start]:
            self._keyframes = []
        for row in range(own.start, own.stop):
            if not self._images or self._images[0][0] != estimate.trajectories.frames[row]:
                continue
            _, image = self._images.popleft()
            if estimate.confidence[row] == 1 or row + 1 == own.stop:
                run = slice(start, row + 1)
                steps[run] = self._settled(estimate, run, image)
                start = row + 1
        self._advance(steps[start : own.stop])
        return replace(estimate, steps=steps)

    def _advance(self, steps: Array) -> None:
        for keyframe in self._keyframes:
            keyframe.from_now = reduce(np.matmul, steps, keyframe.from_now)

    def _settled(self, estimate: Estimate, run: slice, image: Array) -> Array:
        """The steps of a run, which ends at this image."""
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
        """(8,) what the chain `to_key` lacks. None unless the keyframe's background fits tightly."""
        grid = self._grid
        if not np.abs(to_key / to_key[2, 2] - np.eye(3)).max() < FURTHEST:
            return None
        key_to_now = grid.in_pixels(np.linalg.inv(to_key))
        there, edge = geometry.apply(key_to_now, key.points), FINE_WINDOW_PX / 2
        in_view = key.weights * ((there > edge) & (there < np.array(grid.size) - 1 - edge)).all(axis=1)
        if in_view.sum() < max(LEAST_FEATURES, IN_VIEW_SHARE * key.weights.sum()):
            return None
        flags = cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
        seen = cv2.warpPerspective(image, key_to_now, grid.size, flags=flags, borderValue=MIDDLE_LEVEL)
        matches = refine(key.image, seen, key.points, key.contrast, key.points, DOUBTFUL_LEVELS * is_doubtful)
        found = np.where(matches.quality[:, None] > 0, matches.points, key.points)
        weights = (in_view * matches.quality).astype(np.float32)[None]
        moves = Moves.between(key.points[None], found[None], key.structure[None], weights, grid)
        lack = _fit(moves, is_doubtful)
        agreeing = in_view @ ((moves.errors(lack)[0] < TIGHT_PX) & (matches.quality > 0))
        if agreeing < max(AGREEING_SHARE * in_view.sum(), LEAST_FEATURES):
            return None
        size = fitting.lengths(moves.flow(lack)).max()
        share = 1.0 if is_doubtful else min(1.0, MOST_BEND_PX / (size + 1e-9))
        # The fit is in the keyframe's coordinates, and the steps are bent in the latest frame's.
        return share * geometry.log(np.linalg.inv(to_key) @ fitting.homographies(lack[0], grid) @ to_key)


def _fit(moves: Moves, is_doubtful: bool) -> Array:
    """(1, 8) a robust fit to the moves of one step. After doubtful steps, the prior has little to say."""
    step = np.zeros((1, 8))
    step[0, :2] = weighted_medians(moves.vectors[0], np.repeat(moves.weights, 2, axis=0))
    prior = np.diag(PRIOR_WEIGHTS) / (PRIOR_WEIGHTS.max() if is_doubtful else 1)
    for scale in OUTLIER_SCALES_PX[0 if is_doubtful else -3 :]:
        weights = moves.weights * np.square(fitting.cauchy(moves.errors(step), scale))
        normal, right = moves.normal_equations(weights, moves.vectors)
        step = np.linalg.solve(normal[0] + prior, right[0])[None]
    return step
