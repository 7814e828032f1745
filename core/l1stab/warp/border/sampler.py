"""Looking up a plane's values at any places: in the plane itself, or in a small copy of it."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import groupby

import cv2
import numpy as np

from ... import geometry
from ...geometry.orientation import Orientation
from ...geometry.tone import Tone
from ...types import Array
from .tiles import Tiles

MAX_OVERSAMPLING = 1.5  # A small copy may stay this many times finer than was asked, since it is only ever halved.
MOST_REMAP_SIDE = 32766  # OpenCV refuses a longer row of places. A tile of a very large picture has more.
EDGE_GAP_SAMPLES = 0.001  # A place this far before the last sample still has a neighbour on each side.


@cache
def _to_image(orientation: Orientation, size: tuple[int, int], reduced: tuple[int, int]) -> Array:
    """The matrix from an upright array's samples to those of its stored image, resized from `size` to `reduced`."""
    return geometry.resizing(size, reduced) @ np.linalg.inv(orientation.to_upright(size))


class Sampler:
    """Interpolates an upright array, which it holds in memory order. Places are (rows, columns, 2) arrays."""

    def __init__(
        self, array: Array, to_samples: Array | None = None, spacing: float = 1.0, tone: Tone | None = None
    ) -> None:
        """Halve the array until its samples are about `spacing` of the original ones apart.

        `to_samples` is the matrix from places to the original samples. Without it, places are in those samples.
        With a `tone`, the values are its 8-bit levels.
        """
        orientation = Orientation.of(array)
        image = orientation.stored(array)
        if image.dtype == np.float16:  # OpenCV does not take half floats.
            image = image.astype(np.float32)
        size = image.shape[::-1]
        while MAX_OVERSAMPLING * max(size) / max(image.shape) < spacing and min(image.shape) > 1:
            image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2))
        self._image = tone.bytes(image) if tone else image
        to_image = _to_image(orientation, size, image.shape[::-1])
        self._to_image = (to_image if to_samples is None else to_image @ to_samples)[:2]

    def _lookup(self, places: Array) -> Array:
        """The same places in the image that is held."""
        return cv2.transform(places, self._to_image)

    def at(self, places: Array) -> Array:
        """The (rows, columns) bilinear values at these places."""
        return self._remap(self._lookup(places), None, cv2.INTER_LINEAR, cv2.BORDER_REPLICATE)

    def enlarged(self, places: Array, factor: int) -> Array:
        """The same in the image's own type, on a grid that is so many times as fine as that of the places."""
        lookup = cv2.resize(self._lookup(places), None, fx=factor, fy=factor)
        return cv2.remap(self._image, lookup, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)

    def in_tiles(self, tiles: Tiles, places: Array) -> Array:
        """The (tiles, samples) values, given the places of the cells' centres."""
        return next(self.all_in_tiles([self], tiles, places))

    @staticmethod
    def all_in_tiles(samplers: Iterable["Sampler"], tiles: Tiles, places: Array) -> Iterator[Array]:
        """The same for each sampler. Those whose images are laid out alike share the work of finding the samples."""
        for _, alike in groupby(samplers, lambda one: (one._image.shape, one._to_image.tobytes())):
            first, *rest = alike
            lookup = first._lookup(places)
            x, y = tiles.interpolated(lookup[..., 0]), tiles.interpolated(lookup[..., 1])
            for along, side in zip((y, x), first._image.shape, strict=True):
                along.clip(0, side - 1 - EDGE_GAP_SAMPLES, out=along)  # OpenCV takes twice as long beyond the edge.
            yield from (one._remap(x, y, cv2.INTER_LINEAR, cv2.BORDER_REPLICATE) for one in (first, *rest))

    def mirrored(self, tiles: Tiles, places: Array) -> Array:
        """As `in_tiles`, with the image reflected at its edges. It is bicubic, which a mean of donors need not be."""
        lookup = self._lookup(places)
        x, y = tiles.interpolated(lookup[..., 0]), tiles.interpolated(lookup[..., 1])
        return self._remap(x, y, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)

    def _remap(self, first: Array, second: Array | None, interpolation: int, edge: int) -> Array:
        if second is not None and first.shape[1] > MOST_REMAP_SIDE:
            halves = zip(np.array_split(first, 2, axis=1), np.array_split(second, 2, axis=1), strict=True)
            return np.hstack([self._remap(x, y, interpolation, edge) for x, y in halves])
        values = cv2.remap(self._image, first, second, interpolation, None, edge)
        if values.dtype.kind == "f":  # One NaN or infinity would spread through every mean.
            values[~np.isfinite(values)] = 0
        return values.astype(np.float32, copy=False)
