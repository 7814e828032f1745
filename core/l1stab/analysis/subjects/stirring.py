"""Where a picture moves against the scene: what is left once an earlier frame is laid on it by the camera's steps."""

import cv2
import numpy as np

from ...types import Array

SIDE_PX = 192  # The long side of the pictures that are compared. A distant person is still a few pixels wide.
LEAST_SIDE_PX = 32  # The optical flow needs this much of the short side.
CELL_PX = 4  # The result has a cell for each square of so many of those pixels.
NOISE_MEDIANS = 2.0  # Up to this many times the picture's median is noise, or the error of the camera's steps.
FULL_MOVE_PX = 1.5  # A further move counts for no more, so that a fast small thing does not outweigh a slow large one.
FULL_CHANGE_LEVELS = 15.0  # The same for the change of brightness.
EDGE_PX = 3  # The flow is unsure this near to where the earlier frame ends.


def picture_size(shown: Array) -> tuple[int, int]:
    """The size, in whole cells, at which to compare pictures that are shown with this width and height."""
    width, height = np.round(np.maximum(shown * SIDE_PX / shown.max(), LEAST_SIDE_PX) / CELL_PX).astype(int) * CELL_PX
    return int(width), int(height)


def stirring(earlier: Array, later: Array, to_earlier: Array) -> Array:
    """From 0 to 1, how surely each cell of the later picture moves by itself.

    The flow alone wanders in plain areas, and the brightness alone changes with flicker and blur. So both must agree.
    """
    size, flags = later.shape[::-1], cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    laid = cv2.warpPerspective(earlier, to_earlier, size, None, flags, cv2.BORDER_REPLICATE)
    is_seen = cv2.warpPerspective(np.ones_like(earlier), to_earlier, size, flags=flags)
    is_seen = cv2.erode(is_seen, np.ones((2 * EDGE_PX + 1,) * 2), borderValue=(0,))
    method = cv2.DISOpticalFlow_create(cv2.DISOpticalFlow_PRESET_ULTRAFAST)
    method.setFinestScale(0)
    flow = method.calc(later, laid, None)
    move = np.hypot(flow[..., 0], flow[..., 1])
    change = cv2.blur(cv2.absdiff(later, laid).astype(np.float32), (3, 3))
    both = _beyond_noise(move, FULL_MOVE_PX) * _beyond_noise(change, FULL_CHANGE_LEVELS) * is_seen
    return cv2.resize(np.sqrt(both), (size[0] // CELL_PX, size[1] // CELL_PX), interpolation=cv2.INTER_AREA)


def _beyond_noise(values: Array, full: float) -> Array:
    return ((values - NOISE_MEDIANS * np.median(values[::2, ::2])) / full).clip(0, 1)
