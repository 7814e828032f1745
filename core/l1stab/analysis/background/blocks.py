"""What is kept of each block of a shot until the background has been chosen. Blocks are segmented in parallel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...types import Array
from ..fitting import Moves
from ..frames.pictures import WorkingGrid
from ..tracking.trajectories import StepRun, Trajectories
from . import camera_fixed
from .layers import Layer, find_layers


@dataclass(frozen=True)
class Block:
    """About a second of trajectories, and their layers. The arrays have an entry for each trajectory."""

    trajectories: Trajectories
    layers: list[Layer]
    mean_weights: Array  # Its weight in a mean step of the block.
    positions: Array  # Its mean place in unit coordinates, as a complex number.
    travel: Array  # How far it moved through the picture, in working pixels, as a complex number.
    seconds: Array  # How long it lived.
    fixed_evidence: Array  # The result of `camera_fixed.evidence`.

    @property
    def ids(self) -> Array:
        return self.trajectories.distinct_ids

    @cached_property
    def members(self) -> Array:
        """(layers, m) each trajectory's weight in each layer."""
        return np.reshape([layer.members for layer in self.layers], (-1, len(self.ids))) * self.mean_weights

    @cached_property
    def duration(self) -> float:
        return float(self.trajectories.intervals.sum())


def segment(run: StepRun, grid: WorkingGrid) -> Block:
    return block_of(Trajectories.joined(run.steps), run.images, grid)


def block_of(trajectories: Trajectories, images: list[Array], grid: WorkingGrid) -> Block:
    """Segment trajectories into layers. `images` are the working pictures before the first step and after each."""
    moves = Moves.of(trajectories, grid)
    layers = find_layers(trajectories, moves, grid.pixel)
    mean_weights, positions = moves.footprints(trajectories)
    x, y = (trajectories.sums(axis * trajectories.found) for axis in moves.vectors.transpose(1, 0, 2))
    return Block(
        trajectories=trajectories,
        layers=layers,
        mean_weights=mean_weights,
        positions=positions,
        travel=x + 1j * y,
        seconds=trajectories.sums(trajectories.found * trajectories.intervals[:, None]),
        fixed_evidence=camera_fixed.evidence(trajectories, moves, layers, images, grid).astype(np.float32),
    )
