"""What the camera's steps leave unexplained in one section: the wobble, and samples by which to judge a plan."""

from dataclasses import dataclass

import numpy as np

from ...records.motion import SAMPLE_GRID, SAMPLES
from ...types import Array
from ..background.layers import LEAST_MEMBERSHIP
from ..fitting import STILL_PX
from ..frames.pictures import WorkingGrid
from .estimator import Estimate
from .triples import Triples
from .wobble import Wobble

GROUP_FRAMES = 25  # This many are measured at once. That spreads the cost of each call, and still fits in the cache.
LEAST_FOUND_SHARE = 0.25  # This share of a part's features must be found in all three frames. Fewer are likely chance.
# A feature is faint below this share of the frame's strongest contrast, as in the noise of a night sky.
FAINT_SHARE = 0.12
LEAST_QUALITY = 0.08  # A worse match is mostly the tracker's error, which would be taken for shake.


@dataclass(frozen=True)
class Residuals:
    """The arrays have a row for each of the estimate's own steps, and describe the frame that it leads to."""

    estimate: Estimate
    broad: Array  # The broad component's accelerations, from `Wobble.measure`.
    local: Array  # The local component's accelerations.
    samples: Array  # These frames of `Motion.samples`.
    background: Array  # These frames of `Motion.background`.


def measure_residuals(estimate: Estimate, wobble: Wobble, grid: WorkingGrid) -> Residuals:
    rows = np.arange(estimate.own.start, estimate.own.stop)
    broad, local = (np.zeros((len(rows), *zeros.shape), np.float16) for zeros in wobble.zeros())
    samples, background = np.zeros((len(rows), SAMPLES, 3, 2), np.float16), np.zeros((len(rows), SAMPLES), bool)
    samples[:, :, 0] = -1  # This place marks a part of the picture that has no sample.
    followed = rows[rows + 1 < len(estimate.steps)]
    for start in range(0, len(followed), GROUP_FRAMES):
        into = followed[start : start + GROUP_FRAMES]
        triples, group = Triples.of(estimate, into, grid), slice(start, start + len(into))
        broad[group], local[group] = wobble.measure(triples)
        _sample_into(samples[group], background[group], triples, grid)
    return Residuals(estimate, broad, local, samples, background)


def _sample_into(samples: Array, background: Array, triples: Triples, grid: WorkingGrid) -> None:
    """Fill these frames of `Motion.samples` and `Motion.background`.

    Each part of the picture gives the feature that has the median error against the camera. What is fixed to the camera
    is left out. Steadying the scene must move it, and that is not a fault.
    """
    frames, slots, _ = triples.points.shape
    # All the frames' features are taken as one list, and each frame's parts are numbered after the last one's.
    shares = (triples.points.reshape(-1, 2) + 0.5) / grid.size
    column, row = (shares * SAMPLE_GRID[::-1]).astype(int).T
    parts = column * SAMPLE_GRID[0] + row + np.repeat(np.arange(frames) * SAMPLES, slots)
    # An encoder repeats a faint patch instead of moving it, and nobody sees such a patch move.
    is_faint = triples.contrast < FAINT_SHARE * triples.contrast.max(axis=1, keepdims=True)
    is_repeated = is_faint & (np.abs(triples.backward - triples.forward).max(axis=2) < 2 * STILL_PX)
    good = np.flatnonzero(~is_repeated & (triples.quality > LEAST_QUALITY))

    left_over = np.hypot(*(triples.backward_error + triples.forward_error).reshape(-1, 2).T)
    ordered = good[np.lexsort([left_over[good], parts[good]])]
    counts = np.bincount(parts[good], minlength=frames * SAMPLES)
    filled = counts > LEAST_FOUND_SHARE * np.bincount(parts[triples.present.ravel()], minlength=frames * SAMPLES)
    chosen = ordered[(counts.cumsum() - counts + (counts - 1) // 2)[filled]]

    scale = np.divide(grid.source_size, grid.size)
    moves = [moves.reshape(-1, 2)[chosen] * scale for moves in (triples.backward, triples.forward)]
    samples.reshape(-1, 3, 2)[filled] = np.stack([shares[chosen], *moves], axis=1)
    background.reshape(-1)[filled] = triples.background.ravel()[chosen] > LEAST_MEMBERSHIP
