"""Painting the part of an output that lies beyond its source. Only the cells along its sides are touched."""

from collections.abc import Mapping, Sequence
from functools import cache

import cv2
import numpy as np

from ... import geometry
from ...geometry.orientation import Orientation
from ...records.plan import Plan
from ...types import Array
from ..antialiasing import LowPass
from ..planes import Plane, bar_sizes, luma_to_samples, without_bars
from .cells import CORNER_CELLS, Cells, cell_lock, dilated, push_pull
from .donors import DEPTH, Donor, prepare_donors
from .mixing import BLEND_CELLS, DonorMix, blend_px
from .sampler import Sampler
from .tiles import Tiles

BLUR_PARTS_PER_CELL = 2  # The blur has this many values along a cell's side, which sets its finest detail.
BLUR_COARSE_WEIGHT = 0.04  # Push-pull gives coarser levels little weight, so the blur starts from the edge's colours.


def fill_border(plan: Plan, index: int, planes: Sequence[Plane], others: Mapping[int, Sequence[Array]]) -> None:
    """Paint the border of frame `index`. The planes' targets must hold its own picture, with the edges repeated."""
    with cell_lock:
        cells = Cells(plan, index)
        places = cells.places(plan.output_to_source[index])
        places += cells.wobble(index, places)
        border = cells.in_picture & (cells.depth(places) < (CORNER_CELLS + BLEND_CELLS) * cells.side)
        # That is a bound from the cells' centres. Only the cells that do reach the blend are worked on at full size.
        near = Tiles(border, (1, 1))
        least_depths = cells.depth_at(*(near.at_knots(places[..., axis]) for axis in range(2))).min(axis=1)
        painted = near.only(least_depths < blend_px(cells.side))
        if not len(painted):
            return
        low_pass = LowPass.of(plan, index)
        painters = [_Painter(cells, places, painted.marked, plane, low_pass) for plane in planes]
    if plan.border == "frames":
        donors = prepare_donors(plan, index, cells, places, border, planes, others)
        for number, painter in enumerate(painters):
            painter.mix(donors, number)
    elif plan.border == "mirror":
        for painter in painters:
            painter.mirror()
    else:
        for painter in painters:
            painter.blacken()


class _Painter:
    """Paints one plane's border."""

    def __init__(self, cells: Cells, places: Array, border: Array, plane: Plane, low_pass: LowPass | None) -> None:
        self._cells, self._places, self._plane, self._low_pass = cells, places, plane, low_pass
        self._tiles = Tiles(border, (int(cells.side // plane.step[0]), int(cells.side // plane.step[1])))
        bars, self._unsound = bar_sizes(plane, cells.area), bar_sizes(plane, cells.sound)
        self._target = without_bars(plane.target, *bars)
        # Tiles assume that each sample lies in the middle of the luma pixels that it covers. This corrects for its real
        # siting.
        first_luma = np.multiply(bars[0], plane.step)
        middle = cells.area[:2] + np.subtract(plane.step, 1) / 2
        siting = first_luma + (plane.target_offset or plane.offset) - middle
        first_sound = np.multiply(self._unsound[0], plane.step)
        self._to_samples = luma_to_samples(plane) @ geometry.scale_and_shift((1, 1), siting - first_sound)

    def _sampler(self, source: Array, donor: Donor | None = None) -> Sampler:
        """A sampler of the frame's own plane, or of a donor's."""
        picture = without_bars(source, *self._unsound)
        if self._low_pass is None:
            return Sampler(picture, self._to_samples)
        # A mirror image may show any part of the frame, but a donor need only be filtered where it is used.
        used = donor.fields[dilated(donor.contributes), :DEPTH] if donor else self._places.reshape(-1, 2)
        orientation = Orientation.of(picture)
        image = orientation.stored(picture)
        to_image = np.linalg.inv(orientation.to_upright(image.shape[::-1])) @ self._to_samples
        margin = 0.0 if donor else np.inf
        part, to_part = self._low_pass.filtered(image, orientation.transpose, geometry.apply(to_image, used), margin)
        return Sampler(part, to_part @ to_image)

    def _own_depth(self) -> Array:
        """(tiles, samples) How many pixels inside the frame's own picture each sample lies."""
        return self._cells.depth_at(*(self._tiles.interpolated(self._places[..., axis]) for axis in range(2)))

    def blacken(self) -> None:
        depth = self._own_depth()
        own = (depth / min(self._plane.step) + 0.5).clip(0, 1)  # The edge is antialiased, or it would crawl.
        values = own * self._tiles.read(self._target) + (1 - own) * self._plane.black
        self._tiles.write(self._target, values, self._plane.white)

    def mirror(self) -> None:
        is_own = self._own_depth() >= 0
        mirrored = self._sampler(self._plane.source).in_tiles(self._tiles, self._places, mirrored=True)
        self._tiles.write(self._target, np.where(is_own, self._tiles.read(self._target), mirrored), self._plane.white)

    def mix(self, donors: Sequence[Donor], number: int) -> None:
        """Mix in the donors, and a blur where they are weak. `number` is this plane's index among theirs."""
        mean = DonorMix(self._tiles, self._cells.side)
        for donor in donors:
            mean.add(donor, number, self._sampler(donor.sources[number], donor))
        tiles, share = mean.paint(self._target, self._own_depth(), self._plane.white)
        if len(tiles):
            self._blur(tiles, share)

    def _blur(self, tiles: Tiles, share: Array) -> None:
        """Mix in a blur by this (tiles, samples) share. Push-pull extends it from the samples that need none."""
        width, height = tiles.size
        # The middle sample of each part of a cell stands for it.
        down, across = (
            (np.arange(BLUR_PARTS_PER_CELL) * 2 + 1) * side // (2 * BLUR_PARTS_PER_CELL) for side in (height, width)
        )
        certainty = 1 - share.reshape(-1, height, width)[:, down[:, None], across]
        weights = (
            self._cells.in_picture.astype(np.float32).repeat(BLUR_PARTS_PER_CELL, 0).repeat(BLUR_PARTS_PER_CELL, 1)
        )
        Tiles(tiles.marked, (BLUR_PARTS_PER_CELL, BLUR_PARTS_PER_CELL)).put(weights, certainty**2)

        part = np.divide(tiles.size, BLUR_PARTS_PER_CELL)
        parts_to_samples = geometry.scale_and_shift(part, part / 2 - 0.5 - tiles.size)
        coarse = Sampler(self._target, parts_to_samples, part.min()).at(_grid_coordinates(weights.shape))
        smooth = np.ascontiguousarray(push_pull(coarse[..., None], weights, BLUR_COARSE_WEIGHT)[..., 0])
        cells_to_parts = geometry.resizing((1, 1), (BLUR_PARTS_PER_CELL, BLUR_PARTS_PER_CELL))
        blurred = Sampler(smooth, cells_to_parts).in_tiles(tiles, _grid_coordinates(self._cells.shape))
        values = tiles.read(self._target)
        tiles.write(self._target, values + share * (blurred - values), self._plane.white)


@cache
def _grid_coordinates(shape: tuple[int, int]) -> Array:
    """The (rows, columns, 2) array in which each entry is its own column and row."""
    return cv2.merge(list(np.indices(shape, np.float32)[::-1]))
