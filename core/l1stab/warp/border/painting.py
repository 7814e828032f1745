"""Painting the part of an output that lies beyond its source. Only the cells along its sides are touched."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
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

LONG_CALL_SAMPLES = 50_000  # A pass over fewer samples is over before another thread could make use of the GIL.
BLUR_PARTS_PER_CELL = 2  # The blur has this many values along a cell's side, which sets its finest detail.
BLUR_SAMPLES_PER_PART = 4  # Each of those is the mean of about this many samples along a side. The rest are skipped.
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
        painters = [_Painter(cells, places, painted.marked, alike, low_pass) for alike in _laid_out_alike(planes)]
    if plan.border == "frames":
        donors = prepare_donors(plan, index, cells, places, border, planes, others)
        for painter in painters:
            with cell_lock if painter.sample_count < LONG_CALL_SAMPLES else nullcontext():
                painter.mix(donors)
    elif plan.border == "mirror":
        for painter in painters:
            painter.mirror()
    else:
        for painter in painters:
            painter.blacken()


def _laid_out_alike(planes: Sequence[Plane]) -> list[dict[int, Plane]]:
    """The planes by their indices, in groups that differ only in their values, as two planes of chroma do."""
    groups: dict[tuple[object, ...], dict[int, Plane]] = {}
    for number, plane in enumerate(planes):
        siting = *plane.step, *plane.offset, *(plane.target_offset or plane.offset)
        layout = *siting, plane.source.shape, plane.white
        groups.setdefault(layout, {})[number] = plane
    return list(groups.values())


class _Painter:
    """Paints the borders of planes that are laid out alike."""

    def __init__(
        self, cells: Cells, places: Array, border: Array, planes: dict[int, Plane], low_pass: LowPass | None
    ) -> None:
        plane = next(iter(planes.values()))
        self._cells, self._places, self._planes, self._low_pass, self._white = (
            cells,
            places,
            planes,
            low_pass,
            plane.white,
        )
        self._tiles = Tiles(border, (int(cells.side // plane.step[0]), int(cells.side // plane.step[1])))
        self.sample_count = len(self._tiles) * self._tiles.size[0] * self._tiles.size[1]
        bars, self._spoiled = bar_sizes(plane, cells.area), bar_sizes(plane, cells.intact)
        self._targets = [without_bars(one.target, *bars) for one in planes.values()]
        # Tiles assume that each sample lies in the middle of the luma pixels that it covers. This corrects for its real
        # siting.
        first_luma = np.multiply(bars[0], plane.step)
        middle = cells.area[:2] + np.subtract(plane.step, 1) / 2
        siting = first_luma + (plane.target_offset or plane.offset) - middle
        first_intact = np.multiply(self._spoiled[0], plane.step)
        self._to_samples = luma_to_samples(plane) @ geometry.scale_and_shift((1, 1), siting - first_intact)

    def _sampler(self, source: Array, donor: Donor | None = None) -> Sampler:
        """A sampler of the frame's own plane, or of a donor's."""
        picture = without_bars(source, *self._spoiled)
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
        for plane, target in zip(self._planes.values(), self._targets, strict=True):
            own = (depth / min(plane.step) + 0.5).clip(0, 1)  # The edge is antialiased, or it would crawl.
            self._tiles.write(target, own * self._tiles.read(target) + (1 - own) * plane.black, self._white)

    def mirror(self) -> None:
        is_own = self._own_depth() >= 0
        for plane, target in zip(self._planes.values(), self._targets, strict=True):
            mirrored = self._sampler(plane.source).mirrored(self._tiles, self._places)
            self._tiles.write(target, np.where(is_own, self._tiles.read(target), mirrored), self._white)

    def mix(self, donors: Sequence[Donor]) -> None:
        """Mix in the donors, and a blur where they are weak."""
        mean = DonorMix(self._tiles, self._cells.side, len(self._planes))
        for donor in donors:
            mean.add(donor, {number: self._sampler(donor.sources[number], donor) for number in self._planes})
        tiles, share = mean.paint(self._targets, self._own_depth(), self._white)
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
        skip = max(int(part.min()) // BLUR_SAMPLES_PER_PART, 1)
        parts_to_samples = geometry.scale_and_shift(part / skip, (part / 2 - 0.5 - tiles.size - skip // 2) / skip)
        fewer = (np.ascontiguousarray(target[skip // 2 :: skip, skip // 2 :: skip]) for target in self._targets)
        grid = _grid_coordinates(weights.shape)
        coarse = np.dstack([Sampler(image, parts_to_samples, part.min() / skip).at(grid) for image in fewer])
        cells_to_parts = geometry.resizing((1, 1), (BLUR_PARTS_PER_CELL, BLUR_PARTS_PER_CELL))
        smooth = np.moveaxis(push_pull(coarse, weights, BLUR_COARSE_WEIGHT), 2, 0).copy()
        samplers = [Sampler(image, cells_to_parts) for image in smooth]
        blurs = Sampler.all_in_tiles(samplers, tiles, _grid_coordinates(self._cells.shape))
        for blurred, target in zip(blurs, self._targets, strict=True):
            values = tiles.read(target)
            tiles.write(target, values + share * (blurred - values), self._white)


@cache
def _grid_coordinates(shape: tuple[int, int]) -> Array:
    """The (rows, columns, 2) array in which each entry is its own column and row."""
    return cv2.merge(list(np.indices(shape, np.float32)[::-1]))
