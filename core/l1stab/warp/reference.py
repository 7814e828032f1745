"""Resampling with OpenCV."""

import cv2
import numpy as np

from ..hints import Array

_FLAGS = {"bilinear": cv2.INTER_LINEAR, "bicubic": cv2.INTER_CUBIC, "lanczos": cv2.INTER_LANCZOS4}


def resample(source: Array, target: Array, matrix: Array, interpolation: str, peak: int | None) -> None:
    """Fill `target` from `source`; `matrix` maps the first's samples to the second's. Edges repeat."""
    if source.dtype == np.float16:
        source = source.astype(np.float32)
    flags = _FLAGS[interpolation] | cv2.WARP_INVERSE_MAP
    result = cv2.warpPerspective(source, matrix, target.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)
    target[:] = result if peak is None else np.minimum(result, peak)
