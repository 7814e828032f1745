"""A frame as the analysis receives it, and the reduced size at which it is analysed.

Lengths in the analysis are in working pixels, those of the reduced picture, unless they say otherwise.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from ... import geometry
from ...geometry.orientation import Orientation
from ...geometry.tone import Tone
from ...types import Array

WORK_SIDE_PX = 640  # The long side of the working picture. Finer detail costs time and does not steady it more.
LEAST_SIDE_PX = 48  # This leaves room for a tracking patch and its margins.
MARGIN_PX = 6  # No feature is picked this near to an edge.
CELLS_ALONG = 20  # A square picture has this many cells along its side, which gives about 400 features.
CELL_RANGE_PX = (10, 26)  # The limits of a cell's side. Features any closer would share their tracking patchs.
ALIASING_RATIO = 1.2  # A picture that is reduced by more than this is blurred first.


@dataclass(frozen=True)
class Picture:
    """One frame for `analyze_frames`, `track` or `anchored`.

    Parameters
    ----------
    luma : (height, width) array
        The brightness of the upright picture. For RGB, the green plane will do.
    time : float
        The frame's time in seconds.
    white : float, optional
        The largest sample value, such as 255 or 1023. Floats with a white of 1 may have any exposure.
    cut : bool, optional
        Whether the frame starts a shot. None leaves that to the analysis.
    ignore : 2-D array, optional
        A mask that is non-zero where the picture must not be used. It may have any size, and is stretched over the
        frame.
    colour : (height, width, 3) array, optional
        The upright picture as 8-bit RGB, of any size. Only `track` uses it, and follows a subject better with it.
    """

    luma: Array
    time: float
    white: float = 255
    cut: bool | None = None
    ignore: Array | None = None
    colour: Array | None = None

    def fingerprint(self) -> tuple[int, int]:
        """Checksums of the picture, and of `cut` and `ignore`, as kept in `Motion.fingerprints`."""
        guidance = 0 if self.cut is None else 1 + bool(self.cut)
        if self.ignore is not None:
            guidance = zlib.crc32(np.packbits(self.ignore != 0).data, guidance)
        return zlib.crc32(np.ascontiguousarray(self.luma[::5, ::5]).data), guidance


@dataclass(frozen=True)
class WorkingGrid:
    """The working picture's geometry, which all frames of a clip share. Square cells tile it, to spread features."""

    source_size: tuple[int, int]
    size: tuple[int, int]
    cell: int
    pixel_aspect: float = 1.0

    @classmethod
    def of(cls, picture: Picture, pixel_aspect: float = 1.0) -> Self:
        height, width = picture.luma.shape
        scale = min(1.0, WORK_SIDE_PX / max(width, height))
        size = max(round(width * scale), LEAST_SIDE_PX), max(round(height * scale), LEAST_SIDE_PX)
        even_cell = 2 * round(np.sqrt(size[0] * size[1]) / CELLS_ALONG / 2)
        return cls((width, height), size, int(np.clip(even_cell, *CELL_RANGE_PX)), pixel_aspect)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of cells."""
        return (self.size[1] - 2 * MARGIN_PX) // self.cell, (self.size[0] - 2 * MARGIN_PX) // self.cell

    @property
    def cell_count(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def origin(self) -> Array:
        """The first cell's top-left pixel."""
        return (np.array(self.size) - np.array(self.shape[::-1]) * self.cell) // 4 * 2

    @cached_property
    def all_usable(self) -> Array:
        """A mask of ones at the working size. Frames share it, so it must not be changed."""
        return np.ones(self.size[::-1], np.uint8)

    @cached_property
    def to_unit(self) -> Array:
        """The matrix from working pixels to unit coordinates, in which the long side runs from -1 to 1."""
        source_to_unit, _ = geometry.pixels_to_unit((0, 0, *self.source_size), self.pixel_aspect)
        return source_to_unit @ geometry.resizing(self.size, self.source_size)

    @cached_property
    def half_size(self) -> Array:
        """Half of the picture's width and height, in unit coordinates."""
        return self.to_unit.diagonal()[:2] * self.size / 2

    @cached_property
    def pixel(self) -> float:
        """The length of a working pixel in unit coordinates."""
        return float(self.to_unit.diagonal()[:2].max())

    def in_pixels(self, homographies: Array) -> Array:
        """Homographies of unit coordinates, as they act on working pixels."""
        return self._from_unit @ homographies @ self.to_unit

    @cached_property
    def _from_unit(self) -> Array:
        return np.linalg.inv(self.to_unit)


def shrink(luma: Array, white: float, size: tuple[int, int]) -> Array:
    """An 8-bit copy of this size. Halving and then interpolating is three times as fast as one area resize."""
    orientation = Orientation.of(luma)
    image, (width, height) = orientation.stored(luma), orientation.swap(size)
    if image.dtype not in (np.uint8, np.uint16):
        image = np.nan_to_num(image.astype(np.float32))
    while image.shape[1] >= 2 * width and image.shape[0] >= 2 * height:
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2), interpolation=cv2.INTER_AREA)
    if image.shape[1] > ALIASING_RATIO * width:
        image = cv2.GaussianBlur(image, (3, 3), 0)
    image = cv2.resize(image, (width, height), interpolation=cv2.INTER_LINEAR)
    return np.ascontiguousarray(orientation.upright(Tone.of(luma, white).bytes(image)))


def eigenvalue_gap(xx: Array, xy: Array, yy: Array) -> Array:
    """The difference between the two eigenvalues of each structure tensor.

    `cv2.magnitude` is not used, since its rounding depends on where the arrays lie in memory.
    """
    gap, twice_xy = xx - yy, 2 * xy
    gap *= gap  # New arrays would take longer than the arithmetic.
    gap += np.square(twice_xy, out=twice_xy)
    return np.sqrt(gap, out=gap)
