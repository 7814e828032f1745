"""What a plan achieves, as the closing line states it."""

import numpy as np

from .. import geometry
from ..hints import Array
from .shot import Shot, blocks


def total_shake(shot: Shot, p: Array) -> float:
    """The length of the second difference of a point's position, in pixels: mean over points, sum over frames."""
    points, total = geometry.grid(shot.half_size, 2), 0.0
    for block in blocks(len(shot) - 2):
        corrections = geometry.exp(p[block.start : block.stop + 2])
        between = slice(block.start, block.stop + 1)
        steps = geometry.inverse(corrections[:-1]) @ geometry.exp(shot.steps[between]) @ corrections[1:]
        speeds = (geometry.apply(steps, points) - points) / shot.intervals[between, None, None]
        total += np.linalg.norm(np.diff(speeds, axis=0), axis=2).mean(axis=1) @ shot.durations[1:-1][block]
    return float(total / shot.to_unit[1, 1])
