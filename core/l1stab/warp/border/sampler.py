"""Looking up a plane's values at any places: in the plane itself, or in a small copy of it."""

from functools import cache

import cv2
import numpy as np

from ... import geometry
from ...geometry.orientation import Orientation
from ...types import Array
from .tiles import Tiles

FINER = 1.5  # how much finer than asked a small copy may stay, since it is only ever halved


@cache
def _to_image(orientation: Orientation, size: tuple[int, int], reduced: tuple[int, int]) -> Array:
    return geometry.resizing(size, reduced) @ np.linalg.inv(orientation.to_upright(size))


class Sampler:
    """An upright array, held in the order of its memory. Places are (rows, columns, 2) arrays."""

    def __init__(self, array: Array, to_samples: Array | None = None, pitch: float = 1.0) -> None:
        """`to_samples` takes places to the array's samples. It is halved until its own are about `pitch` apart."""
        orientation = Orientation.of(array)
        image = orientation.stored(array)
        if image.dtype == np.float16:  # which OpenCV does not take
            image = image.astype(np.float32)
        size = image.shape[::-1]
        while FINER * max(size) / max(image.shape) < pitch and min(image.shape) > 1:
            image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2))
        self.image = image
        to_image = _to_image(orientation, size, image.shape[::-1])
        self._to_image = (to_image if to_samples is None else to_image @ to_samples)[:2]

    def lookup(self, places: Array) -> Array:
        """The same places in `image`."""
        return cv2.transform(places, self._to_image)

    def at(self, places: Array) -> Array:
        return self._remap(self.lookup(places), None, cv2.INTER_LINEAR, cv2.BORDER_REPLICATE)

    def in_tiles(self, tiles: Tiles, places: Array, mirrored: bool = False) -> Array:
        """(tiles, samples), from the places of the cells' centres. A mean of several donors needs only bilinear."""
        lookup = self.lookup(places)
        x, y = tiles.interpolated(lookup[..., 0]), tiles.interpolated(lookup[..., 1])
        if mirrored:
            return self._remap(x, y, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)
        return self._remap(x, y, cv2.INTER_LINEAR, cv2.BORDER_REPLICATE)

    def _remap(self, first: Array, second: Array | None, interpolation: int, edge: int) -> Array:
        values = cv2.remap(self.image, first, second, interpolation, None, edge)
        if values.dtype.kind == "f":  # one bad sample would spread through every mean
            return np.nan_to_num(values, copy=False, posinf=0, neginf=0)
        return values.astype(np.float32)
