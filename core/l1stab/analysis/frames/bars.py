"""Black bars that are part of the frame but not of the picture."""

import numpy as np

from ...types import Array

BLACK = 24  # in 8-bit levels; limited-range black is 16
PROBES = 64  # lines sampled across each side
LIT_MEAN, LIT_PEAK = 4, 40  # levels above the bar at which a line is picture: on average, or anywhere, as a star is
RINGING = 2  # pixels beside a bar's edge that compression spoils
EDGE_LEVEL, EDGE_SHARE = 8, 0.4  # a straight edge is this many levels above the bar, along this share of its length
THINNEST = 0.1  # the quantile of a shot's measures that is the bar, since dark scenery only adds to it
STEADY = 0.3  # the share of a shot's frames that must show the edge there, to a pixel
INTRUSION = 8  # pixels by which the picture may ever seem to reach into it: one block of a codec
LEAST_PICTURE = 0.2  # of each side; what is smaller is a bright thing in the dark
UNKNOWN = np.full((2, 4), -1)


def measure(luma: Array, white: float) -> Array:
    """(2, 4) for left, top, right and bottom: the dark border's thickness, and 1 if it ends at a straight edge.

    All are -1 for a frame that is dark throughout.
    """
    height, width = luma.shape
    across, down = luma[:: max(height // PROBES, 1)].T, luma[:, :: max(width // PROBES, 1)]
    found = np.zeros((2, 4), int)
    for side, lines in enumerate([across, down, across[::-1], down[::-1]]):
        if lines[0].mean(dtype=np.float32) * 255 / white > BLACK:
            continue
        levels = lines.astype(np.float32) * (255 / white)
        above = levels - np.median(levels[0])
        lit = (above.mean(axis=1) > LIT_MEAN) | (above.max(axis=1) > LIT_PEAK)
        if not lit.any():
            return UNKNOWN
        thickness = int(lit.argmax())
        inside = above[min(thickness + RINGING, len(above) - 1)]
        found[:, side] = thickness, thickness > 0 and (inside > EDGE_LEVEL).mean() > EDGE_SHARE
    return found


def paint_over(small: Array, usable: Array, found: Array, source_size: tuple[int, int]) -> None:
    """Extend the working picture over its bars, whose edges would hold the tracker still, and mark them unusable."""
    for side in np.flatnonzero(found[1] > 0):
        picture, mask = (np.rot90(image, side - 1) for image in (small, usable))  # this side on top
        lines = min(int(found[0, side] * len(picture) / source_size[side % 2]) + RINGING, len(picture) // 2)
        picture[:lines], mask[:lines] = picture[lines], 0


def picture_area(found: Array, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """(x, y, width, height) inside the bars of a shot, from its (n, 2, 4) measures.

    A bar is dark in every frame, and its edge stays put. Dark scenery has no such edge.
    """
    found = found[found[:, 0, 0] >= 0]
    if not len(found):
        return 0, 0, *size
    thickness = np.quantile(found[:, 0], THINNEST, axis=0, method="lower")
    steady = ((np.abs(found[:, 0] - thickness) <= 1) & (found[:, 1] > 0)).mean(axis=0) > STEADY
    steady &= found[:, 0].min(axis=0) >= thickness - INTRUSION
    left, top, right, bottom = (int(value) for value in thickness * steady)
    width, height = size[0] - left - right, size[1] - top - bottom
    is_picture = width > LEAST_PICTURE * size[0] and height > LEAST_PICTURE * size[1]
    return (left, top, width, height) if is_picture else (0, 0, *size)
