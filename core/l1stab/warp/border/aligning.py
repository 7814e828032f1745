"""Aligning donors with a frame, on small pictures of its first plane, and estimating each donor's error.

Errors are mean squared differences, in the levels of the small pictures, which have 8 bits for the tracker.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...types import Array
from . import flow
from .cells import CORNER_CELLS, TINY_WEIGHT, Cells, cell_lock, dilated, push_pull
from .flow import CELL_SMALL_PX
from .sampler import Sampler
from .tiles import Tiles

MIN_OVERLAP_SHARE = 0.6  # A cell is used for alignment if both pictures cover this share of it.
ALIGNED_RIM_CELLS = 2  # A donor is aligned within this distance of the border. The rest of the picture helps little.
EARLIER_DONOR_TRUST = 0.6  # In alignment, earlier donors' pixels have this weight, and the frame's own have 1.
NOISE_ERROR = 20.0  # Even a perfect donor has this error.
ERROR_PER_SECOND_SQUARED = 630.0  # A donor's error grows with the square of its distance in time.
# A donor's error also includes this many times its squared difference from the mean of all donors. The mean includes
# the donor itself, so that difference understates how far it is from the others.
DISAGREEMENT_FACTOR = 3.0
BLUR_ERROR = 400.0  # The blur is taken to have this error, so a donor that is worse fades into it.
ERROR_POWER = 1.5  # Weights fall with this power of the error, so that a ghost does not show through a good donor.
ERROR_COARSE_WEIGHT = 0.1  # Coarser levels have this weight as push-pull extends an error outwards from the seam.
HALF_AGREEMENT_ERROR = 50.0  # A cell with this error counts half in matching the exposure.
FEATHER_CELLS = 1 / 6  # A donor fades in over this distance from its own edge.


@dataclass(frozen=True)
class AlignedDonor:
    """A donor's small picture as aligned with the output. The last five fields have a value for each cell."""

    tiles: Tiles  # The cells that it supplies, and those around them.
    picture: Array  # (tiles, samples) Its picture, matched in exposure.
    opacity: Array  # (tiles, samples) How fully it counts, from 0 to 1.
    supplies: Array  # Whether it helps to fill the cell.
    places: Array  # The cell's x and y in the donor.
    depth: Array  # How many cells inside the donor's picture that place lies.
    error: Array  # The expected error, from its mismatch at the seam and its distance in time.
    agreement: Array  # How well it matches the frame's own picture, from 0 to 1.


@dataclass(frozen=True)
class _RoughDonor:
    """A donor as the camera's motion alone places it, before the local alignment."""

    sampler: Sampler  # Its small picture.
    output_to_donor: Array
    wobble: Array  # (rows, columns, 2) What its wobble adds to each cell's place.
    supplies: Array  # As in `AlignedDonor`.
    tiles: Tiles  # As in `AlignedDonor`.
    gain: float  # With `bias`, this takes its values to the mosaic's levels.
    bias: float
    flow_input: flow.FlowInput  # The mosaic and the donor, ready for tracking.


