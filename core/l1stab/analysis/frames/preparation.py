"""Preparing a picture for tracking: filtering the exposure out of it, and finding where it has detail."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...types import Array
from . import bars, blur, seams, tilt
from .pictures import Picture, WorkingGrid, eigenvalue_gap, shrink

COARSE_FACTOR = 4  # The first stage of tracking works on pictures this much smaller.
CLEARANCE_PX = 8  # No feature lies this near to an ignored region or a bar. It is half a tracking window.

MIDDLE_LEVEL = 128  # The mean of a band-passed image.
STANDARD_CONTRAST_LEVELS = 16  # A band-passed image is scaled to this mean deviation.
LEAST_CONTRAST_LEVELS = 1.5  # A flatter picture is mostly noise, and is amplified no further.
FINE_SPAN_PX = 21  # The local mean is taken over a little more than a tracking window.
COARSE_SPAN_PX = 25  # The same for the coarse image, in its own pixels.
CONTRAST_SPAN_PX = 8  # A feature's contrast is taken over its tracking window, which is this in the half-size image.
FLAT_CONTRAST_LEVELS = 0.6  # A patch with less mean contrast, in 8-bit levels, has nothing to track.
FAINT_CONTRAST_LEVELS = 6.0  # Below this contrast in the fine image, encoders begin to drag whole blocks about.
NOISE_CONTRAST_LEVELS = 3.0  # A sensor's noise can give a feature this much contrast, in 8-bit levels.
BLACKOUT_RATIO = 10.0  # Detail falls by at least this factor when the light goes out.
CORNER_SPAN_PX = 5  # A corner is judged within this many pixels of the half-size image.
EDGE_SHARE = 0.02  # An edge scores this share of an equally strong corner, so it is picked only where there is none.
LEAST_CORNER_SCORE = 0.5  # A patch is flat if its mean squared Sobel gradient is below this.


@dataclass(frozen=True)
class PreparedFrame:
    """A picture reduced to what tracking needs."""

    time: float
    cut: bool | None
    fingerprint: tuple[int, int]
    bars: Array  # The result of `bars.measure`.
    probes: tuple[Array, Array]  # Lines of the source, in which to find the seams of a layout.
    sharpness: Array  # The result of `blur.sharpness`.
    tilt: tilt.TiltReading
    small: Array  # The working picture.
    thumbnail: Array  # That picture at the coarse image's size.
    fine: Array  # The working picture, band-passed and normalized so that exposure does not matter.
    coarse: Array  # The thumbnail, filtered in the same way.
    contrast: Array  # The local contrast of `fine`, at half size. It is 0 where nothing may be tracked.
    structure: Array  # The structure tensor's xx, xy and yy, at a quarter of the size.
    corners: Array  # (k, 2) the best place for a feature in each cell that has one.
    detail: float  # The contrast of the strongest corner, in 8-bit levels.
    number: int = 0  # The frame's index among those that are not repeats.
    clock: float = 0.0  # The frame's time, less the time that repeats took.

    @property
    def blank(self) -> bool:
        return not len(self.corners)

    def is_blacked_out(self, usual: "PreparedFrame") -> bool:
        """Whether this frame's only features are noise, while the `usual` frame has real ones."""
        return self.blank or self.detail < min(NOISE_CONTRAST_LEVELS, usual.detail / BLACKOUT_RATIO)

    def contrast_at(self, points: Array) -> Array:
        """(k,) the contrast around points that lie in the picture."""
        x, y = points.T.astype(int) // 2
        return self.contrast[y, x].astype(np.float32)

    def structure_at(self, points: Array) -> Array:
        """(k, 3) the structure tensor around points that lie in the picture."""
        x, y = points.T.astype(int) // COARSE_FACTOR
        return self.structure[y, x]


def prepare(picture: Picture, grid: WorkingGrid, reads_tilt: bool = False) -> PreparedFrame:
    small = shrink(picture.luma, picture.white, grid.size)
    found_bars = bars.measure(picture.luma, picture.white)
    usable = np.ones(small.shape, np.uint8)
    bars.paint_over(small, usable, found_bars, grid.source_size)
    if picture.ignore is not None:
        marked = cv2.resize((picture.ignore != 0).astype(np.uint8) * 255, grid.size, interpolation=cv2.INTER_AREA)
        usable[marked > 0] = 0
    is_all_usable = usable.all()
    if not is_all_usable:
        usable = cv2.erode(usable, np.ones((2 * CLEARANCE_PX + 1,) * 2, np.uint8))

    thumbnail = _reduced(small)
    fine, gain = _band_pass(small, FINE_SPAN_PX)
    coarse, _ = _band_pass(thumbnail, COARSE_SPAN_PX)
    half = cv2.pyrDown(fine)
    contrast = _local_contrast(half)
    contrast *= contrast >= math.ceil(FLAT_CONTRAST_LEVELS * gain)  # With a whole number, the comparison stays 8-bit.
    if not is_all_usable:
        contrast *= usable[::2, ::2]
    tensor = _structure_tensor(half)
    corners = _best_corners(tensor, contrast > 0, grid)
    return PreparedFrame(
        time=picture.time,
        cut=picture.cut,
        fingerprint=picture.fingerprint(),
        bars=found_bars,
        probes=seams.probes(picture.luma, picture.white),
        sharpness=blur.sharpness(fine),
        tilt=tilt.read(small, usable, grid.pixel_aspect) if reads_tilt else tilt.NO_READING,
        small=small,
        thumbnail=thumbnail,
        fine=fine,
        coarse=coarse,
        contrast=contrast,
        structure=cv2.merge([cv2.pyrDown(part) for part in tensor]),
        corners=2 * corners.astype(np.float32),
        detail=float(contrast[corners[:, 1], corners[:, 0]].max(initial=0)) / gain,
    )


