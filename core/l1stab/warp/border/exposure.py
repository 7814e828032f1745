"""Giving a donor the frame's exposure and colour, plane by plane."""

import numpy as np

from ...types import Array
from .cells import FAINT, nearby

FLAT = 0.02  # the share of white below which a plane's spread says nothing of its gain
REACH = 9  # cells across which a lift is averaged: only shading and vignetting should differ from place to place
LEAN = 0.05  # on the overall lift, against a full neighbourhood of agreeing cells


def match(donor: Array, own: Array, agreement: Array, white: float) -> tuple[Array, Array]:
    """(planes,) gains and (rows, columns, planes) lifts, from both frames' (rows, columns, planes) samples.

    The gain compares spreads. A regression would take any misalignment for a loss of contrast.
    """
    shares = agreement.ravel() / (agreement.sum() + FAINT)

    def mean(values: Array) -> Array:
        return shares @ values.reshape(len(shares), -1)

    def variance(values: Array) -> Array:
        return mean((values - mean(values)) ** 2) + (FLAT * white) ** 2

    gains = np.sqrt(variance(own) / variance(donor)).astype(np.float32)
    left = own - gains * donor
    overall = mean(left).astype(np.float32)
    return gains, overall + nearby(left - overall, agreement, REACH, LEAN)
