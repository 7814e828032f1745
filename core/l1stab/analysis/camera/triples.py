"""Features in three frames in a row, which an acceleration needs. Many frames are stacked for each call."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ... import geometry
from ...types import Array
from ..fitting import anisotropy
from ..frames.pictures import WorkingGrid
from .estimator import Estimate

# A patch's weight rises from 0 to 1 over this range of its structure tensor's ratio of eigenvalues. Below it, the patch
# slides along its edge.
EDGE_RATIOS = (0.01, 0.04)


@dataclass(frozen=True)
class Triples:
    """The k slots' features in t frames, each with the frame before and the frame after."""

    points: Array  # (t, k, 2) positions in the middle frame.
    backward: Array  # (t, k, 2) their moves to the frame before.
    forward: Array  # (t, k, 2) their moves to the frame after.
    backward_error: Array  # (t, k, 2) how far they are from where the camera puts them in the frame before.
    forward_error: Array  # (t, k, 2) the same for the frame after.
    quality: Array  # (t, k) 0 for a feature that is not in all three frames, or that is fixed to the camera.
    present: Array  # (t, k) whether the slot holds a feature.
    background: Array  # (t, k) as in `Estimate`.
    unevenness: Array
    contrast: Array
    to_earlier: Array  # (t, 3, 3) homographies in working pixels.
    to_later: Array
    intervals: Array  # (t, 2) the seconds of both steps.
    confidence: Array  # (t,) the lower confidence of the two steps.

    @classmethod
    def of(cls, estimate: Estimate, into: Array, grid: WorkingGrid) -> Self:
        """The triples of the frames that the steps in the rows `into` lead to."""
        trajectories, steps, onward = estimate.trajectories, estimate.steps, into + 1
        points, before, after = trajectories.starts[onward], trajectories.starts[into], trajectories.ends[onward]
        to_earlier, from_later = grid.in_pixels(steps[into]), grid.in_pixels(steps[onward])
        is_whole = trajectories.continues[onward] & ~estimate.fixed[onward]
        corner = np.interp(anisotropy(trajectories.structure[onward])[0], EDGE_RATIOS, (0, 1))
        return cls(
            points=points,
            backward=before - points,
            forward=after - points,
            backward_error=geometry.apply(np.linalg.inv(to_earlier).astype(np.float32), before) - points,
            forward_error=geometry.apply(from_later.astype(np.float32), after) - points,
            quality=trajectories.quality[into] * trajectories.quality[onward] * is_whole * corner,
            present=trajectories.contrast[onward] > 0,
            background=estimate.background[onward],
            unevenness=estimate.unevenness[onward],
            contrast=trajectories.contrast[onward],
            to_earlier=to_earlier,
            to_later=np.linalg.inv(from_later),
            intervals=np.column_stack([trajectories.intervals[into], trajectories.intervals[onward]]),
            confidence=np.minimum(estimate.confidence[into], estimate.confidence[onward]),
        )
