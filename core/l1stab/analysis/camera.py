"""The camera's step between two frames, from the tracks that belong to the background."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from .. import geometry
from ..geometry import KEYSTONE_X, KEYSTONE_Y
from ..hints import Array
from . import fitting
from .pictures import FAINT, Layout
from .tracking import Pair

LEAST_MATCHES = 8
MEMORY = 0.15  # the share of a misfit that each frame renews
LEAST_TRUST = 1e-4
WORST_MISFIT, STILL = 4.0, 0.12  # working pixels
KEYSTONES = [KEYSTONE_X, KEYSTONE_Y]


@dataclass(frozen=True)
class Step:
    """From a pair's later frame to its earlier one. The arrays have an entry for each of the later frame's features."""

    pair: Pair
    to_previous: Array  # (3, 3) in unit coordinates
    confidence: float
    agreement: float  # the share of all features that move as the step says
    trust: Array  # from 0 to 1, that it is background
    used: Array  # whether it steered the camera
    placed: bool = False  # a keyframe has shown where the step leads, however doubtful it was

    @classmethod
    def unknown(cls, pair: Pair) -> "Step":
        count = len(pair.later.points)
        return cls(pair, np.eye(3), 0.0, 0.0, np.ones(count), np.zeros(count, bool))


class Camera:
    """Fits one step after another, remembering which features have moved with the camera.

    Each cell holds its feature's recent misfit, in working pixels. A feature takes over the misfit of the cell that
    it came from, which links the pairs' matches into long tracks: a passer-by stays distrusted however much it covers.
    """

    def __init__(self, layout: Layout, pixel_aspect: float) -> None:
        self.layout = layout
        source_to_unit, self._half_size = geometry.pixels_to_unit((0, 0, *layout.source_size), pixel_aspect)
        self.to_unit = source_to_unit @ layout.to_source
        self.pixel = float(self.to_unit.diagonal()[:2].max())
        self._forget()

    def _forget(self) -> None:
        self._misfit, self._usual = np.zeros(np.prod(self.layout.grid)), 0.1
        self._distortion = np.full(8, 1e-6)  # mean squares, in the steps so far, of what no turning camera does
        self._lens = np.array([-0.3, 1.0]) * 1e-5  # sums of keystone times shift, and of shift squared

    def step(self, pair: Pair) -> Step:
        quality = np.concatenate([pair.forward.quality, pair.backward.quality])
        found = quality > 0
        if pair.later.cut:
            self._forget()
        if pair.later.cut or np.count_nonzero(found) < LEAST_MATCHES:
            self._misfit *= 0.5
            return Step.unknown(pair)
        earlier = np.vstack([pair.earlier.points, pair.backward.points])[found]
        later = np.vstack([pair.forward.points, pair.later.points])[found]
        cells = self.layout.cells(earlier)
        misfit = self._misfit[cells]
        contrast = np.concatenate([pair.earlier.contrast, pair.later.contrast])[found]
        weights = np.sqrt(quality[found]) * (contrast**2 + 0.01) / (contrast**2 + FAINT**2)
        # A feature beside a subject has some of it in its window, and is dragged along a little in every frame.
        clear = np.sqrt(self._trust(cv2.blur(self._misfit.reshape(self.layout.grid), (3, 3)).ravel()[cells]))
        fit, renewed = self._fit(
            geometry.apply(self.to_unit, later),
            geometry.apply(self.to_unit, earlier),
            weights,
            self._trust(misfit) * clear,
        )
        misfit = misfit if renewed is None else renewed
        trust = self._trust(misfit)

        errors = fit.errors / self.pixel
        agreeing = float((1 / (1 + (errors / 2) ** 4)).sum())
        agreement = agreeing / len(quality)
        confidence = _ramp(agreeing, 6, 24) * _ramp(agreement, 0.02, 0.1)
        self._remember(later, misfit + MEMORY * (np.minimum(errors, WORST_MISFIT) - misfit), fit, confidence)
        per_feature = np.zeros((2, len(quality)))
        per_feature[:, found] = trust, trust / (1 + (fit.errors / (4 * fit.noise + 0.4 * self.pixel)) ** 2)
        trust, counted = per_feature[:, len(pair.earlier.points) :]
        return Step(pair, fit.matrix, confidence, agreement, trust, counted > 0.25)

    def _trust(self, misfit: Array) -> Array:
        return np.maximum(1 / (1 + (misfit / max(6 * self._usual, 0.25)) ** 2) ** 2, LEAST_TRUST)

    def _fit(self, later: Array, earlier: Array, weights: Array, trust: Array) -> tuple[fitting.Fit, Array | None]:
        """The fit; and new misfits, if the remembered ones turn out to have trusted a subject."""
        moves, misfit = earlier - later, None
        shift = np.array([fitting.weighted_median(axis, weights * trust) for axis in moves.T])
        # A turning camera's keystone goes with its shift, by a ratio that the shot so far has shown.
        ratio = np.clip(self._lens[0] / self._lens[1], -2, 0)
        tolerance = np.clip(4 * self._usual, 0.5, 2) * self.pixel + 0.03 * np.hypot(*shift)
        flat = earlier * (1 + ratio * later @ shift)[:, None]
        errors, overruled = fitting.rough_similarity(later, flat, weights, trust, tolerance)
        if overruled:
            misfit = np.minimum(errors / self.pixel, WORST_MISFIT) * 2
            trust = self._trust(misfit)
            shift = np.array([fitting.weighted_median(axis, weights * trust) for axis in moves.T])

        travel = fitting.weighted_median(np.hypot(*moves.T), weights * trust)
        expected = np.concatenate([np.zeros(6), ratio * shift])
        slack = np.array([1, 1, 1, *(3 * np.sqrt(self._distortion[3:]) + 5e-5 + 0.01 * travel)])
        # The rim tells the background from a subject, but it is the middle that will be seen.
        central = 1 / (1 + np.square(np.square(np.square(later / (0.85 * self._half_size)))).sum(axis=1))
        fit = fitting.fit_homography(later, earlier, weights * trust * central, errors, self.pixel, expected, slack)
        self._distortion += 0.05 * ((fit.coordinates - expected) ** 2 - self._distortion)
        if travel < min(1.25 * fit.noise + 0.01 * self.pixel, STILL * self.pixel):  # correcting noise would add shake
            fit = replace(fit, matrix=np.eye(3))
        return fit, misfit

    def _remember(self, places: Array, misfit: Array, fit: fitting.Fit, confidence: float) -> None:
        cells = self.layout.cells(places)
        counts = np.bincount(cells, minlength=len(self._misfit))
        self._misfit = np.where(counts, np.bincount(cells, misfit, len(counts)) / counts.clip(1), 0.95 * self._misfit)
        self._usual += MEMORY * (min(fit.noise / self.pixel, 2) - self._usual)
        shift = fit.coordinates[:2]
        self._lens = 0.99 * self._lens + confidence * np.array(
            [fit.coordinates[KEYSTONES] @ shift, shift @ shift + 1e-9]
        )


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)
