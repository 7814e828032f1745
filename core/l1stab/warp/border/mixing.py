"""Mixing donors into one plane's border, at full size. `kernel` does the same several times as fast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...types import Array
from .aligning import presence
from .cells import FAINT, Cells
from .donors import DEPTH, WEIGHT, Donor
from .sampler import Sampler
from .tiles import Tiles

BLEND = 1 / 12  # cells of the frame's own picture that blend into the border: under 3 px at 1080p
LEAST_BLEND = 1.5  # pixels, over which the frame's last samples are spoilt by having no neighbours
ENOUGH = 10.0  # the donors' weight, against 1 for the blur, from which none of that is mixed in
TRACE = 0.01  # the share below which donors no longer colour the blur
STREAK = 0.3  # cells over which the frame's repeated edge gives way to the blur


@dataclass(frozen=True)
class Mix:
    cells: Cells
    places: Array  # of the cells, in the frame itself
    tiles: Tiles  # the border's
    target: Array  # the plane's picture, with the frame's edges repeated
    white: float
    donors: Sequence[Donor]
    plane: int  # among the donors'
    sources: Sequence[Sampler]  # of that plane of each

    @property
    def blend(self) -> float:
        return max(BLEND * self.cells.side, LEAST_BLEND)

    @property
    def streak(self) -> float:
        return STREAK * self.cells.side


def own_depth(cells: Cells, tiles: Tiles, places: Array) -> Array:
    """(tiles, samples): how many pixels inside the frame's own picture each sample lies."""
    return cells.depth_at(tiles.interpolated(places[..., 0]), tiles.interpolated(places[..., 1]))


def mix(job: Mix) -> Array:
    """Give the donors what they earn. Returns the (tiles, samples) share that is left for the blur."""
    repeated = job.tiles.read(job.target)
    total, weights = np.zeros_like(repeated), np.zeros_like(repeated)
    for donor, source in zip(job.donors, job.sources, strict=True):
        tiles = Tiles(job.tiles.on_grid(donor.has_say) > 0, job.tiles.size)
        values = source.in_tiles(tiles, donor.fields[..., :DEPTH]) * donor.gains[job.plane]
        values += tiles.interpolated(donor.lifts[..., job.plane])
        weight = tiles.interpolated(donor.fields[..., WEIGHT]) * presence(tiles.interpolated(donor.fields[..., DEPTH]))
        total[donor.has_say] += weight * values
        weights[donor.has_say] += weight
    depth = own_depth(job.cells, job.tiles, job.places)
    is_border = (1 - depth / job.blend).clip(0, 1)
    earned = np.minimum(weights / (weights + 1) * (1 + 1 / ENOUGH), 1)
    change = (total - weights * repeated) / (weights + FAINT)
    left_over = (1 - earned) * (-depth / job.streak).clip(0, 1)
    # Until the blur takes its share, the donors stand in for it, since it is made from them.
    job.tiles.write(job.target, repeated + is_border * earned / np.maximum(1 - left_over, TRACE) * change, job.white)
    return left_over
