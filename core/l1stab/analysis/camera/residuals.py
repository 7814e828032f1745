"""What the camera's steps leave unexplained in one window: the wobble, and samples by which to judge a plan."""

from dataclasses import dataclass

import numpy as np

from ...records.motion import SAMPLES
from ...types import Array
from ..frames.pictures import WorkingGrid
from .estimator import Estimate
from .samples import no_samples, sample
from .triples import Triples
from .wobble import Wobble

GROUP_FRAMES = 25  # This many are measured at once. That spreads the cost of each call, and still fits in the cache.


@dataclass(frozen=True)
class Residuals:
    """The arrays have a row for each of the estimate's own steps, and describe the frame that it leads to."""

    estimate: Estimate
    broad: Array  # The broad layer's accelerations, from `Wobble.measure`.
    local: Array  # The local layer's accelerations.
    samples: Array  # These frames of `Motion.samples`.
    background: Array  # These frames of `Motion.background`.


def measure_residuals(estimate: Estimate, wobble: Wobble, grid: WorkingGrid) -> Residuals:
    rows = np.arange(estimate.own.start, estimate.own.stop)
    broad, local = (np.zeros((len(rows), *zeros.shape), np.float16) for zeros in wobble.zeros())
    samples, background = no_samples(len(rows)), np.zeros((len(rows), SAMPLES), bool)
    followed = rows[rows + 1 < len(estimate.steps)]
    for start in range(0, len(followed), GROUP_FRAMES):
        into = followed[start : start + GROUP_FRAMES]
        triples, group = Triples.of(estimate, into, grid), slice(start, start + len(into))
        broad[group], local[group] = wobble.measure(triples)
        samples[group], background[group] = sample(triples, grid)
    return Residuals(estimate, broad, local, samples, background)
