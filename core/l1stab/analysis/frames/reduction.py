"""Reducing a picture to the working size, and measuring what needs all of its pixels."""

from dataclasses import dataclass

import cv2
import numpy as np

from ...types import Array
from . import bars, seams, tilt
from .pictures import Picture, WorkingGrid, shrink

CLEARANCE_PX = 8  # No feature lies this near to an ignored region or a bar. It is half a tracking window.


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
    """The picture reduced. No kernel is used for this, so it can be done while the kernels are still loading."""
    # Shrinking comes first. It brings the picture into the processor's cache in order, which is the quickest way.
    small, usable = shrink(picture.luma, picture.white, grid.size), grid.all_usable
    found_bars = bars.measure(picture.luma, picture.white)
    probes, fingerprint = seams.probes(picture.luma, picture.white), picture.fingerprint()
    if bars.has_any(found_bars) or picture.ignore is not None:
        usable = usable.copy()
        bars.paint_over(small, usable, found_bars, grid.source_size)
        if picture.ignore is not None:
            marked = cv2.resize((picture.ignore != 0).astype(np.uint8) * 255, grid.size, interpolation=cv2.INTER_AREA)
            usable[marked > 0] = 0
        usable = cv2.erode(usable, np.ones((2 * CLEARANCE_PX + 1,) * 2, np.uint8))
    outline = tilt.outline(small, usable, grid.pixel_aspect) if reads_tilt else None
    return ReducedFrame(picture.time, picture.cut, fingerprint, found_bars, probes, outline, small, usable)
