"""Preparing a picture for tracking: reducing it, filtering it, and evening out its light where tracking fails."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...types import Array
from . import bars, blur, seams, tilt
from .filtering import (
    COARSE_SPAN_PX,
    CONTRAST_SPAN_PX,
    FINE_SPAN_PX,
    FLAT_CONTRAST_LEVELS,
    LEAST_CONTRAST_LEVELS,
    MIDDLE_LEVEL,
    STANDARD_CONTRAST_LEVELS,
    band_pass,
    best_corners,
    local_contrast,
    quartered,
    structure_tensor,
)
from .pictures import Picture, WorkingGrid, shrink

CLEARANCE_PX = 8  # No feature lies this near to an ignored region or a bar. It is half a tracked patch.
COARSE_FACTOR = 4  # The first stage of tracking works on pictures this much smaller.
FAINT_CONTRAST_LEVELS = 6.0  # Below this contrast in the fine image, encoders begin to drag whole blocks about.
NOISE_CONTRAST_LEVELS = 3.0  # A sensor's noise can give a feature this much contrast, in 8-bit levels.
BLACKOUT_RATIO = 10.0  # Detail falls by at least this factor when the light goes out.


@dataclass(frozen=True)
class ReducedFrame:
    """All that the analysis needs of a picture."""

    time: float
    cut: bool | None
    fingerprint: tuple[int, int]
    bars: Array  # The result of `bars.measure`.
    probes: tuple[Array, Array]  # Lines of the source, in which to find the seams of a layout.
    outline: tilt.Outline | None  # Only a frame whose tilt is to be read has one.
    small: Array  # The working picture.
    usable: Array  # It is 1 where features may lie in the working picture, and 0 elsewhere.


def reduced(picture: Picture, grid: WorkingGrid, reads_tilt: bool = False) -> ReducedFrame:
    """The picture at the working size, with what has to be measured on all of its pixels."""
    # Shrinking comes first. It brings the picture into the processor's cache in order, which is the quickest way.
    small, usable = shrink(picture.luma, picture.white, grid.size), grid.all_usable
    found_bars = bars.measure(picture.luma, picture.white)
    probes, fingerprint = seams.probes(picture.luma, picture.white), picture.fingerprint()
    has_bar = 1 in found_bars[1].tolist()
    if has_bar or picture.ignore is not None:
        usable = usable.copy()
        bars.paint_over(small, usable, found_bars, grid.source_size)
        if picture.ignore is not None:
            marked = cv2.resize((picture.ignore != 0).astype(np.uint8) * 255, grid.size, interpolation=cv2.INTER_AREA)
            usable[marked > 0] = 0
        usable = cv2.erode(usable, np.ones((2 * CLEARANCE_PX + 1,) * 2, np.uint8))
    outline = tilt.outline(small, usable, grid.pixel_aspect) if reads_tilt else None
    return ReducedFrame(picture.time, picture.cut, fingerprint, found_bars, probes, outline, small, usable)


@dataclass(frozen=True)
class PreparedFrame(ReducedFrame):
    """A reduced frame with what the filters make of it."""

    thumbnail: Array  # The picture at the coarse image's size.
    fine: Array  # The working picture, band-passed and normalized so that exposure does not matter.
    coarse: Array  # The thumbnail, filtered in the same way.
    contrast: Array  # The local contrast of `fine`, at half size. It is 0 where nothing may be tracked.
    structure: list[Array]  # The structure tensor's xx, xy and yy, at a quarter of the size.
    corners: Array  # (k, 2) the best place for a feature in each cell that has one.
    sharpness: Array  # The result of `blur.sharpness`.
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
        return np.column_stack([part[y, x] for part in self.structure])


def prepare(frame: ReducedFrame, grid: WorkingGrid) -> PreparedFrame:
    thumbnail = quartered(frame.small)
    fine, gain = band_pass(frame.small, FINE_SPAN_PX)
    half = cv2.pyrDown(fine)
    contrast = local_contrast(half)
    if frame.usable is not grid.all_usable:
        contrast *= frame.usable[::2, ::2]
    contrast *= contrast >= math.ceil(FLAT_CONTRAST_LEVELS * gain)  # With a whole number, the comparison stays 8-bit.
    tensor = structure_tensor(half)
    corners = best_corners(tensor, contrast > 0, grid)
    return PreparedFrame(
        **vars(frame),
        thumbnail=thumbnail,
        fine=fine,
        coarse=band_pass(thumbnail, COARSE_SPAN_PX)[0],
        contrast=contrast,
        structure=[cv2.pyrDown(part) for part in tensor],
        corners=2 * corners.astype(np.float32),
        sharpness=blur.sharpness(fine, half),
        detail=float(contrast[corners[:, 1], corners[:, 0]].max(initial=0)) / gain,
    )


def equalize(first: PreparedFrame, second: PreparedFrame) -> tuple[PreparedFrame, PreparedFrame]:
    """Both frames at one exposure, by histogram matching. The better exposed one takes on the other's clipping."""
    counts = [np.bincount(frame.small[::2, ::2].ravel(), minlength=256) for frame in (first, second)]
    if (counts[0] ** 2).sum() > (counts[1] ** 2).sum():
        return equalize(second, first)[::-1]
    table = np.searchsorted(counts[1].cumsum(), counts[0].cumsum() - counts[0] / 2).astype(np.uint8)
    small = cv2.LUT(first.small, table)
    fine, coarse = band_pass(small, FINE_SPAN_PX)[0], band_pass(quartered(small), COARSE_SPAN_PX)[0]
    return _with_images(first, fine, coarse), second


def evenly_lit(frame: PreparedFrame) -> PreparedFrame:
    """The frame with the standard contrast in every part, for a light that changed in only some of it."""
    return _with_images(frame, _even_contrast(frame.fine, FINE_SPAN_PX), _even_contrast(frame.coarse, CONTRAST_SPAN_PX))


def _even_contrast(image: Array, span: int) -> Array:
    detail = image.astype(np.float32) - MIDDLE_LEVEL
    contrast = np.maximum(cv2.blur(np.abs(detail), (span, span)), LEAST_CONTRAST_LEVELS)
    return cv2.add(cv2.divide(detail, contrast, scale=STANDARD_CONTRAST_LEVELS), (MIDDLE_LEVEL,), dtype=cv2.CV_8U)


def _with_images(frame: PreparedFrame, fine: Array, coarse: Array) -> PreparedFrame:
    return replace(frame, fine=fine, coarse=coarse, contrast=local_contrast(cv2.pyrDown(fine)))
