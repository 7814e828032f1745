"""Resampling by compiled vector code, many times faster than OpenCV's."""

import math

import cv2
import numpy as np

from ...types import Array
from . import direct, passes, spline
from .compiling import f32, flat, has_rows
from .filters import PAD, TAPS
from .tracing import mapped

__all__ = ["resample", "spline", "start"]

SHORTEST_SIDE = 16  # samples; a smaller plane fills no vector
MOST_SAMPLES = 2**30  # in a plane, so that with its padding 32 bits can count them
OVERHANG = 2.0  # samples that two passes may reach beyond the source's sides, where they ignore the row's slope
_FLAT = np.zeros((2, 2, 2))  # the offsets of no wobble


def start() -> None:
    """The first call of any compiled function starts numba."""
    mapped(np.eye(3), 0.0, 0.0)


def resample(
    source: Array,
    target: Array,
    matrix: Array,
    offsets: Array | None,
    interpolation: str,
    peak: int | None,
    has_border: bool = False,
) -> bool:
    """As `reference.resample` does. Returns False, with nothing done, for a plane or a mapping that it cannot take.

    If the plane `has_border` to be filled, other edge samples than OpenCV's may repeat far beyond the source.
    """
    if source.dtype not in (np.uint8, np.uint16, np.float16, np.float32):
        return False
    has_usual_size = min(*source.shape, *target.shape) >= SHORTEST_SIDE and source.size <= MOST_SAMPLES
    if not has_usual_size or not _is_finite(matrix, offsets, target):
        return False
    if source.dtype == np.float16:  # numba has no half floats
        source = np.array(source, np.float32, order="C")
    elif not has_rows(source):  # vector loads need a row's samples side by side
        source = np.array(source, order="C")
    is_in_place = has_rows(target) and target.dtype == source.dtype
    result = target if is_in_place else np.empty(target.shape, source.dtype)

    # numba compiles again for each new layout or type of an argument, so these always have the same.
    matrix = np.array(matrix, np.float64, order="C")
    grid = np.array(_FLAT if offsets is None else offsets, np.float64, order="C")
    highest = f32(peak or np.iinfo(source.dtype).max) if source.dtype.kind == "u" else f32(0)
    job = flat(result, writeable=True), matrix, grid, TAPS[interpolation], highest
    advance = passes.advances(matrix, grid, target.shape[::-1], source.shape[1], np.inf if has_border else OVERHANG)
    if all(advance):
        passes.resample(flat(source, writeable=False), *job, advance)
    else:
        padded = cv2.copyMakeBorder(source, PAD, PAD, PAD, PAD, cv2.BORDER_REPLICATE)
        direct.resample(flat(padded, writeable=False), *job)
    if not is_in_place:
        target[:] = result
    return True


def _is_finite(matrix: Array, offsets: Array | None, target: Array) -> bool:
    """Whether all of the target has a place. It has not if the horizon crosses it."""
    if not math.isfinite(matrix.sum() + (0 if offsets is None else offsets.sum())):
        return False
    height, width = target.shape
    across, down, first = matrix[2].tolist()
    return all((first + across * x + down * y) * first > 0 for x in (0, width - 1) for y in (0, height - 1))
