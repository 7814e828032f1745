"""A frame as the analysis receives it, and as it prepares it for tracking."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from .. import geometry
from ..hints import Array
from ..orientation import Orientation
from . import bars, blur

WORK_SIDE, LEAST_SIDE = 640, 48
COARSE = 4  # the first stage of tracking works on pictures this much smaller
MARGIN = 6  # no feature is picked this near an edge or an ignored region
FLAT = 0.6  # mean local contrast, in 8-bit levels, below which a patch has nothing to track
FAINT = 6.0  # contrast in the fine image, whose mean is 16, at which encoders begin to drag whole blocks about


@dataclass(frozen=True)
class Picture:
    """One frame for `analyze_frames`.

    luma    (height, width), upright; for RGB, the green plane will do
    time    seconds
    white   the largest sample value: 255, 1023, 1.0 and so on
    cut     whether the frame starts a shot; None leaves that to the analysis
    ignore  non-zero where the picture must not be used; any size, stretched over the frame
    """

    luma: Array
    time: float
    white: float = 255
    cut: bool | None = None
    ignore: Array | None = None

    def fingerprint(self) -> tuple[int, int]:
        """Checksums of the picture, and of `cut` and `ignore`, as kept in `Motion.fingerprints`."""
        guidance = 0 if self.cut is None else 1 + bool(self.cut)
        if self.ignore is not None:
            guidance = zlib.crc32(np.packbits(self.ignore != 0).data, guidance)
        return zlib.crc32(np.ascontiguousarray(self.luma[::5, ::5]).data), guidance


@dataclass(frozen=True)
class Layout:
    """The working picture's geometry, which all frames of a clip share. It is tiled by cells of one feature each."""

    source_size: tuple[int, int]
    size: tuple[int, int]
    cell: int

    @classmethod
    def of(cls, picture: Picture) -> "Layout":
        height, width = picture.luma.shape
        scale = min(1.0, WORK_SIDE / max(width, height))
        size = max(round(width * scale), LEAST_SIDE), max(round(height * scale), LEAST_SIDE)
        return cls((width, height), size, 2 * int(np.clip(round(np.sqrt(size[0] * size[1]) / 40), 5, 13)))

    @cached_property
    def grid(self) -> tuple[int, int]:
        """(rows, columns) of cells."""
        return (self.size[1] - 2 * MARGIN) // self.cell, (self.size[0] - 2 * MARGIN) // self.cell

    @cached_property
    def origin(self) -> Array:
        """The first cell's top-left pixel."""
        return (np.array(self.size) - np.array(self.grid[::-1]) * self.cell) // 4 * 2

    @property
    def to_source(self) -> Array:
        return geometry.resizing(self.size, self.source_size)

    def cells(self, points: Array) -> Array:
        """The flat index of the cell nearest to each point."""
        column, row = ((points - self.origin) / self.cell).astype(int).T
        return row.clip(0, self.grid[0] - 1) * self.grid[1] + column.clip(0, self.grid[1] - 1)


@dataclass(frozen=True)
class Frame:
    """A picture reduced to what tracking needs."""

    time: float
    cut: bool | None
    fingerprint: tuple[int, int]
    bars: Array
    sharpness: Array
    small: Array
    fine: Array  # band-passed and normalized, so that exposure does not matter
    coarse: Array
    points: Array  # (k, 2) features
    contrast: Array  # (k,) around each, in levels of `fine`

    @property
    def blank(self) -> bool:
        return len(self.points) < 8


