"""Black bars that are part of the frame but not of the picture."""

import numpy as np

from ...geometry.tone import Tone
from ...types import Array

BLACK_LEVELS = 24  # An edge that is brighter than this, in 8-bit levels, has no bar. Limited-range black is 16.
PROBE_COUNT = 64  # About this many pixels of each row and column are sampled.
LIT_MEAN_LEVELS = 4  # A line is picture if its mean is this far above the bar's level.
LIT_PEAK_LEVELS = 40  # A line is also picture if any pixel, such as a star, is this far above it.
RINGING_PX = 2  # Compression spoils this many pixels beside a bar's edge.
EDGE_LEVELS = 8  # At a straight edge, the picture is this much brighter than the bar.
EDGE_SHARE = 0.4  # It must be so along this share of the edge's length.
THICKNESS_QUANTILE = 0.1  # A bar's thickness is this low quantile over the shot, since dark scenery only adds to it.
STEADY_SHARE = 0.3  # This share of a shot's frames must show the edge at that thickness, to within a pixel.
INTRUSION_PX = 8  # The picture may seem to reach this far into a bar, which is one block of a codec.
# The picture has at least this share of each side. Anything smaller is a bright thing in the dark.
LEAST_PICTURE_SHARE = 0.2
UNKNOWN = np.full((2, 4), -1)


def measure(luma: Array, white: float) -> Array:
    """(2, 4) measures of the dark border at the left, top, right and bottom.

    The first row is its thickness. The second is 1 where it ends at a straight edge. All are -1 for a frame that is
    dark throughout.
    """
    height, width = luma.shape
    across, down = luma[:: max(height // PROBE_COUNT, 1)].T, luma[:, :: max(width // PROBE_COUNT, 1)]
    found, tone = np.zeros((2, 4), int), Tone.of(luma, white)
    darkest_picture = tone.value(BLACK_LEVELS)
    for side, lines in enumerate([across, down, across[::-1], down[::-1]]):
        if sum(lines[0].tolist()) / lines.shape[1] > darkest_picture:  # NumPy's `mean` is slower to call.
            continue
        levels = tone.levels(lines)
        above = levels - np.median(levels[0])
        lit = (above.mean(axis=1) > LIT_MEAN_LEVELS) | (above.max(axis=1) > LIT_PEAK_LEVELS)
        if not lit.any():
            return UNKNOWN
        thickness = int(lit.argmax())
        inside = above[min(thickness + RINGING_PX, len(above) - 1)]
        found[:, side] = thickness, thickness > 0 and (inside > EDGE_LEVELS).mean() > EDGE_SHARE
    return found


def paint_over(small: Array, usable: Array, found: Array, source_size: tuple[int, int]) -> None:
    """Extend the working picture over its bars, whose edges would hold the tracker still, and mark them unusable."""
    for side in np.flatnonzero(found[1] == 1):
        # These views have this side at the top.
        picture, mask = (np.rot90(image, side - 1) for image in (small, usable))
        lines = min(int(found[0, side] * len(picture) / source_size[side % 2]) + RINGING_PX, len(picture) // 2)
        picture[:lines], mask[:lines] = picture[lines], 0


def picture_area(found: Array, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """The area (x, y, width, height) inside the bars of a shot, from its (n, 2, 4) measures.

    A bar is dark in every frame, and its edge does not move. Dark scenery has no such edge.
    """
    found = found[found[:, 0, 0] >= 0]
    if not len(found):
        return 0, 0, *size
    thickness = np.quantile(found[:, 0], THICKNESS_QUANTILE, axis=0, method="lower")
    steady = ((np.abs(found[:, 0] - thickness) <= 1) & (found[:, 1] > 0)).mean(axis=0) > STEADY_SHARE
    steady &= found[:, 0].min(axis=0) >= thickness - INTRUSION_PX
    left, top, right, bottom = (int(value) for value in thickness * steady)
    width, height = size[0] - left - right, size[1] - top - bottom
    is_picture = width > LEAST_PICTURE_SHARE * size[0] and height > LEAST_PICTURE_SHARE * size[1]
    return (left, top, width, height) if is_picture else (0, 0, *size)
