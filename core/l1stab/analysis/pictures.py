"""A frame as the analysis receives it, and as it prepares it for tracking."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from .. import geometry
from ..geometry.orientation import Orientation
from ..hints import Array
from . import bars, blur

# Lengths in this package are in working pixels, those of the picture as it is reduced here, unless they say otherwise.
WORK_SIDE = 640  # pixels on the long side: finer detail costs time and steadies nothing more
LEAST_SIDE = 48  # pixels: room for a tracking window and its margins
COARSE = 4  # the first stage of tracking works on pictures this much smaller
MARGIN = 6  # pixels from an edge within which no feature is picked
CLEARANCE = 8  # pixels from an ignored region or a bar, likewise: half a tracking window
CELLS_ALONG = 20  # cells along the side of a square picture, which gives about 400 features
CELL_RANGE = (10, 26)  # pixels on a cell's side: features any closer would share their windows

MIDDLE, STANDARD_CONTRAST = 128, 16  # levels: the mean of a band-passed image, and its mean deviation
LEAST_CONTRAST = 1.5  # 8-bit levels; a flatter picture is mostly noise, and is amplified no further
FINE_SPAN, COARSE_SPAN = 21, 25  # pixels of each image over which the mean is taken out: a little over a window
CONTRAST_SPAN = 8  # pixels of the half-size image over which a feature's contrast is taken: its tracking window
FLAT = 0.6  # mean local contrast, in 8-bit levels, below which a patch has nothing to track
FAINT = 6.0  # contrast in the fine image, in its levels, at which encoders begin to drag whole blocks about
NOISE_DETAIL = 3.0  # 8-bit levels of contrast that a sensor's noise can give a feature
BLACKOUT = 10.0  # times the detail that is lost when the light goes out
CORNER_SPAN = 5  # pixels of the half-size image in which a corner is judged
LEAST_CORNER = 2e-5  # OpenCV's smaller eigenvalue; below it a patch is flat or a straight edge
ALIASING = 1.2  # the reduction beyond which interpolating needs a blur first


@dataclass(frozen=True)
class Picture:
    """One frame for `analyze_frames`.

    luma    (height, width), upright; for RGB, the green plane will do
    time    seconds
    white   the largest sample value: 255, 1023, 1.0 and so on
    cut     whether the frame starts a shot; None leaves that to the analysis
    ignore  non-zero where the picture must not be used; any size, stretched over the frame
    colour  (height, width, 3) upright 8-bit RGB of any size. Only `track` uses it, and holds a subject better by it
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
        even_cell = 2 * round(np.sqrt(size[0] * size[1]) / CELLS_ALONG / 2)
        return cls((width, height), size, int(np.clip(even_cell, *CELL_RANGE)))

    @cached_property
    def grid(self) -> tuple[int, int]:
        """(rows, columns) of cells."""
        return (self.size[1] - 2 * MARGIN) // self.cell, (self.size[0] - 2 * MARGIN) // self.cell

    @property
    def cell_count(self) -> int:
        return self.grid[0] * self.grid[1]

    @cached_property
    def origin(self) -> Array:
        """The first cell's top-left pixel."""
        return (np.array(self.size) - np.array(self.grid[::-1]) * self.cell) // 4 * 2

    @property
    def to_source(self) -> Array:
        return geometry.resizing(self.size, self.source_size)

    def cells(self, points: Array) -> Array:
        """The flat index of the cell nearest to each point."""
        by_column, by_row = self._cell_tables
        x, y = points[..., 0].astype(int), points[..., 1].astype(int)
        return by_row.take(y, mode="clip") + by_column.take(x, mode="clip")

    @cached_property
    def _cell_tables(self) -> tuple[Array, Array]:
        """What each column of pixels adds to that index, and each row."""
        (rows, columns), (left, top) = self.grid, self.origin
        column = ((np.arange(self.size[0]) - left) // self.cell).clip(0, columns - 1)
        row = ((np.arange(self.size[1]) - top) // self.cell).clip(0, rows - 1)
        return column, row * columns


@dataclass(frozen=True)
class Frame:
    """A picture reduced to what tracking needs."""

    time: float
    cut: bool | None
    fingerprint: tuple[int, int]
    bars: Array
    sharpness: Array
    small: Array
    thumbnail: Array  # of the coarse image's size, but not filtered
    fine: Array  # band-passed and normalized, so that exposure does not matter
    coarse: Array
    points: Array  # (k, 2) features
    contrast: Array  # (k,) around each, in levels of `fine`
    detail: float  # the strongest of those, in 8-bit levels
    number: int = 0  # among the frames that are not repeats
    clock: float = 0.0  # `time`, less the time that repeats took

    @property
    def blank(self) -> bool:
        return not len(self.points)

    def is_blacked_out(self, usual: "Frame") -> bool:
        """Whether it has no features but those of noise, where the usual frame has real ones."""
        return self.blank or self.detail < min(NOISE_DETAIL, usual.detail / BLACKOUT)


def prepare(picture: Picture, layout: Layout) -> Frame:
    small = shrink(picture.luma, picture.white, layout.size)
    found = bars.measure(picture.luma, picture.white)
    usable = np.ones(small.shape, np.uint8)
    bars.paint_over(small, usable, found, layout.source_size)
    if picture.ignore is not None:
        marked = cv2.resize((picture.ignore != 0).astype(np.uint8) * 255, layout.size, interpolation=cv2.INTER_AREA)
        usable[marked > 0] = 0
    if not usable.all():
        usable = cv2.erode(usable, np.ones((2 * CLEARANCE + 1,) * 2, np.uint8))

    thumbnail = _reduced(small)
    fine, gain = _band_pass(small, FINE_SPAN)
    coarse, _ = _band_pass(thumbnail, COARSE_SPAN)
    half = cv2.pyrDown(fine)
    points = _features(half, usable[::2, ::2], layout)
    contrast = _contrast(half, points)
    keep = contrast >= FLAT * gain
    points = 2 * points[keep].astype(np.float32)
    return Frame(
        time=picture.time,
        cut=picture.cut,
        fingerprint=picture.fingerprint(),
        bars=found,
        sharpness=blur.sharpness(fine),
        small=small,
        thumbnail=thumbnail,
        fine=fine,
        coarse=coarse,
        points=points,
        contrast=contrast[keep],
        detail=float(contrast.max(initial=0)) / gain,
    )


def equalize(first: Frame, second: Frame) -> tuple[Frame, Frame]:
    """The frames in one light: the better exposed takes on the other's histogram, and so its clipping."""
    counts = [np.bincount(frame.small[::2, ::2].ravel(), minlength=256) for frame in (first, second)]
    if (counts[0] ** 2).sum() > (counts[1] ** 2).sum():
        return equalize(second, first)[::-1]
    table = np.searchsorted(counts[1].cumsum(), counts[0].cumsum() - counts[0] / 2).astype(np.uint8)
    small = cv2.LUT(first.small, table)
    return _with_images(first, _band_pass(small, FINE_SPAN)[0], _band_pass(_reduced(small), COARSE_SPAN)[0]), second


def evenly_lit(frame: Frame) -> Frame:
    """The frame with the standard contrast in every part, for a light that changed in only some of it."""
    return _with_images(frame, _even_contrast(frame.fine, FINE_SPAN), _even_contrast(frame.coarse, CONTRAST_SPAN))


def _even_contrast(image: Array, span: int) -> Array:
    detail = image.astype(np.float32) - MIDDLE
    contrast = np.maximum(cv2.blur(np.abs(detail), (span, span)), LEAST_CONTRAST)
    return cv2.add(cv2.divide(detail, contrast, scale=STANDARD_CONTRAST), (MIDDLE,), dtype=cv2.CV_8U)


def _with_images(frame: Frame, fine: Array, coarse: Array) -> Frame:
    contrast = _contrast(cv2.pyrDown(fine), frame.points.astype(int) // 2)
    return replace(frame, fine=fine, coarse=coarse, contrast=contrast)


def _reduced(small: Array) -> Array:
    return cv2.pyrDown(cv2.pyrDown(small))


def _contrast(half: Array, points: Array) -> Array:
    contrast = cv2.blur(cv2.absdiff(half, (MIDDLE,)), (CONTRAST_SPAN, CONTRAST_SPAN))
    return contrast[points[:, 1], points[:, 0]].astype(np.float32)


def shrink(luma: Array, white: float, size: tuple[int, int]) -> Array:
    """An 8-bit copy of this size. Halving and then interpolating is three times as fast as one area resize."""
    orientation = Orientation.of(luma)
    image, (width, height) = orientation.stored(luma), orientation.swap(size)
    if image.dtype not in (np.uint8, np.uint16):
        image = np.nan_to_num(image.astype(np.float32))
    while image.shape[1] >= 2 * width and image.shape[0] >= 2 * height:
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2), interpolation=cv2.INTER_AREA)
    if image.shape[1] > ALIASING * width:
        image = cv2.GaussianBlur(image, (3, 3), 0)
    image = cv2.resize(image, (width, height), interpolation=cv2.INTER_LINEAR)
    if image.dtype != np.uint8 or white != 255:
        image = cv2.convertScaleAbs(image, alpha=255 / white)
    return np.ascontiguousarray(orientation.upright(image))


def _band_pass(image: Array, span: int) -> tuple[Array, float]:
    """The image less its local mean, about `MIDDLE` and at a standard contrast; and the gain that this took."""
    mean = cv2.blur(image, (span, span))
    gain = STANDARD_CONTRAST / max(cv2.norm(image, mean, cv2.NORM_L1) / image.size, LEAST_CONTRAST)
    return cv2.addWeighted(image, gain, mean, -gain, MIDDLE), gain


def _features(half: Array, usable: Array, layout: Layout) -> Array:
    """(k, 2) pixels of the half-size picture: the best corner of each cell that has one."""
    (rows, columns), cell, (left, top) = layout.grid, layout.cell // 2, layout.origin // 2
    strength = cv2.cornerMinEigenVal(half, CORNER_SPAN) * usable
    tiles = strength[top : top + rows * cell, left : left + columns * cell].reshape(rows, cell, columns, cell)
    tiles = tiles.transpose(0, 2, 1, 3).reshape(rows * columns, -1)
    best, index = tiles.argmax(axis=1), np.arange(rows * columns)
    points = np.column_stack(
        [left + index % columns * cell + best % cell, top + index // columns * cell + best // cell]
    )
    return points[tiles[index, best] > LEAST_CORNER]