class RimMosaic:
    """A small mosaic of the output's rim: the frame's own picture, and beyond it what the donors so far have shown.

    Each donor is aligned with the whole mosaic, so later donors are held in place well beyond the frame's edge.
    """

    def __init__(self, cells: Cells, own: Sampler, places: Array, border: Array) -> None:
        self._cells, self._border = cells, border
        self._rim = rim = self._around(border)
        self._own = own.in_tiles(rim, places)
        self._is_own = rim.interpolated(cells.depth(places)) > 0
        self._is_known = self._is_own.copy()
        self._trust = EARLIER_DONOR_TRUST + (1 - EARLIER_DONOR_TRUST) * self._is_own.mean(axis=1)
        self._picture = own.enlarged(places, CELL_SMALL_PX)  # The tracker also looks past the rim.

    def _around(self, marked: Array) -> Tiles:
        """The cells within which to align, and one more on each side for the tracker's patch."""
        return Tiles(dilated(marked, ALIGNED_RIM_CELLS + 1) & self._cells.in_picture, (CELL_SMALL_PX, CELL_SMALL_PX))

    def add(self, number: int, output_to_donor: Array, donor: Sampler, seconds_away: float) -> AlignedDonor | None:
        """Align frame `number` with the mosaic, and add what it shows. Return None if it has nothing for the border.

        This takes `cell_lock`, so the caller must not hold it.
        """
        with cell_lock:
            rough = self._place(number, output_to_donor, donor)
        if rough is None:
            return None
        tracked = flow.track(rough.flow_input)
        with cell_lock:
            return self._merge(rough, flow.smooth_shift(rough.flow_input, tracked), seconds_away)

    def _place(self, number: int, output_to_donor: Array, donor: Sampler) -> _RoughDonor | None:
        """Place a donor by the camera's motion, and count it in the cells that it supplies, if there are any."""
        cells = self._cells
        places = cells.places(output_to_donor)
        wobble = cells.wobble(number, places)
        depth = cells.depth(places + wobble) / cells.side
        supplies = self._border & (depth > -CORNER_CELLS)
        if not supplies.any():
            return None
        tiles = self._around(supplies)
        on_rim = tiles.among(self._rim)
        own, is_own, is_known = self._own[on_rim], self._is_own[on_rim], self._is_known[on_rim]
        shown = tiles.take(self._picture)

        picture, is_inside = donor.in_tiles(tiles, places + wobble), tiles.interpolated(depth) > 0
        gain, bias = _exposure(picture, own, is_inside & is_own)
        picture = _as_uint8(picture * gain + bias)
        # Each picture is completed from the other, or the tracker would lock on to their edges.
        fixed, moving = self._picture.copy(), self._picture.copy()
        tiles.put(fixed, np.where(is_known, shown, picture))
        tiles.put(moving, np.where(is_inside, picture, shown))
        trust = tiles.on_grid(self._trust[on_rim] * (_means(is_inside & is_known) >= MIN_OVERLAP_SHARE))
        flow_input = flow.choose_points(fixed, moving, trust * dilated(supplies, ALIGNED_RIM_CELLS))
        return _RoughDonor(donor, output_to_donor, wobble, supplies, tiles, gain, bias, flow_input)

    def _merge(self, rough: _RoughDonor, shift: Array, seconds_away: float) -> AlignedDonor:
        """Move a donor by a `shift` in small pixels, add it where the mosaic is empty, and estimate its error."""
        cells, tiles = self._cells, rough.tiles
        on_rim = tiles.among(self._rim)
        own, is_own, is_known = self._own[on_rim], self._is_own[on_rim], self._is_known[on_rim]
        places = cells.places(rough.output_to_donor, shift * (cells.side / CELL_SMALL_PX)) + rough.wobble
        depth = cells.depth(places) / cells.side
        picture = rough.sampler.in_tiles(tiles, places) * rough.gain + rough.bias
        donor_opacity = opacity(tiles.interpolated(depth))
        is_inside = donor_opacity > 0
        tiles.put(self._picture, np.where(is_inside & ~is_known, _as_uint8(picture), tiles.take(self._picture)))
        self._is_known[on_rim] = is_known | is_inside

        in_both = is_inside & is_own
        overlap = tiles.on_grid(_means(in_both))
        mismatch = tiles.on_grid(_means((own - picture) ** 2 * in_both)) / (overlap + TINY_WEIGHT)
        seam_error = push_pull(mismatch[..., None], overlap, ERROR_COARSE_WEIGHT)[..., 0]
        error = seam_error + NOISE_ERROR + ERROR_PER_SECOND_SQUARED * seconds_away**2
        if not overlap.any():  # Without any overlap with the frame itself, the alignment cannot be checked.
            error += BLUR_ERROR
        agreement = (overlap == 1) / (1 + mismatch / HALF_AGREEMENT_ERROR)
        return AlignedDonor(tiles, picture, donor_opacity, rough.supplies, places, depth, error, agreement)

    def weigh(self, donors: Sequence[AlignedDonor]) -> list[Array]:
        """Each donor's weight in each cell, where the blur has a weight of 1.

        Where a subject has moved, the donors differ. There, all lose weight except those that agree with the mean.
        """
        total, weights = np.zeros_like(self._own), np.full_like(self._own, TINY_WEIGHT)
        for donor in donors:
            on_rim, weight = (
                donor.tiles.among(self._rim),
                donor.tiles.interpolated(_weight(donor.error)) * donor.opacity,
            )
            total[on_rim] += weight * donor.picture
            weights[on_rim] += weight
        mean = total / weights
        errors = [
            donor.error + DISAGREEMENT_FACTOR * _disagreement(donor, mean[donor.tiles.among(self._rim)])
            for donor in donors
        ]
        # A weight must not fall off towards cells that need no donor.
        return [
            _weight(error) * (donor.supplies | ~self._border | (donor.depth <= 0))
            for donor, error in zip(donors, errors, strict=True)
        ]


def _weight(error: Array) -> Array:
    return (BLUR_ERROR / error) ** ERROR_POWER


def _disagreement(donor: AlignedDonor, mean: Array) -> Array:
    """A donor's squared difference from the mean of all, over each cell and its neighbours."""

    def around(samples: Array) -> Array:
        return cv2.blur(donor.tiles.on_grid(_means(samples)), (3, 3))

    return (around((donor.picture - mean) ** 2 * donor.opacity) / (around(donor.opacity) + TINY_WEIGHT)).clip(0)


def _means(samples: Array) -> Array:
    """The mean of each tile. A matrix product is several times as quick as NumPy's mean over such short rows."""
    return samples.astype(np.float32, copy=False) @ np.full(CELL_SMALL_PX**2, CELL_SMALL_PX**-2, np.float32)


def opacity(depth: Array) -> Array:
    """How fully a donor counts, from 0 to 1, at a place that is `depth` cells inside its picture."""
    share = depth / FEATHER_CELLS
    return np.square(share.clip(0, 1, out=share), out=share)


def _exposure(picture: Array, wanted: Array, mask: Array) -> tuple[float, float]:
    """The gain and the bias that give `picture` the mean and the standard deviation of `wanted`, within the mask."""
    mean, deviation = (value.item() for value in cv2.meanStdDev(picture, mask=mask.view(np.uint8)))
    wanted_mean, wanted_deviation = (value.item() for value in cv2.meanStdDev(wanted, mask=mask.view(np.uint8)))
    gain = ((wanted_deviation**2 + NOISE_ERROR) / (deviation**2 + NOISE_ERROR)) ** 0.5
    return gain, wanted_mean - gain * mean


def _as_uint8(picture: Array) -> Array:
    return cv2.convertScaleAbs(cv2.max(picture, 0.0))
