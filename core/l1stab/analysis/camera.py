"""The camera's step between two frames, from the tracks that belong to the background."""

from dataclasses import dataclass

import numpy as np

from .. import geometry
from ..hints import Array
from . import fitting
from .pictures import Frame, Layout
from .tracking import Pair

LEAST_MATCHES = 8


@dataclass(frozen=True)
class Step:
    to_previous: Array  # (3, 3) in unit coordinates
    confidence: float
    agreement: float  # the share of all features that move as the step says
    weights: Array  # what each of the later frame's features counted for

    @classmethod
    def unknown(cls, to: Frame) -> "Step":
        return cls(np.eye(3), 0.0, 0.0, np.zeros(len(to.points)))


class Camera:
    def __init__(self, layout: Layout, pixel_aspect: float) -> None:
        self.layout = layout
        source_to_unit, self.half_size = geometry.pixels_to_unit((0, 0, *layout.source_size), pixel_aspect)
        self.to_unit = source_to_unit @ layout.to_source
        self.pixel = float(self.to_unit.diagonal()[:2].max())

    def step(self, pair: Pair) -> Step:
        quality = np.concatenate([pair.forward.quality, pair.backward.quality])
        found = quality > 0
        if np.count_nonzero(found) < LEAST_MATCHES:
            return Step.unknown(pair.later)
        earlier = geometry.apply(self.to_unit, np.vstack([pair.earlier.points, pair.backward.points])[found])
        later = geometry.apply(self.to_unit, np.vstack([pair.forward.points, pair.later.points])[found])
        weights = quality[found].astype(float)
        errors = fitting.rough_similarity(later, earlier, weights, self.pixel)
        slack = fitting.step_slack(later, earlier, weights)
        fit = fitting.fit_homography(later, earlier, weights, errors, self.pixel, slack)

        agreeing = float((1 / (1 + (fit.errors / (2 * self.pixel)) ** 4)).sum())
        agreement = agreeing / len(quality)
        confidence = _ramp(agreeing, 6, 24) * _ramp(agreement, 0.02, 0.1)
        counted = np.zeros(len(quality))
        counted[found] = fit.weights
        return Step(fit.matrix, confidence, agreement, counted[len(pair.earlier.points) :])


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)
