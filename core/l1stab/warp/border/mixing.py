"""Mixing donors into one plane's border, at full size. `kernel` does the same several times as fast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...types import Array
from .aligning import opacity
from .cells import TINY_WEIGHT, Cells
from .donors import DEPTH, WEIGHT, Donor
from .sampler import Sampler
from .tiles import Tiles

BLEND_CELLS = 1 / 12  # This much of the frame's own picture blends into the border. It is under 3 px at 1080p.
MIN_BLEND_PX = 1.5  # The blend covers at least the frame's last samples, which resample badly for lack of neighbours.
FULL_WEIGHT = 10.0  # From this total weight of the donors on, none of the blur is mixed in. The blur's weight is 1.
# Donors that have less than this share of a sample fade out of the picture that the blur is made from.
MIN_DONOR_SHARE = 0.01
STREAK_CELLS = 0.3  # The frame's repeated edge gives way to the blur over this distance.


@dataclass(frozen=True)
class MixJob:
    """All that is needed to mix the donors into one plane."""

    cells: Cells
    places: Array  # (rows, columns, 2) The cells' places in the frame itself.
    tiles: Tiles  # The border's cells.
    target: Array  # The plane's output picture, which holds the frame with its edges repeated.
    white: float
    donors: Sequence[Donor]
    plane: int  # The plane's index among each donor's planes.
    sources: Sequence[Sampler]  # That plane of each donor.

    @property
    def blend_px(self) -> float:
        return max(BLEND_CELLS * self.cells.side, MIN_BLEND_PX)

    @property
    def streak_px(self) -> float:
        return STREAK_CELLS * self.cells.side


def own_depth(cells: Cells, tiles: Tiles, places: Array) -> Array:
    """(tiles, samples) How many pixels inside the frame's own picture each sample lies."""
    return cells.depth_at(tiles.interpolated(places[..., 0]), tiles.interpolated(places[..., 1]))


def mix(job: MixJob) -> Array:
    """Write the donors' weighted mean into the border, and return the (tiles, samples) share that is left for the blur.

    The greater the donors' total weight at a sample, the less is left for the blur.
    """
    repeated = job.tiles.read(job.target)
    total, weights = np.zeros_like(repeated), np.zeros_like(repeated)
    for donor, source in zip(job.donors, job.sources, strict=True):
        tiles = Tiles(job.tiles.on_grid(donor.contributes) > 0, job.tiles.size)
        values = source.in_tiles(tiles, donor.fields[..., :DEPTH]) * donor.gains[job.plane]
        values += tiles.interpolated(donor.biases[..., job.plane])
        weight = tiles.interpolated(donor.fields[..., WEIGHT]) * opacity(tiles.interpolated(donor.fields[..., DEPTH]))
        total[donor.contributes] += weight * values
        weights[donor.contributes] += weight
    depth = own_depth(job.cells, job.tiles, job.places)
    is_border = (1 - depth / job.blend_px).clip(0, 1)
    donor_share = np.minimum(weights / (weights + 1) * (1 + 1 / FULL_WEIGHT), 1)
    change = (total - weights * repeated) / (weights + TINY_WEIGHT)
    blur_share = (1 - donor_share) * (-depth / job.streak_px).clip(0, 1)
    # For now the donors also fill the blur's share, since the blur is then made from this picture.
    job.tiles.write(
        job.target, repeated + is_border * donor_share / np.maximum(1 - blur_share, MIN_DONOR_SHARE) * change, job.white
    )
    return blur_share
