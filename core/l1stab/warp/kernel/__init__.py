"""Resampling by compiled vector code, many times faster than OpenCV's."""

import cv2
import numpy as np

from ...jit.compiling import f32, flat, has_rows
from ...jit.lanes import HAS_AVX2, LANES
from ...types import Array
from . import direct, fixed_passes, passes
from .filters import PAD_SAMPLES, TAPS
from .fixed_lanes import FIXED_LANES, HALF_LANES
from .tracing import is_finite

MIN_SIDE_SAMPLES = 16  # A smaller plane does not fill a vector.
MAX_PLANE_SAMPLES = 2**30  # Up to this size, 32 bits can index a plane with its padding.
# The two-pass method may read this far beyond the source's sides, where it ignores the row's slope.
MAX_OVERHANG_SAMPLES = 2.0
_TYPES = {np.dtype(kind) for kind in (np.uint8, np.uint16, np.float16, np.float32)}
_NO_OFFSETS = np.zeros((2, 2, 2))  # These stand in where there is no wobble.


def resample(
    source: Array,
    target: Array,
    matrix: Array,
    offsets: Array | None,
    interpolation: str,
    peak: int | None,
    has_border: bool = False,
) -> bool:
    """Resample as `reference.resample` does. Return False, with nothing done, for a plane or a mapping it cannot take.

    `has_border` means that the samples beyond the source will be painted over. They may then differ from OpenCV's,
    which allows the faster method for more mappings.
    """
    if source.dtype not in _TYPES:
        return False
    # Numba compiles again for each new layout or type of an argument, so these are always given the same.
    matrix = np.array(matrix, np.float64, order="C")
    grid = np.array(_NO_OFFSETS if offsets is None else offsets, np.float64, order="C")
    has_usual_size = min(*source.shape, *target.shape) >= MIN_SIDE_SAMPLES and source.size <= MAX_PLANE_SAMPLES
    if not has_usual_size or not is_finite(matrix, grid, *target.shape):
        return False
    if source.dtype == np.float16:  # Numba has no half floats.
        source = np.array(source, np.float32, order="C")
    elif not has_rows(source):  # Vector loads need a row's samples side by side.
        source = np.array(source, order="C")
    is_in_place = has_rows(target) and target.dtype == source.dtype
    result = target if is_in_place else np.empty(target.shape, source.dtype)
    highest = (peak or 256**source.itemsize - 1) if source.dtype.kind == "u" else 0
    overhang = np.inf if has_border else MAX_OVERHANG_SAMPLES
    _by_fastest_method(source, result, matrix, grid, interpolation, highest, overhang)
    if not is_in_place:
        target[:] = result
    return True


def _by_fastest_method(
    source: Array, target: Array, matrix: Array, offsets: Array, interpolation: str, peak: int, overhang: float
) -> None:
    job = flat(target, writeable=True), matrix, offsets, TAPS[interpolation], f32(peak)
    mapping = matrix, offsets, target.shape[::-1], source.shape[1], overhang
    is_fixed_point = _suits_fixed_point(source, interpolation, peak)
    advance = passes.advances(*mapping, (FIXED_LANES, HALF_LANES) if is_fixed_point else (LANES, LANES))
    if all(advance):
        line = np.zeros(source.shape[1] + passes.LINE_EXTRA_SAMPLES, np.int16 if is_fixed_point else f32)
        lines = (None, line) if is_fixed_point else (line, None)
        passes.resample(flat(source, writeable=False), *job, advance, *lines)
    else:
        padded = cv2.copyMakeBorder(source, PAD_SAMPLES, PAD_SAMPLES, PAD_SAMPLES, PAD_SAMPLES, cv2.BORDER_REPLICATE)
        direct.resample(flat(padded, writeable=False), *job)


def _suits_fixed_point(source: Array, interpolation: str, peak: int) -> bool:
    has_8_bits = source.dtype == np.uint8 and peak == 255
    has_usual_size = source.shape[1] >= FIXED_LANES and max(source.shape) < fixed_passes.FURTHEST_SAMPLES
    return HAS_AVX2 and has_8_bits and has_usual_size and interpolation in fixed_passes.INTERPOLATIONS
