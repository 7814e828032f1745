"""Painting the part of an output that lies beyond its source. Only the cells along its sides are touched."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import cv2
import numpy as np

from ... import geometry
from ...records.plan import Plan
from ...types import Array
from .. import compiled
from ..planes import Plane, bars, inside
from .cells import CORNER, Cells, spread
from .donors import Donor, lend
from .mixing import BLEND, Mix, mix, own_depth
from .sampler import Sampler
from .tiles import Tiles
from .turns import turn

BLUR_PARTS = 2  # along a cell: the finest detail of the soft continuation
BLUR_LEAN = 0.04  # on the wider neighbourhood: little, so that the blur starts from the colours at the edge


def fill_border(plan: Plan, index: int, planes: Sequence[Plane], others: Mapping[int, Sequence[Array]]) -> None:
    """The planes' targets must hold the frame's own picture, with its edges repeated."""
    with turn:
        cells = Cells(plan, index)
        places = cells.places(plan.output_to_source[index])
        places += cells.wobble(index, places)
        border = cells.in_picture & (cells.depth(places) < (CORNER + BLEND) * cells.side)
        if not border.any():
            return
        painters = [_Painter(cells, places, border, plane) for plane in planes]
        if plan.border == "frames":
            donors = lend(plan, index, cells, places, border, planes, others)
            mixes = [painter.prepare_mix(donors, number) for number, painter in enumerate(painters)]
    if plan.border == "frames":
        for painter, mix_in in zip(painters, mixes, strict=True):
            painter.blur(mix_in())
    elif plan.border == "mirror":
        for painter in painters:
            painter.mirror()
    else:
        for painter in painters:
            painter.blacken()


def _compiled_mix(job: Mix) -> Callable[[], Array] | None:
    from .kernel import prepare

    return prepare(job)


class _Painter:
    """One plane's border."""

    def __init__(self, cells: Cells, places: Array, border: Array, plane: Plane) -> None:
        self._cells, self._places, self._plane = cells, places, plane
        self._tiles = Tiles(border, (int(cells.side // plane.step[0]), int(cells.side // plane.step[1])))
        self._bars = bars(plane, cells.area)
        self._target = inside(plane.target, *self._bars)
        # A tile's samples lie in the middle of the luma that they cover, which need not be where they are sited.
        first_luma = np.multiply(self._bars[0], plane.step)
        middle = cells.area[:2] + np.subtract(plane.step, 1) / 2
        siting = first_luma + (plane.target_offset or plane.offset) - middle
        self._to_samples = plane._to_samples() @ geometry.scale_and_shift((1, 1), siting - first_luma)

    def _sampler(self, source: Array) -> Sampler:
        return Sampler(inside(source, *self._bars), self._to_samples)

    def blacken(self) -> None:
        depth = own_depth(self._cells, self._tiles, self._places)
        own = (depth / min(self._plane.step) + 0.5).clip(0, 1)  # a hard edge would crawl
        values = own * self._tiles.read(self._target) + (1 - own) * self._plane.black
        self._tiles.write(self._target, values, self._plane.white)

    def mirror(self) -> None:
        is_real = own_depth(self._cells, self._tiles, self._places) >= 0
        mirrored = self._sampler(self._plane.source).in_tiles(self._tiles, self._places, mirrored=True)
        self._tiles.write(self._target, np.where(is_real, self._tiles.read(self._target), mirrored), self._plane.white)

    def prepare_mix(self, donors: Sequence[Donor], number: int) -> Callable[[], Array]:
        """The call that mixes the donors in. `number` is this plane's among theirs."""
        sources = [self._sampler(donor.sources[number]) for donor in donors]
        job = Mix(self._cells, self._places, self._tiles, self._target, self._plane.white, donors, number, sources)
        quick = compiled.attempt(lambda kernel: _compiled_mix(job))

        def run() -> Array:
            share = compiled.attempt(lambda kernel: quick()) if quick else None
            return mix(job) if share is None else share

        return run

    def blur(self, share: Array) -> None:
        """Give this (tiles, samples) share to the picture as it stands, carried smoothly over from where it is sure."""
        is_doubtful = share.max(axis=1) > 0
        if not is_doubtful.any():
            return
        tiles, share = Tiles(self._tiles.on_grid(is_doubtful) > 0, self._tiles.size), share[is_doubtful]
        width, height = tiles.size
        # The middle sample of each part of a cell stands for it.
        down, across = ((np.arange(BLUR_PARTS) * 2 + 1) * side // (2 * BLUR_PARTS) for side in (height, width))
        sureness = 1 - share.reshape(-1, height, width)[:, down[:, None], across]
        weights = self._cells.in_picture.astype(np.float32).repeat(BLUR_PARTS, 0).repeat(BLUR_PARTS, 1)
        Tiles(tiles.marked, (BLUR_PARTS, BLUR_PARTS)).put(weights, sureness**2)

        part = np.divide(tiles.size, BLUR_PARTS)
        parts_to_samples = geometry.scale_and_shift(part, part / 2 - 0.5 - tiles.size)
        coarse = Sampler(self._target, parts_to_samples, part.min()).at(_numbered(weights.shape))
        smooth = np.ascontiguousarray(spread(coarse[..., None], weights, BLUR_LEAN)[..., 0])
        cells_to_parts = geometry.resizing((1, 1), (BLUR_PARTS, BLUR_PARTS))
        blurred = Sampler(smooth, cells_to_parts).in_tiles(tiles, _numbered(self._cells.shape))
        values = tiles.read(self._target)
        tiles.write(self._target, values + share * (blurred - values), self._plane.white)


@cache
def _numbered(shape: tuple[int, int]) -> Array:
    """(rows, columns, 2): each one's own column and row."""
    return cv2.merge(list(np.indices(shape, np.float32)[::-1]))