def prepare(picture: Picture, layout: Layout) -> Frame:
    small = shrink(picture.luma, picture.white, layout.size)
    found = bars.measure(picture.luma, picture.white)
    usable = np.ones(small.shape, np.uint8)
    bars.paint_over(small, usable, found, layout.source_size)
    if picture.ignore is not None:
        marked = cv2.resize((picture.ignore != 0).astype(np.uint8) * 255, layout.size, interpolation=cv2.INTER_AREA)
        usable[marked > 0] = 0
    if not usable.all():
        usable = cv2.erode(usable, np.ones((2 * MARGIN + 5,) * 2, np.uint8))

    fine, coarse, half, gain = _levels(small)
    points = _features(half, usable[::2, ::2], layout)
    contrast = _contrast(half, points)
    keep = contrast >= FLAT * gain
    points = 2 * points[keep].astype(np.float32)
    return Frame(
        picture.time,
        picture.cut,
        picture.fingerprint(),
        found,
        blur.sharpness(fine),
        small,
        fine,
        coarse,
        points,
        contrast[keep],
    )


def equalize(first: Frame, second: Frame) -> tuple[Frame, Frame]:
    """The frames at one exposure: the better exposed takes on the other's histogram, and so its clipping."""
    counts = [np.bincount(frame.small[::2, ::2].ravel(), minlength=256) for frame in (first, second)]
    if (counts[0] ** 2).sum() > (counts[1] ** 2).sum():
        return equalize(second, first)[::-1]
    table = np.searchsorted(counts[1].cumsum(), counts[0].cumsum() - counts[0] / 2).astype(np.uint8)
    fine, coarse, half, _ = _levels(cv2.LUT(first.small, table))
    return replace(first, fine=fine, coarse=coarse, contrast=_contrast(half, first.points.astype(int) // 2)), second


def _levels(small: Array) -> tuple[Array, Array, Array, float]:
    """The fine and coarse images, the fine one at half size, and its gain."""
    fine, gain = _band_pass(small, 21)
    coarse, _ = _band_pass(cv2.pyrDown(cv2.pyrDown(small)), 25)
    return fine, coarse, cv2.pyrDown(fine), gain


def _contrast(half: Array, points: Array) -> Array:
    return cv2.blur(cv2.absdiff(half, (128,)), (8, 8))[points[:, 1], points[:, 0]].astype(np.float32)


def shrink(luma: Array, white: float, size: tuple[int, int]) -> Array:
    """An 8-bit copy of this size. Halving and then interpolating is three times as fast as one area resize."""
    orientation = Orientation.of(luma)
    image, (width, height) = orientation.stored(luma), orientation.swap(size)
    if image.dtype not in (np.uint8, np.uint16):
        image = np.nan_to_num(image.astype(np.float32))
    while image.shape[1] >= 2 * width and image.shape[0] >= 2 * height:
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2), interpolation=cv2.INTER_AREA)
    if image.shape[1] > 1.2 * width:
        image = cv2.GaussianBlur(image, (3, 3), 0)
    image = cv2.resize(image, (width, height), interpolation=cv2.INTER_LINEAR)
    if image.dtype != np.uint8 or white != 255:
        image = cv2.convertScaleAbs(image, alpha=255 / white)
    return np.ascontiguousarray(orientation.upright(image))


def _band_pass(image: Array, span: int) -> tuple[Array, float]:
    """The image less its local mean, about 128 and at a standard contrast; and the gain that this took."""
    mean = cv2.blur(image, (span, span))
    gain = 16 / max(cv2.norm(image, mean, cv2.NORM_L1) / image.size, 1.5)
    return cv2.addWeighted(image, gain, mean, -gain, 128), gain


def _features(half: Array, usable: Array, layout: Layout) -> Array:
    """(k, 2) pixels of the half-size picture: the best corner of each cell that has one."""
    (rows, columns), cell, (left, top) = layout.grid, layout.cell // 2, layout.origin // 2
    strength = cv2.cornerMinEigenVal(half, 5) * usable
    tiles = strength[top : top + rows * cell, left : left + columns * cell].reshape(rows, cell, columns, cell)
    tiles = tiles.transpose(0, 2, 1, 3).reshape(rows * columns, -1)
    best, index = tiles.argmax(axis=1), np.arange(rows * columns)
    points = np.column_stack(
        [left + index % columns * cell + best % cell, top + index // columns * cell + best // cell]
    )
    return points[tiles[index, best] > 2e-5]
