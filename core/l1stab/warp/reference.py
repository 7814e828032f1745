"""Resampling with OpenCV."""

import cv2
import numpy as np

from ..hints import Array

_FLAGS = {"bilinear": cv2.INTER_LINEAR, "bicubic": cv2.INTER_CUBIC, "lanczos": cv2.INTER_LANCZOS4}


def resample(
    source: Array, target: Array, matrix: Array, offsets: Array | None, interpolation: str, peak: int | None
) -> None:
    """Fill `target` from `source`, whose edges repeat.

    `matrix` maps the target's samples to the source's. `offsets`, (rows, columns, 2), are added to the result: a grid
    that is stretched from the target's first sample to its last, and interpolated linearly.
    """
    if source.dtype == np.float16:
        source = source.astype(np.float32)
    flags, edge = _FLAGS[interpolation], cv2.BORDER_REPLICATE
    if offsets is None:
        result = cv2.warpPerspective(source, matrix, target.shape[::-1], None, flags | cv2.WARP_INVERSE_MAP, edge)
    else:
        ys, xs = (np.arange(side, dtype=np.float32) for side in target.shape)
        x, y, depth = (a * xs + (b * ys + c)[:, None] for a, b, c in matrix.astype(np.float32))
        down, across = map(_stretching, offsets.shape[:2], target.shape)
        for axis, place in enumerate((x, y)):
            place /= depth
            place += down @ offsets[..., axis].astype(np.float32) @ across.T
        result = cv2.remap(source, x, y, flags, None, edge)
    target[:] = result if peak is None else np.minimum(result, peak)


def _stretching(nodes: int, samples: int) -> Array:
    """(samples, nodes) weights of linear interpolation."""
    return (1 - np.abs(np.linspace(0, nodes - 1, samples)[:, None] - np.arange(nodes))).clip(0).astype(np.float32)
