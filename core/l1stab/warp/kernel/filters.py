"""OpenCV's three interpolations, as weights for a vector of samples at a time."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...types import Array
from .lanes import Lanes

# The samples that each reads, counted from the one at or before the place.
TAPS = {"bilinear": (0, 1), "bicubic": (-1, 0, 1, 2), "lanczos": (-3, -2, -1, 0, 1, 2, 3, 4)}
PAD = len(TAPS["lanczos"])  # samples around a source in which its edges repeat, so that no tap needs a test
KEYS = -0.75  # the cubic's slope one sample from its middle
LOBES = 4  # of Lanczos's window
LANCZOS_DEGREE = 5  # of the polynomials that stand in for its sines; they are then within a step of 16 bits
FITTED_PLACES = 64  # many more than those have coefficients


def first_tap(place: Lanes, count: int, last: Lanes) -> tuple[Lanes, Lanes]:
    """Where the first of `count` taps lies in a padded source, but no later than `last`; and `t` for `weights`."""
    return (place + (PAD + 1.0 - count // 2)).clip(0.0, last).split()


def weights(count: int, t: Lanes) -> list[Lanes]:
    """Those of the filter with `count` taps, at `t` of the way from its middle left tap to the next."""
    s = 1.0 - t
    if count == len(TAPS["bilinear"]):
        return [s, t]
    # The others are the straight line and a correction that is exactly 0 at each sample.
    corrections = _cubic(t, s) if count == len(TAPS["bicubic"]) else _lanczos(t)
    found = [t * s * correction for correction in corrections]
    found[count // 2 - 1] += s
    found[count // 2] += t
    return found


def blend(samples: Sequence[Lanes], shares: Sequence[Lanes]) -> Lanes:
    """Summed as differences from one sample, so that a flat area stays exactly flat."""
    own = len(samples) // 2 - 1
    total = samples[own]
    for tap, (sample, share) in enumerate(zip(samples, shares, strict=True)):
        if tap != own:
            total += share * (sample - samples[own])
    return total


def _cubic(t: Lanes, s: Lanes) -> list[Lanes]:
    return [KEYS * s, 1.0 - (2 + KEYS) * t, 1.0 - (2 + KEYS) * s, KEYS * t]


def _lanczos(t: Lanes) -> list[Lanes]:
    """Opposite taps mirror each other, so they share their even and their odd powers."""
    middle = t - 0.5
    square = middle * middle
    left, right = [], []
    for coefficients in _lanczos_polynomials():
        even = _horner(coefficients[::2].tolist(), square)
        odd = _horner(coefficients[1::2].tolist(), square) * middle
        left.append(even + odd)
        right.append(even - odd)
    return left + right[::-1]


def _horner(coefficients: list[float], x: Lanes) -> Lanes:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


@cache
def _lanczos_polynomials() -> Array:
    """For each tap on the left, its correction's coefficients by rising power of t - 1/2."""
    t = (np.arange(FITTED_PLACES) + 0.5) / FITTED_PLACES
    distances = t[:, None] - TAPS["lanczos"]
    exact = np.sinc(distances) * np.sinc(distances / LOBES)
    exact /= exact.sum(axis=1, keepdims=True)
    beyond_line = exact - (1 - np.abs(distances)).clip(0)
    design = np.vander(t - 0.5, LANCZOS_DEGREE + 1, increasing=True) * (t * (1 - t))[:, None]
    return np.linalg.lstsq(design, beyond_line[:, :LOBES], rcond=None)[0].T
