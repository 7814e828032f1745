"""Fitting donors to a frame, on small pictures of its first plane, and judging how far each can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...types import Array
from .cells import CORNER, FAINT, WHOLE, Cells, grown, spread
from .flow import DETAIL, find_shift
from .sampler import Sampler
from .tiles import Tiles

LEVELS = 255.0  # of the small pictures. Errors are in these levels, squared
OVERLAP = 0.6  # the share of a cell that both pictures must hold
MOST_TO_A_CELL = 4  # donors to a cell: more cost time, and average away little more of the noise
NEAR = 2  # cells from the border within which a donor is aligned: the rest of the picture says little about it
SECOND_HAND = 0.6  # the trust in what earlier donors showed, against the frame's own pixels
NOISE = 20.0  # the error that even a perfect donor has
AGEING = 630.0  # the error that it gains in a second, going with the square of the time
DISSENT = 3.0  # what its difference from the other donors adds: of three that differ, each is a third from their mean
SOFT_ERROR = 400.0  # that of the soft continuation: a donor that is worse fades into it
SHARPNESS = 1.5  # the power of the error by which weights fall, so that a ghost does not show through a good donor
ERROR_LEAN = 0.1  # on the wider neighbourhood, as a donor's error is carried out from the seam
UNLIKE = 50.0  # the error at which a cell counts half in matching the exposure
FEATHER = 1 / 6  # cells over which a donor fades in from its own edge


@dataclass(frozen=True)
class Fit:
    """A donor as it lies under the output."""

    tiles: Tiles  # the cells that it supplies, and those around
    picture: Array  # (tiles, samples), matched in exposure
    presence: Array  # (tiles, samples)
    # The rest have a value to a cell.
    supplies: Array
    places: Array  # in the donor
    depth: Array  # of those in its picture, in cells
    error: Array  # expected, from the seam and the donor's age
    agreement: Array  # from 0 to 1: where it shows what the frame itself does


class Canvas:
    """The output's rim in small: the frame's own picture, and beyond it what donors have shown so far.

    Each donor is aligned with all of that, so the further ones are held in place well beyond the frame's edge.
    """

    def __init__(self, cells: Cells, own: Sampler, places: Array, border: Array, white: float) -> None:
        self._cells, self._border, self._to_levels = cells, border, LEVELS / float(white)
        self._rim = rim = self._around(border)
        self._own = own.in_tiles(rim, places) * self._to_levels
        self._is_real = rim.interpolated(cells.depth(places)) > 0
        self._is_known = self._is_real.copy()
        self._trust = SECOND_HAND + (1 - SECOND_HAND) * self._is_real.mean(axis=1)
        whole = cv2.resize(places, None, fx=DETAIL, fy=DETAIL)  # the tracker also looks past the rim
        self._picture = _bytes(own.at(whole) * self._to_levels)
        self._donors = np.zeros(cells.shape, int)  # that hold all of each cell

    def _around(self, marked: Array) -> Tiles:
        """The cells within which to align, and one more for the tracker's window."""
        return Tiles(grown(marked, NEAR + 1) & self._cells.in_picture, (DETAIL, DETAIL))

    def add(self, number: int, output_to_donor: Array, donor: Sampler, seconds_away: float) -> Fit | None:
        """None if it has nothing for the border."""
        cells = self._cells
        places = cells.places(output_to_donor)
        wobble = cells.wobble(number, places)
        depth = cells.depth(places + wobble) / cells.side
        supplies = self._border & (depth > -CORNER) & (self._donors < MOST_TO_A_CELL)
        if not supplies.any():
            return None
        self._donors += supplies & (depth > WHOLE)
        tiles = self._around(supplies)
        on_rim = tiles.among(self._rim)
        own, is_real, is_known = self._own[on_rim], self._is_real[on_rim], self._is_known[on_rim]
        shown = tiles.take(self._picture)

        # Each picture is completed from the other, or the tracker would hold on to their edges.
        picture, is_inside = donor.in_tiles(tiles, places + wobble), tiles.interpolated(depth) > 0
        gain, lift = _exposure(picture * self._to_levels, own, is_inside & is_real)
        gain *= self._to_levels
        picture = _bytes(picture * gain + lift)
        fixed, moving = self._picture.copy(), self._picture.copy()
        tiles.put(fixed, np.where(is_known, shown, picture))
        tiles.put(moving, np.where(is_inside, picture, shown))
        trust = tiles.on_grid(self._trust[on_rim] * (_means(is_inside & is_known) >= OVERLAP))
        shift = find_shift(fixed, moving, trust * grown(supplies, NEAR)) * (cells.side / DETAIL)

        places = cells.places(output_to_donor, shift) + wobble
        depth = cells.depth(places) / cells.side
        picture, reach = donor.in_tiles(tiles, places) * gain + lift, presence(tiles.interpolated(depth))
        is_inside = reach > 0
        tiles.put(self._picture, np.where(is_inside & ~is_known, _bytes(picture), shown))
        self._is_known[on_rim] = is_known | is_inside

        in_both = is_inside & is_real
        overlap = tiles.on_grid(_means(in_both))
        mismatch = tiles.on_grid(_means((own - picture) ** 2 * in_both)) / (overlap + FAINT)
        error = spread(mismatch[..., None], overlap, ERROR_LEAN)[..., 0] + NOISE + AGEING * seconds_away**2
        if not overlap.any():  # nothing vouches for it
            error += SOFT_ERROR
        return Fit(tiles, picture, reach, supplies, places, depth, error, (overlap == 1) / (1 + mismatch / UNLIKE))

    def weigh(self, fits: Sequence[Fit]) -> list[Array]:
        """Each donor's weight in each cell, against 1 for the soft continuation.

        A subject that has moved shows as donors that differ, and so all fade there but those that agree.
        """
        total, weights = np.zeros_like(self._own), np.full_like(self._own, FAINT)
        for fit in fits:
            on_rim, weight = fit.tiles.among(self._rim), fit.tiles.interpolated(_weight(fit.error)) * fit.presence
            total[on_rim] += weight * fit.picture
            weights[on_rim] += weight
        mean = total / weights
        errors = [fit.error + DISSENT * _dissent(fit, mean[fit.tiles.among(self._rim)]) for fit in fits]
        # A weight must not fall off towards cells that need no donor.
        return [
            _weight(error) * (fit.supplies | ~self._border | (fit.depth <= 0))
            for fit, error in zip(fits, errors, strict=True)
        ]


