"""A few features of each frame, kept so that a plan can be judged by what it does to them."""

import numpy as np

from ..hints import Array
from ..records.motion import SAMPLE_GRID, SAMPLES
from .camera import Step
from .pictures import Layout
from .tracking import Tracks, as_complex

ROUND_TRIP, ROUND_TRIP_SHARE = 0.5, 0.03  # pixels, and a share of the move, by which the way back may differ
LEAST_SHARE = 0.25  # of a part's features that must be confirmed so, or those few are likely chance


def no_samples() -> Array:
    samples = np.zeros((SAMPLES, 3, 2), np.float16)
    samples[:, 0] = -1
    return samples


def sample(into: Step, onward: Step, misses: tuple[Array, Array], layout: Layout) -> Array:
    """One frame of `Motion.samples`: in each part of the picture, the feature that fits the camera middling well.

    What is fixed to the camera is left out. Steadying the scene must move it, and that is no fault.
    """
    samples, points = no_samples(), into.pair.later.points
    backward, forward = into.pair.backward, onward.pair.forward
    shares = (points + 0.5) / layout.size
    column, row = (shares * SAMPLE_GRID[::-1]).astype(int).T
    parts = column * SAMPLE_GRID[0] + row
    behind = _confirmed(points, backward, into.pair.earlier.points, into.pair.forward, layout)
    ahead = _confirmed(points, forward, onward.pair.later.points, onward.pair.backward, layout)
    good = np.flatnonzero(behind & ahead & ~into.fixed)

    left_over = np.hypot(*np.add(*misses).T)
    ordered = good[np.lexsort([left_over[good], parts[good]])]
    counts = np.bincount(parts[good], minlength=SAMPLES)
    filled = counts > LEAST_SHARE * np.bincount(parts, minlength=SAMPLES)
    chosen = ordered[(counts.cumsum() - counts + (counts - 1) // 2)[filled]]

    scale = np.divide(layout.source_size, layout.size)
    moves = [(tracks.points[chosen] - points[chosen]) * scale for tracks in (backward, forward)]
    samples[filled] = np.stack([shares[chosen], *moves], axis=1)
    return samples


def _confirmed(points: Array, there: Tracks, others: Array, back: Tracks, layout: Layout) -> Array:
    """Whether the feature where each track ends leads back the same way. On an edge or in noise, it does not."""
    ways_back = np.full(layout.grid[0] * layout.grid[1], np.inf, np.complex64)
    ways_back[layout.cells(others)] = np.where(back.quality > 0, as_complex(back.points - others), np.inf)
    moves = as_complex(there.points - points)
    error = np.abs(moves + ways_back[layout.cells(there.points)])
    return (there.quality > 0) & (error < ROUND_TRIP + ROUND_TRIP_SHARE * np.abs(moves))
