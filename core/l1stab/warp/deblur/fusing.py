"""Mixing the spectra of a frame and its aligned donors, in overlapping blocks.

A donor counts at a frequency as far as it has power there that the frame lacks. It counts less where its phases
disagree with the frame's, since it is then misaligned. All weights are positive and sum to one, so nothing can ring.
"""

from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...types import Array

BLOCK_PX = 32  # A block must be longer than a smear, and short enough that the smear is the same throughout.
NOISE_POWER = 2.0 * BLOCK_PX**2 / 4  # That of noise of 1.4 levels, in a tapered block. Less detail is not restored.
MISALIGNMENT_COST = 0.6  # At 2 the gain halves. Below 0.5, water and foliage come out worse than they were.
_HOP_PX = BLOCK_PX // 2


@cache
def _taper() -> Array:
    """The sine taper. It is applied before and after the transform, and its overlapping squares sum to one."""
    sine = np.sin((np.arange(BLOCK_PX) + 0.5) * np.pi / BLOCK_PX).astype(np.float32)
    return np.outer(sine, sine)


def spectra(image: Array) -> Array:
    """The (rows, columns, BLOCK_PX, BLOCK_PX / 2 + 1) spectra of an image's blocks, which overlap by half."""
    from scipy import fft  # This is slow to import, and most renders never need it.

    below, right = (_HOP_PX + -side % _HOP_PX for side in image.shape)
    padded = cv2.copyMakeBorder(image, _HOP_PX, below, _HOP_PX, right, cv2.BORDER_REFLECT)
    return fft.rfft2(sliding_window_view(padded, (BLOCK_PX, BLOCK_PX))[::_HOP_PX, ::_HOP_PX] * _taper())


def image_of(block_spectra: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `spectra`."""
    from scipy import fft

    blocks = fft.irfft2(block_spectra)
    blocks *= _taper()
    rows, columns = blocks.shape[:2]
    quarters = blocks.reshape(rows, columns, 2, _HOP_PX, 2, _HOP_PX).transpose(2, 4, 0, 3, 1, 5)
    total = np.zeros((rows + 1, _HOP_PX, columns + 1, _HOP_PX), np.float32)
    for down, across in np.ndindex(2, 2):
        total[down : rows + down, :, across : columns + across] += quarters[down, across]
    return total.reshape((rows + 1) * _HOP_PX, -1)[_HOP_PX:, _HOP_PX:][: shape[0], : shape[1]]


def donor_weights(own: Array, differences: Sequence[Array]) -> list[Array]:
    """Each donor's share of each frequency, from the spectra of the frame and of each donor less the frame."""
    own_power = _smoothed(_power(own))
    own_amplitude, weights = cv2.sqrt(own_power), []
    for difference in differences:
        power = _smoothed(_power(own + difference))
        amplitude = cv2.sqrt(power)
        surplus = amplitude - own_amplitude
        # Of the difference's power, this is the part that the two amplitudes do not explain.
        out_of_phase = _smoothed(_power(difference)) - surplus * surplus
        misaligned = _smoothed(out_of_phase) / (2 * (_smoothed(amplitude * own_amplitude) + NOISE_POWER))
        ratio = np.square(surplus.clip(0)) / (MISALIGNMENT_COST * misaligned.clip(0) * power + NOISE_POWER)
        weights.append(ratio * ratio)
    total = 1 + sum(weights)
    return [(weight / total).reshape(own.shape) for weight in weights]


def finest_share(weights: Array) -> Array:
    """(rows, columns) a donor's mean share of the finer half of each block's frequencies."""
    middle = BLOCK_PX // 8
    return weights[:, :, middle:-middle].mean(axis=(2, 3)) / 2 + weights[..., middle:].mean(axis=(2, 3)) / 2


def _power(block_spectra: Array) -> Array:
    """As one tall image with a block's frequencies in consecutive rows, which OpenCV can filter."""
    flat = block_spectra.reshape(-1, block_spectra.shape[-1])
    return np.square(flat.real) + np.square(flat.imag)


def _smoothed(power: Array) -> Array:
    """The mean over neighbouring frequencies. A block's first and last rows are neighbours, as its spectrum wraps."""
    across = cv2.blur(power, (3, 1)).reshape(-1, BLOCK_PX, power.shape[-1])
    total = across.copy()
    total[:, 1:] += across[:, :-1]
    total[:, :-1] += across[:, 1:]
    total[:, 0] += across[:, -1]
    total[:, -1] += across[:, 0]
    total *= np.float32(1 / 3)
    return total.reshape(power.shape)
