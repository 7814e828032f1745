"""Motion blur: how much sharpness a shot's frames lose when its camera speeds up."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ... import geometry
from ...types import Array

# This many on each side are near enough to show the same things, and likely to include a calm one.
NEIGHBOUR_FRAMES = 12
PROBE_POINTS = geometry.CORNERS * 0.4  # The speed is taken at these points, in half-widths, so that roll counts too.
# This is added to the variance of the speed, in half-widths a frame, squared. A constant speed gives no evidence of
# blur.
LEAST_SPEED_VARIANCE = 1e-6


def sharpness(fine: Array) -> Array:
    """(2,) the logarithm of the RMS gradient along x and along y, in a picture at standard contrast."""
    pairs = (fine[::2, 1:], fine[::2, :-1]), (fine[1::2], fine[:-1:2])
    return np.log([cv2.norm(a, b, cv2.NORM_L2) / np.sqrt(a.size) + 1 for a, b in pairs])


def estimate(sharpnesses: Array, to_previous: Array) -> Array:
    """(n,) for one shot: the share of its sharpness that each frame has lost against its calmest neighbour.

    Sharpness alone also varies with compression and content, so only the part that goes with speed is counted.
    A fast shutter then gives no blur, however violent the motion.
    """
    steps = np.abs(geometry.apply(to_previous, PROBE_POINTS) - PROBE_POINTS).mean(axis=1)
    speeds = (steps + np.vstack([steps[1:], steps[-1]])) / 2
    faster, sharper = (values - _around(values).mean(axis=2) for values in (speeds, sharpnesses))
    slope = max(-np.vdot(faster, sharper) / (np.vdot(faster, faster) + LEAST_SPEED_VARIANCE * len(speeds)), 0)
    return 1 - np.exp(-slope * (speeds - _around(speeds).min(axis=2)).max(axis=1))


def _around(values: Array) -> Array:
    padded = np.pad(values, ((NEIGHBOUR_FRAMES,), (0,)), mode="reflect")
    return sliding_window_view(padded, 2 * NEIGHBOUR_FRAMES + 1, axis=0)
