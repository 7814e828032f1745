"""OpenCV's three interpolations, as weights for a vector of samples at a time."""

from collections.abc import Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from ...jit.lanes import Lanes
from ...types import Array
from .fixed_lanes import FixedLanes

Vector = TypeVar("Vector", Lanes, FixedLanes)

# A filter's taps are the samples that it reads. They are counted from the sample at or before the place.
TAPS = {"bilinear": (0, 1), "bicubic": (-1, 0, 1, 2), "lanczos": (-3, -2, -1, 0, 1, 2, 3, 4)}
PAD_SAMPLES = len(TAPS["lanczos"])  # A source's edges are repeated this far, so that no tap needs a bounds check.
KEYS_SLOPE = -0.75  # This is the parameter of Keys's cubic convolution: its slope one sample from its middle.
LANCZOS_LOBES = 4  # The Lanczos window has this many lobes on each side.
LANCZOS_DEGREE = 5  # Polynomials of this degree match the Lanczos weights to within a step of 16 bits.
FITTED_PLACES = 64  # The polynomials are fitted at this many places, which is far more than their coefficients.


def first_tap(place: Lanes, count: int, pad: int, last: Lanes) -> tuple[Lanes, Lanes]:
    """The index of the first of `count` taps in a source padded by `pad`, up to `last`, and the `t` of `weights`."""
    return (place + (pad + 1.0 - count // 2)).clip(0.0, last).split()


def weights(count: int, t: Vector) -> list[Vector]:
    """The weights of the filter with `count` taps, at a place `t` of the way between its two middle taps."""
    s = 1.0 - t
    if count == len(TAPS["bilinear"]):
        return [s, t]
    # The other filters are linear interpolation plus a correction that is exactly 0 at each sample.
    corrections = _cubic(t, s) if count == len(TAPS["bicubic"]) else _lanczos(t)
    found = [t * s * correction for correction in corrections]
    found[count // 2 - 1] += s
    found[count // 2] += t
    return found


def blend(samples: Sequence[Vector], shares: Sequence[Vector]) -> Vector:
    """The weighted sum of the samples. It adds differences from one of them, so a flat area stays exactly flat."""
    own = len(samples) // 2 - 1
    total = samples[own]
    for tap, (sample, share) in enumerate(zip(samples, shares, strict=True)):
        if tap != own:
            total += share * (sample - samples[own])
    return total


def _cubic(t: Vector, s: Vector) -> list[Vector]:
    """The cubic's corrections to linear interpolation, divided by t * s, where s = 1 - t."""
    return [KEYS_SLOPE * s, 1.0 - (2 + KEYS_SLOPE) * t, 1.0 - (2 + KEYS_SLOPE) * s, KEYS_SLOPE * t]


def _lanczos(t: Vector) -> list[Vector]:
    """The same corrections for Lanczos. Opposite taps mirror each other, so they share their even and odd parts."""
    middle = t - 0.5
    square = middle * middle
    left, right = [], []
    for coefficients in _lanczos_polynomials():
        even = _horner(coefficients[::2].tolist(), square)
        odd = _horner(coefficients[1::2].tolist(), square) * middle
        left.append(even + odd)
        right.append(even - odd)
    return left + right[::-1]


def _horner(coefficients: list[float], x: Vector) -> Vector:
    """A polynomial's value by Horner's rule, from its coefficients by rising power."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


@cache
def _lanczos_polynomials() -> Array:
    """For each tap on the left, its correction's coefficients by rising power of t - 1/2."""
    t = (np.arange(FITTED_PLACES) + 0.5) / FITTED_PLACES
    distances = t[:, None] - TAPS["lanczos"]
    exact = np.sinc(distances) * np.sinc(distances / LANCZOS_LOBES)
    exact /= exact.sum(axis=1, keepdims=True)
    beyond_line = exact - (1 - np.abs(distances)).clip(0)
    design = np.vander(t - 0.5, LANCZOS_DEGREE + 1, increasing=True) * (t * (1 - t))[:, None]
    return np.linalg.lstsq(design, beyond_line[:, :LANCZOS_LOBES], rcond=None)[0].T
