"""The camera's step between two frames, from the tracks that belong to the ground."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from .. import geometry
from ..geometry import KEYSTONE_X, KEYSTONE_Y
from ..hints import Array
from . import fitting
from .cover import Cover
from .ground import Advice
from .pictures import Layout
from .tracking import Matches, Pair

LEAST_MATCHES = 2  # one feature, found both ways
KEYSTONES = [KEYSTONE_X, KEYSTONE_Y]

# Trust. Misfits and noise are in working pixels.
MEMORY = 0.15  # the share of a misfit, and of the usual noise, that each frame renews
FADING = 0.95  # what a cell without a match keeps of its misfit
FORGIVING = 0.5  # what all cells keep, across a step that cannot be measured
WORST_MISFIT = 4.0  # so that one wild match is forgotten within a second
FIRST_NOISE, WORST_NOISE = 0.1, 2.0  # the usual noise until it is known, and at most
TRUSTED_NOISES, TRUSTED_MISFIT = 6.0, 0.25  # trust is a quarter at this many times the noise, or at least this misfit
LEAST_TRUST = 1e-4  # so that something can always be fitted
USED = 0.25  # the weight from which a feature is shown as having steered

# The fit.
TOLERANCE_NOISES, TOLERANCE_RANGE = 4.0, (0.5, 2.0)  # RANSAC's tolerance: times the noise, within these pixels
TOLERANCE_SHARE = 0.03  # of the shift is added, for what a similarity lacks
CENTRAL = 0.85  # the share of each side that the output will show, beyond which a feature counts ever less
DEVIATIONS = 3.0  # of the distortions so far, within which the next are expected
LEAST_SLACK, SLACK_SHARE = 5e-5, 0.01  # added to that: in half-widths, and as a share of the travel
FIRST_DISTORTION, DISTORTION_MEMORY = 1e-6, 0.05  # their mean square until it is known, and the share renewed
WIDE = 0.12  # half-widths of RMS spread below which features are one small thing, which shows no roll or zoom
NARROW_SLACK = 1e-4  # the roll and zoom that such a thing may give, in a step
FIRST_LENS = np.array([-0.3, 1.0]) * 1e-5  # a normal lens, with the weight of one small step
LENS_MEMORY, WIDEST_LENS = 0.99, -2.0  # what a step leaves of the sums; and the keystone ratio of 110 degrees
STILL, STILL_NOISES, LEAST_STILL = 0.12, 1.25, 0.01  # a travel below the first, and below so many noises, is none

# Confidence.
AGREEING = 2.0  # working pixels within which a match agrees with the fit
SURE_COUNT = (6, 24)  # agreeing matches from which it rises, and at which it is full: chance gives the first
SURE_SHARE = (0.02, 0.1)  # likewise, as a share of all features
SURE_CONTRAST = (0.5, 0.8)  # or, however few they are, as a share of all the features' squared contrast


@dataclass(frozen=True)
class Step:
    """From a pair's later frame to its earlier one. The arrays have an entry for each of the later frame's features."""

    pair: Pair
    to_previous: Array  # (3, 3) in unit coordinates
    confidence: float
    trust: Array  # from 0 to 1, that it has moved with the camera
    belonging: Array  # and that it is of the ground's layer
    used: Array  # whether it steered the camera
    fixed: Array  # whether it is fixed to the camera
    placed: bool = False  # a keyframe has shown where the step leads, however doubtful it was


class Camera:
    """Fits one step after another, remembering which features have moved with the camera.

    Each cell holds its feature's recent misfit, and how foreign to the ground the last advice found it. A feature takes
    over both from the cell that it came from: a passer-by stays distrusted however much it covers.
    """

    def __init__(self, layout: Layout, pixel_aspect: float) -> None:
        self.layout = layout
        source_to_unit, self._half_size = geometry.pixels_to_unit((0, 0, *layout.source_size), pixel_aspect)
        self.to_unit = source_to_unit @ layout.to_source
        self._to_pixels = np.linalg.inv(self.to_unit)
        self.pixel = float(self.to_unit.diagonal()[:2].max())
        self._forget()

    def _forget(self) -> None:
        cells = self.layout.cell_count
        self._misfit, self._foreign, self._fixed = np.zeros(cells), np.zeros(cells), np.zeros(cells, bool)
        self._usual, self._is_still = FIRST_NOISE, False
        self._distortion = np.full(8, FIRST_DISTORTION)  # mean squares, in the steps so far, of what no turn does
        self._lens = FIRST_LENS  # sums of keystone times shift, and of shift squared
        self._cover = Cover(self.layout)

    def step(self, pair: Pair, advice: Advice | None = None) -> Step:
        if pair.starts_shot:
            self._forget()
        if advice:
            self._foreign, self._fixed, self._is_still = advice.foreign, advice.fixed, advice.is_still
            self._misfit = np.where(advice.ground, np.minimum(self._misfit, self._usual), self._misfit)
        if self._is_still:
            return replace(self._unknown(pair), confidence=1.0)
        matches = pair.matches()
        if pair.starts_shot or len(matches.weights) < LEAST_MATCHES:
            self._misfit *= FORGIVING
            return self._unknown(pair)

        cells = self.layout.cells(matches.earlier)
        belonging = np.maximum((1 - self._foreign) * ~self._fixed, LEAST_TRUST)
        trust, belonging = self._trust(self._misfit[cells]), belonging[cells]
        # A feature beside a subject has some of it in its window, and is dragged along a little in every frame.
        around = cv2.blur(self._misfit.reshape(self.layout.grid), (3, 3)).ravel()
        clear = np.sqrt(self._trust(around[cells]))
        later, earlier = (geometry.apply(self.to_unit, points) for points in (matches.later, matches.earlier))
        fit = self._fit(later, earlier, matches.weights * trust * belonging * clear)
        errors = fit.errors / self.pixel
        if self._cover.hides_ground(pair, matches, errors, fit.noise / self.pixel):
            return self._unknown(pair)

        confidence = self._confidence(pair, matches, errors)
        self._remember(matches, cells, fit, confidence)
        half_weight = fitting.SCALE * fit.noise + fitting.SCALE_RANGE[0] * self.pixel
        per_feature = np.zeros((3, len(matches.found)))
        per_feature[:, matches.found] = trust, belonging, trust * belonging / (1 + (fit.errors / half_weight) ** 2)
        trust, belonging, counted = per_feature[:, len(pair.earlier.points) :]
        return Step(pair, fit.matrix, confidence, trust, belonging, counted > USED, self._fixed_features(pair))

    def in_pixels(self, steps: Array) -> Array:
        return self._to_pixels @ steps @ self.to_unit

    def _unknown(self, pair: Pair) -> Step:
        count = len(pair.later.points)
        return Step(
            pair, np.eye(3), 0.0, np.ones(count), np.ones(count), np.zeros(count, bool), self._fixed_features(pair)
        )

    def _fixed_features(self, pair: Pair) -> Array:
        return self._fixed[self.layout.cells(pair.later.points)]

    def _trust(self, misfit: Array) -> Array:
        scale = max(TRUSTED_NOISES * self._usual, TRUSTED_MISFIT)
        return np.maximum(1 / (1 + (misfit / scale) ** 2) ** 2, LEAST_TRUST)

    def _fit(self, later: Array, earlier: Array, weights: Array) -> fitting.Fit:
        moves = earlier - later
        shift = np.array([fitting.weighted_median(axis, weights) for axis in moves.T])
        travel = fitting.weighted_median(fitting.lengths(*moves.T), weights)

        # A turning camera's keystone goes with its shift, by a ratio that the shot so far has shown.
        ratio = np.clip(self._lens[0] / self._lens[1], WIDEST_LENS, 0)
        flat = earlier * (1 + ratio * later @ shift)[:, None]
        tolerance = np.clip(TOLERANCE_NOISES * self._usual, *TOLERANCE_RANGE) * self.pixel
        errors = fitting.rough_similarity(later, flat, weights, tolerance + TOLERANCE_SHARE * np.hypot(*shift))

        expected = np.concatenate([np.zeros(6), ratio * shift])
        slack = np.array([1, 1, 1, *(DEVIATIONS * np.sqrt(self._distortion[3:]) + LEAST_SLACK + SLACK_SHARE * travel)])
        if _spread(later, weights / (1 + (errors / tolerance) ** 4)) < WIDE:
            expected[:], slack[2:] = 0, NARROW_SLACK
        # The rim tells the ground from a subject, but it is the middle that will be seen.
        central = 1 / (1 + np.square(np.square(np.square(later / (CENTRAL * self._half_size)))).sum(axis=1))
        fit = fitting.fit_homography(later, earlier, weights * central, errors, self.pixel, expected, slack)
        self._distortion += DISTORTION_MEMORY * ((fit.coordinates - expected) ** 2 - self._distortion)

        is_within_noise = travel < min(STILL_NOISES * fit.noise + LEAST_STILL * self.pixel, STILL * self.pixel)
        return replace(fit, matrix=np.eye(3)) if is_within_noise else fit  # correcting noise would add shake

    def _confidence(self, pair: Pair, matches: Matches, errors: Array) -> float:
        agreeing = 1 / (1 + (errors / AGREEING) ** 4)
        by_count = _ramp(agreeing.sum(), *SURE_COUNT) * _ramp(agreeing.sum() / len(matches.found), *SURE_SHARE)
        all_contrast = sum(frame.contrast @ frame.contrast for frame in (pair.earlier, pair.later))
        return max(by_count, _ramp(agreeing @ matches.contrast**2 / all_contrast, *SURE_CONTRAST))

    def _remember(self, matches: Matches, came_from: Array, fit: fitting.Fit, confidence: float) -> None:
        cells = self.layout.cells(matches.later)
        counts = np.bincount(cells, minlength=len(self._misfit))

        def handed_on(values: Array, otherwise: Array) -> Array:
            return np.where(counts, np.bincount(cells, values, len(counts)) / counts.clip(1), otherwise)

        misfit = self._misfit[came_from]
        misfit += MEMORY * (np.minimum(fit.errors / self.pixel, WORST_MISFIT) - misfit)
        self._misfit = handed_on(misfit, FADING * self._misfit)
        self._foreign = handed_on(self._foreign[came_from], self._foreign)
        self._usual += MEMORY * (min(fit.noise / self.pixel, WORST_NOISE) - self._usual)
        shift = fit.coordinates[:2]
        sums = np.array([fit.coordinates[KEYSTONES] @ shift, shift @ shift + 1e-9])
        self._lens = LENS_MEMORY * self._lens + confidence * sums


def _spread(points: Array, weights: Array) -> float:
    shares = weights / weights.sum()
    return float(np.sqrt(shares @ ((points - shares @ points) ** 2).sum(axis=1)))


def _ramp(value: float, low: float, high: float) -> float:
    return min(max(float(value - low) / (high - low), 0.0), 1.0)
