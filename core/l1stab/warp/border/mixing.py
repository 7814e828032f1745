"""Mixing donors into the border of planes that are laid out alike, at full size.

The time goes on passes over the samples. So each pass works in place, and only on the tiles that need it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...types import Array
from .aligning import FEATHER_CELLS, opacity
from .cells import TINY_WEIGHT
from .donors import DEPTH, WEIGHT, Donor
from .sampler import Sampler
from .tiles import Tiles

BLEND_CELLS = 1 / 12  # This much of the frame's own picture blends into the border. It is under 3 px at 1080p.
MIN_BLEND_PX = 1.5  # The blend covers at least the frame's last samples, which resample badly for lack of neighbours.
FULL_WEIGHT = 10.0  # From this total weight of the donors on, none of the blur is mixed in. The blur's weight is 1.
# Donors that have less than this share of a sample fade out of the picture that the blur is made from.
MIN_DONOR_SHARE = 0.01
STREAK_CELLS = 0.3  # The frame's repeated edge gives way to the blur over this distance.


class DonorMix:
    """The weighted mean of some donors in the border's tiles. The planes share the places and the weights."""

    def __init__(self, tiles: Tiles, cell_side: int, planes: int) -> None:
        self._tiles, self._cell_side = tiles, cell_side
        self._weights, *self._totals = np.zeros((1 + planes, len(tiles), tiles.size[0] * tiles.size[1]), np.float32)

    def add(self, donor: Donor, sources: Mapping[int, Sampler]) -> None:
        """Add a donor, given a sampler of each plane by the plane's index among the donor's."""
        depths, cell_weights = donor.fields[..., DEPTH], donor.fields[..., WEIGHT]
        knots = self._tiles.at_knots(depths)
        is_seen = (knots.max(axis=1) > 0) & donor.contributes[self._tiles.cells]
        if not is_seen.any():
            return
        tiles = self._tiles.only(is_seen)
        weights, is_at_edge = tiles.interpolated(cell_weights), knots[is_seen].min(axis=1) < FEATHER_CELLS
        weights[is_at_edge] *= opacity(tiles.interpolated(depths, is_at_edge))
        self._weights[is_seen] += weights
        sampled = Sampler.all_in_tiles(sources.values(), tiles, donor.fields[..., :DEPTH])
        for total, plane, values in zip(self._totals, sources, sampled, strict=True):
            values *= donor.gains[plane]
            values += tiles.interpolated(donor.biases[..., plane])
            values *= weights
            total[is_seen] += values

    def paint(self, targets: Sequence[Array], depth: Array, white: float) -> tuple[Tiles, Array]:
        """Write the means into the border, and return the tiles that need the blur, with its (tiles, samples) share.

        `depth` is how many pixels inside the frame's own picture each sample lies. The greater the donors' total weight
        at a sample, the less is left for the blur.
        """
        weights = self._weights
        share = 1 - depth / blend_px(self._cell_side)
        share.clip(0, 1, out=share)
        share /= weights + TINY_WEIGHT
        is_weak = weights.min(axis=1) < FULL_WEIGHT
        weak_weights = weights[is_weak]
        donor_share = (weak_weights / (weak_weights + 1) * (1 + 1 / FULL_WEIGHT)).clip(0, 1)
        blur_share = (1 - donor_share) * (depth[is_weak] / (-STREAK_CELLS * self._cell_side)).clip(0, 1)
        # For now the donors also fill the blur's share, since the blur is then made from this picture.
        share[is_weak] *= donor_share / (1 - blur_share).clip(MIN_DONOR_SHARE, 1)
        for target, change in zip(targets, self._totals, strict=True):
            values = self._tiles.read(target)
            change -= weights * values
            change *= share
            values += change
            self._tiles.write(target, values, white)
        needs_blur = blur_share.max(axis=1) > 0
        return self._tiles.only(is_weak).only(needs_blur), blur_share[needs_blur]


def blend_px(cell_side: int) -> float:
    """How far inside its edge the frame's own picture begins to blend into the border."""
    return max(BLEND_CELLS * cell_side, MIN_BLEND_PX)
