"""Black bars that are part of the frame but not of the picture."""

import numpy as np

from ..hints import Array

BLACK = 24  # in 8-bit levels; limited-range black is 16
UNKNOWN = np.full((2, 4), -1)


def measure(luma: Array, white: float) -> Array:
    """(2, 4) for left, top, right and bottom: the dark border's thickness, and 1 if it ends at a straight edge.

    All are -1 for a frame that is dark throughout.
    """
    height, width = luma.shape
    across, down = luma[:: max(height // 64, 1)].T, luma[:, :: max(width // 64, 1)]
    found = np.zeros((2, 4), int)
    for side, lines in enumerate([across, down, across[::-1], down[::-1]]):
        if lines[0].mean(dtype=np.float32) * 255 / white > BLACK:
            continue
        levels = lines.astype(np.float32) * (255 / white)
        above = levels - np.median(levels[0])
        lit = (above.mean(axis=1) > 4) | (above.max(axis=1) > 40)
        if not lit.any():
            return UNKNOWN
        thickness = int(lit.argmax())
        inside = above[min(thickness + 2, len(above) - 1)]
        found[:, side] = thickness, thickness > 0 and (inside > 8).mean() > 0.4
    return found


def paint_over(small: Array, usable: Array, found: Array, source_size: tuple[int, int]) -> None:
    """Extend the working picture over its bars, whose edges would hold the tracker still, and mark them unusable."""
    for side in np.flatnonzero(found[1] > 0):
        picture, mask = (np.rot90(image, side - 1) for image in (small, usable))  # this side on top
        lines = min(int(found[0, side] * len(picture) / source_size[side % 2]) + 2, len(picture) // 2)
        picture[:lines], mask[:lines] = picture[lines], 0


def picture_area(found: Array, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """(x, y, width, height) inside the bars of a shot, from its (n, 2, 4) measures.

    A bar is dark in every frame, and its edge stays put. Dark scenery has no such edge.
    """
    found = found[found[:, 0, 0] >= 0]
    if not len(found):
        return 0, 0, *size
    thickness = np.quantile(found[:, 0], 0.1, axis=0, method="lower")  # compression rings beside the edge
    steady = ((np.abs(found[:, 0] - thickness) <= 1) & (found[:, 1] > 0)).mean(axis=0) > 0.3
    steady &= found[:, 0].min(axis=0) >= thickness - 8
    left, top, right, bottom = (int(value) for value in thickness * steady)
    width, height = size[0] - left - right, size[1] - top - bottom
    return (left, top, width, height) if 5 * width > size[0] and 5 * height > size[1] else (0, 0, *size)