def equalize(first: PreparedFrame, second: PreparedFrame) -> tuple[PreparedFrame, PreparedFrame]:
    """Both frames at one exposure, by histogram matching. The better exposed one takes on the other's clipping."""
    counts = [np.bincount(frame.small[::2, ::2].ravel(), minlength=256) for frame in (first, second)]
    if (counts[0] ** 2).sum() > (counts[1] ** 2).sum():
        return equalize(second, first)[::-1]
    table = np.searchsorted(counts[1].cumsum(), counts[0].cumsum() - counts[0] / 2).astype(np.uint8)
    small = cv2.LUT(first.small, table)
    fine, coarse = _band_pass(small, FINE_SPAN_PX)[0], _band_pass(_reduced(small), COARSE_SPAN_PX)[0]
    return _with_images(first, fine, coarse), second


def evenly_lit(frame: PreparedFrame) -> PreparedFrame:
    """The frame with the standard contrast in every part, for a light that changed in only some of it."""
    return _with_images(frame, _even_contrast(frame.fine, FINE_SPAN_PX), _even_contrast(frame.coarse, CONTRAST_SPAN_PX))


def _even_contrast(image: Array, span: int) -> Array:
    detail = image.astype(np.float32) - MIDDLE_LEVEL
    contrast = np.maximum(cv2.blur(np.abs(detail), (span, span)), LEAST_CONTRAST_LEVELS)
    return cv2.add(cv2.divide(detail, contrast, scale=STANDARD_CONTRAST_LEVELS), (MIDDLE_LEVEL,), dtype=cv2.CV_8U)


def _with_images(frame: PreparedFrame, fine: Array, coarse: Array) -> PreparedFrame:
    return replace(frame, fine=fine, coarse=coarse, contrast=_local_contrast(cv2.pyrDown(fine)))


def _reduced(small: Array) -> Array:
    return cv2.pyrDown(cv2.pyrDown(small))


def _local_contrast(half: Array) -> Array:
    return cv2.blur(cv2.absdiff(half, (MIDDLE_LEVEL,)), (CONTRAST_SPAN_PX, CONTRAST_SPAN_PX))


def _band_pass(image: Array, span: int) -> tuple[Array, float]:
    """The image less its local mean, about `MIDDLE_LEVEL` and at a standard contrast; and the gain that this took."""
    mean = cv2.blur(image, (span, span))
    gain = STANDARD_CONTRAST_LEVELS / max(cv2.norm(image, mean, cv2.NORM_L1) / image.size, LEAST_CONTRAST_LEVELS)
    return cv2.addWeighted(image, gain, mean, -gain, MIDDLE_LEVEL), gain


def _structure_tensor(image: Array) -> list[Array]:
    """The local means of the gradient's products xx, xy and yy."""
    dx, dy = cv2.Sobel(image, cv2.CV_32F, 1, 0), cv2.Sobel(image, cv2.CV_32F, 0, 1)
    box = np.full(CORNER_SPAN_PX, 1 / CORNER_SPAN_PX, np.float32)  # `cv2.blur` is slower, as it sums floats as doubles.
    return [cv2.sepFilter2D(first * second, -1, box, box) for first, second in ((dx, dx), (dx, dy), (dy, dy))]


def _best_corners(tensor: list[Array], usable: Array, grid: WorkingGrid) -> Array:
    """(k, 2) pixels of the half-size picture: in each cell, the place with the best Shi-Tomasi score."""
    xx, xy, yy = tensor
    # The tensor's eigenvalues are half of `total - gap` and half of `total + gap`.
    total, gap = xx + yy, eigenvalue_gap(xx, xy, yy)
    score = cv2.addWeighted(total, (1 + EDGE_SHARE) / 2, gap, (EDGE_SHARE - 1) / 2, 0) * usable
    (rows, columns), cell, (left, top) = grid.shape, grid.cell // 2, grid.origin // 2
    tiles = score[top : top + rows * cell, left : left + columns * cell].reshape(rows, cell, columns, cell)
    tiles = tiles.transpose(0, 2, 1, 3).reshape(rows * columns, -1)
    best, index = tiles.argmax(axis=1), np.arange(rows * columns)
    x = left + index % columns * cell + best % cell
    y = top + index // columns * cell + best // cell
    return np.column_stack([x, y])[tiles[index, best] > LEAST_CORNER_SCORE]
