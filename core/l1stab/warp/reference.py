"""Resampling with OpenCV. It is used where the compiled kernel cannot be, and the kernel is tested against it."""

import cv2
import numpy as np

from ..types import Array

_FLAGS = {"bilinear": cv2.INTER_LINEAR, "bicubic": cv2.INTER_CUBIC, "lanczos": cv2.INTER_LANCZOS4}
# The places are worked out exactly at most this far apart, and interpolated in between. That is ten times as quick, and
# is off by less than a hundredth of a sample.
MOST_STEP_SAMPLES = 8
SPANS_PER_NODE = 5  # They are worked out at least so many times from one node of the offsets to the next.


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
    sides = np.array([width, height])
    steps = (sides // (SPANS_PER_NODE * np.array(offsets.shape[1::-1]))).clip(1, MOST_STEP_SAMPLES).tolist()
    # These are the samples that OpenCV takes a coarse one to stand for. There is one more beyond each end.
    columns, rows = ((np.arange(-1, sides[axis] // steps[axis] + 2) + 0.5) * steps[axis] - 0.5 for axis in (0, 1))
    x, y, depth = [a * columns + (b * rows[:, None] + c) for a, b, c in matrix]
    down, across = _linear_weights(offsets.shape[0], rows, height), _linear_weights(offsets.shape[1], columns, width)
    coarse = (place / depth + down @ offsets[..., axis] @ across.T for axis, place in enumerate((x, y)))
    fine = [cv2.resize(place.astype(np.float32), None, fx=steps[0], fy=steps[1]) for place in coarse]
    inside = np.s_[steps[1] : steps[1] + height, steps[0] : steps[0] + width]
    return fine[0][inside], fine[1][inside]


def _linear_weights(nodes: int, places: Array, samples: int) -> Array:
    """The (places, nodes) weights that interpolate linearly between nodes from the first sample to the last."""
    in_nodes = places * (nodes - 1) / max(samples - 1, 1)
    before = np.floor(in_nodes).clip(0, nodes - 2).astype(int)
    share, picks = (in_nodes - before)[:, None], np.eye(nodes)
    return (1 - share) * picks[before] + share * picks[before + 1]
