"""A few features of each frame, kept so that a plan can be judged by what it does to them."""

import numpy as np

from ..hints import Array
from ..records.motion import SAMPLE_GRID, SAMPLES
from .passages import Passages, Stack
from .pictures import Layout
from .tracking import as_complex

ROUND_TRIP, ROUND_TRIP_SHARE = 0.5, 0.03  # pixels, and a share of the move, by which the way back may differ
LEAST_SHARE = 0.25  # of a part's features that must be confirmed so, or those few are likely chance


def no_samples() -> Array:
    samples = np.zeros((SAMPLES, 3, 2), np.float16)
    samples[:, 0] = -1
    return samples


def sample(passages: Passages, layout: Layout) -> Array:
    """Those frames of `Motion.samples`: in each part of the picture, the feature that fits the camera middling well.

    What is fixed to the camera is left out. Steadying the scene must move it, and that is no fault.
    """
    frames, backward, forward = len(passages.points), passages.backward, passages.forward
    # All the frames' features are taken as one list, and each frame's parts are numbered after the last one's.
    points = passages.points.reshape(-1, 2)
    shares = (points + 0.5) / layout.size
    column, row = (shares * SAMPLE_GRID[::-1]).astype(int).T
    parts = column * SAMPLE_GRID[0] + row + np.repeat(np.arange(frames) * SAMPLES, layout.cell_count)
    behind, ahead = (
        _confirmed(backward, passages.from_earlier, layout),
        _confirmed(forward, passages.from_later, layout),
    )
    good = np.flatnonzero(behind & ahead & ~passages.fixed)

    left_over = np.hypot(*(passages.lag + passages.lead).reshape(-1, 2).T)
    ordered = good[np.lexsort([left_over[good], parts[good]])]
    counts = np.bincount(parts[good], minlength=frames * SAMPLES)
    filled = counts > LEAST_SHARE * np.bincount(parts[passages.present.ravel()], minlength=frames * SAMPLES)
    chosen = ordered[(counts.cumsum() - counts + (counts - 1) // 2)[filled]]

    scale = np.divide(layout.source_size, layout.size)
    moves = [(tracks.ends.reshape(-1, 2)[chosen] - points[chosen]) * scale for tracks in (backward, forward)]
    samples = np.tile(no_samples(), (frames, 1, 1))
    samples[filled] = np.stack([shares[chosen], *moves], axis=1)
    return samples.reshape(frames, SAMPLES, 3, 2)


def _confirmed(there: Stack, back: Stack, layout: Layout) -> Array:
    """Whether the feature where each track ends leads back the same way. On an edge or in noise, it does not."""
    frame, feature = np.nonzero(back.quality)
    starts, ends = back.starts[frame, feature], back.ends[frame, feature]
    ways_back = np.full((len(back.quality), layout.cell_count), np.inf, np.complex64)
    ways_back[frame, layout.cells(starts)] = as_complex(ends - starts)
    moves = as_complex(there.ends - there.starts)
    error = np.abs(moves + np.take_along_axis(ways_back, layout.cells(there.ends), axis=1))
    return (there.quality > 0) & (error < ROUND_TRIP + ROUND_TRIP_SHARE * np.abs(moves))
