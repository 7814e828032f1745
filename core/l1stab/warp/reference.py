"""Resampling with OpenCV. It is used where the compiled kernel cannot be, and the kernel is tested against it."""

import cv2
import numpy as np

from ..types import Array

_FLAGS = {"bilinear": cv2.INTER_LINEAR, "bicubic": cv2.INTER_CUBIC, "lanczos": cv2.INTER_LANCZOS4}


def resample(
    source: Array, target: Array, matrix: Array, offsets: Array | None, interpolation: str, peak: int | None
) -> None:
    """Fill `target` from `source`, whose edges repeat.

    `matrix` maps the target's samples to the source's. The (rows, columns, 2) `offsets` are added to the result. They
    lie on a grid from the target's first sample to its last, and are interpolated linearly. Values are clipped to
    `peak`.
    """
    if source.dtype == np.float16:  # OpenCV cannot resample half floats.
        source = source.astype(np.float32)
    flags, edge = _FLAGS[interpolation], cv2.BORDER_REPLICATE
    height, width = target.shape
    if offsets is None:
        result = cv2.warpPerspective(source, matrix, (width, height), None, flags | cv2.WARP_INVERSE_MAP, edge)
    else:
        x, y = source_places(matrix, offsets, width, height)
        result = cv2.remap(source, x, y, flags, None, edge)
    target[:] = result if peak is None else np.minimum(result, peak)


def source_places(matrix: Array, offsets: Array, width: int, height: int) -> tuple[Array, Array]:
    """The source's (height, width) x and y for each sample of the target, as the float32 that `remap` takes."""
    columns = np.arange(width, dtype=np.float32)
    rows = np.arange(height, dtype=np.float32)[:, None]
    x, y, depth = [a * columns + (b * rows + c) for a, b, c in matrix.astype(np.float32)]
    down = _linear_weights(offsets.shape[0], height)
    across = _linear_weights(offsets.shape[1], width)
    for axis, place in enumerate((x, y)):
        place /= depth
        place += down @ offsets[..., axis].astype(np.float32) @ across.T
    return x, y


def _linear_weights(nodes: int, samples: int) -> Array:
    """The (samples, nodes) weights that interpolate linearly between evenly spaced nodes."""
    places = np.linspace(0, nodes - 1, samples)
    distances = np.abs(places[:, None] - np.arange(nodes))
    return (1 - distances).clip(0).astype(np.float32)