def _weight(error: Array) -> Array:
    return (SOFT_ERROR / error) ** SHARPNESS


def _dissent(fit: Fit, mean: Array) -> Array:
    """A donor's squared difference from the mean of all, over each cell and its neighbours."""

    def around(samples: Array) -> Array:
        return cv2.blur(fit.tiles.on_grid(_means(samples)), (3, 3))

    return (around((fit.picture - mean) ** 2 * fit.presence) / (around(fit.presence) + FAINT)).clip(0)


def _means(samples: Array) -> Array:
    """Of each tile. A product is several times as quick as NumPy's mean over such short rows."""
    return samples.astype(np.float32, copy=False) @ np.full(DETAIL**2, DETAIL**-2, np.float32)


def presence(depth: Array) -> Array:
    """From 0 to 1: how fully a donor counts, this many cells inside its picture."""
    return (depth / FEATHER).clip(0, 1) ** 2


def _exposure(picture: Array, wanted: Array, mask: Array) -> tuple[float, float]:
    """The gain and the lift that give a picture the other's mean and spread, within the mask."""
    mean, deviation = (value.item() for value in cv2.meanStdDev(picture, mask=mask.view(np.uint8)))
    wanted_mean, wanted_deviation = (value.item() for value in cv2.meanStdDev(wanted, mask=mask.view(np.uint8)))
    gain = ((wanted_deviation**2 + NOISE) / (deviation**2 + NOISE)) ** 0.5
    return gain, wanted_mean - gain * mean


def _bytes(picture: Array) -> Array:
    return cv2.convertScaleAbs(cv2.max(picture, 0.0))
