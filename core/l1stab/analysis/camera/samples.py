"""A few features of each frame, kept so that a plan can be judged by what it does to them."""

import numpy as np

from ...records.motion import SAMPLE_GRID, SAMPLES
from ...types import Array
from ..background.layers import MEMBER
from ..fitting import STILL_PX
from ..frames.pictures import WorkingGrid
from .triples import Triples

LEAST_SHARE = 0.25  # Of a part's features that must be found in all three frames, or those few are likely chance.
FAINT_SHARE = 0.12  # Of the contrast of the frame's strongest feature. The noise of a sky beside a planet has less.
LEAST_QUALITY = 0.08  # A worse match is mostly the tracker's error, which would be taken for shake.


def no_samples(frames: int) -> Array:
    samples = np.zeros((frames, SAMPLES, 3, 2), np.float16)
    samples[:, :, 0] = -1
    return samples


def sample(triples: Triples, grid: WorkingGrid) -> tuple[Array, Array]:
    """Those frames of `Motion.samples` and `Motion.background`.

    Each part of the picture gives the feature that fits the camera middling well.
    What is fixed to the camera is left out. Steadying the scene must move it, and that is no fault.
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

    left_over = np.hypot(*(triples.lag + triples.lead).reshape(-1, 2).T)
    ordered = good[np.lexsort([left_over[good], parts[good]])]
    counts = np.bincount(parts[good], minlength=frames * SAMPLES)
    filled = counts > LEAST_SHARE * np.bincount(parts[triples.present.ravel()], minlength=frames * SAMPLES)
    chosen = ordered[(counts.cumsum() - counts + (counts - 1) // 2)[filled]]

    scale = np.divide(grid.source_size, grid.size)
    moves = [moves.reshape(-1, 2)[chosen] * scale for moves in (triples.backward, triples.forward)]
    samples = no_samples(frames)
    samples.reshape(-1, 3, 2)[filled] = np.stack([shares[chosen], *moves], axis=1)
    background = np.zeros(frames * SAMPLES, bool)
    background[filled] = triples.background.ravel()[chosen] > MEMBER
    return samples, background.reshape(frames, SAMPLES)
