"""Giving a donor the frame's exposure and colour, plane by plane."""

import numpy as np

from ...types import Array
from .cells import TINY_WEIGHT, local_mean

FLAT_SHARE = 0.02  # A plane whose standard deviation is below this share of white is too flat to show its gain.
BIAS_WINDOW_CELLS = 9  # The bias is averaged over this width, since only shading and vignetting should vary locally.
OVERALL_BIAS_WEIGHT = 0.05  # The overall bias has this weight, where a whole window of agreeing cells has 1.


def match(donor: Array, own: Array, agreement: Array, white: float) -> tuple[Array, Array]:
    """The (planes,) gains and (rows, columns, planes) biases for which `gain * donor + bias` matches `own`.

    `donor` and `own` are the two frames' (rows, columns, planes) samples, and `agreement` weights each cell. The gain
    is the ratio of the standard deviations. A regression would take any misalignment for a loss of contrast.
    """
    shares = agreement.ravel() / (agreement.sum() + TINY_WEIGHT)

    def mean(values: Array) -> Array:
        return shares @ values.reshape(len(shares), -1)

    def variance(values: Array) -> Array:
        return mean((values - mean(values)) ** 2) + (FLAT_SHARE * white) ** 2

    gains = np.sqrt(variance(own) / variance(donor)).astype(np.float32)
    residual = own - gains * donor
    overall = mean(residual).astype(np.float32)
    return gains, overall + local_mean(residual - overall, agreement, BIAS_WINDOW_CELLS, OVERALL_BIAS_WEIGHT)
