"""A few features of each frame, kept so that a plan can be judged by what it does to them."""

import numpy as np

from ...records.motion import SAMPLE_GRID, SAMPLES
from ...types import Array
from ..background.layers import LEAST_MEMBERSHIP
from ..fitting import STILL_PX
from ..frames.pictures import WorkingGrid
from .triples import Triples

LEAST_FOUND_SHARE = 0.25  # This share of a part's features must be found in all three frames. Fewer are likely chance.
# A feature is faint below this share of the frame's strongest contrast, as in the noise of a night sky.
FAINT_SHARE = 0.12
LEAST_QUALITY = 0.08  # A worse match is mostly the tracker's error, which would be taken for shake.


def no_samples(frames: int) -> Array:
    samples = np.zeros((frames, SAMPLES, 3, 2), np.float16)
    samples[:, :, 0] = -1
    return samples


def sample(triples: Triples, grid: WorkingGrid) -> tuple[Array, Array]:
    """These frames of `Motion.samples` and `Motion.background`.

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
    samples = no_samples(frames)
    samples.reshape(-1, 3, 2)[filled] = np.stack([shares[chosen], *moves], axis=1)
    background = np.zeros(frames * SAMPLES, bool)
    background[filled] = triples.background.ravel()[chosen] > LEAST_MEMBERSHIP
    return samples, background.reshape(frames, SAMPLES)
