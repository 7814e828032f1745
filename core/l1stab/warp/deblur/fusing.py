"""Mixing the spectra of a frame and its aligned donors, in overlapping blocks.

A donor counts at a frequency as far as it has power there that the frame lacks. It counts less where its phases
disagree with the frame's, since it is then misaligned. All weights are positive and sum to one.
"""

from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...types import Array

BLOCK_PX = 32  # A block must be longer than a smear, and short enough that the smear is the same throughout.
NOISE_POWER = 1.0 * BLOCK_PX**2 / 4  # That of noise of 1 level, in a tapered block. Less detail is not restored.
MISALIGNMENT_COST = 0.15  # At 0.6 the gain is a fifth less. Below 0.1, water comes out worse in places.
BAND_FREQUENCIES = 2  # Powers are compared in bands that are this many frequencies apart, since one alone is too noisy.
# A smear is fitted within so many blocks down and across. A rolling shutter changes it more quickly down the frame.
SMEAR_REACH_BLOCKS = (1, 2)
WHOLE_FRAME_WEIGHT = 0.2  # The whole frame joins that fit with this weight, and so decides it in a plain sky.
FAINT_POWER = 0.01 * BLOCK_PX**2 / 4  # Detail of less than 0.1 levels says nothing of the smear.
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
    """Each donor's share of each band, from the spectra of the frame and of each donor less the frame."""
    own_power = _band_products(own, own)
    own_amplitude, weights = np.sqrt(own_power), []
    for difference in differences:
        difference_power = _band_products(difference, difference)
        power = (own_power + 2 * _band_products(own, difference) + difference_power).clip(0)
        amplitude = np.sqrt(power)
        surplus = amplitude - own_amplitude
        # Of the difference's power, this is the part that the two amplitudes do not explain.
        out_of_phase = difference_power - surplus * surplus
        misaligned = _smoothed(out_of_phase) / (2 * (_smoothed(amplitude * own_amplitude) + NOISE_POWER))
        ratio = np.square(surplus.clip(0)) / (MISALIGNMENT_COST * misaligned.clip(0) * power + NOISE_POWER)
        weights.append(ratio * ratio)
    total = 1 + sum(weights)
    return [weight / total for weight in weights]


def smeared_like(own: Array, donor: Array, most_sigma: float) -> Array:
    """A donor's spectra with the frame's smear, which is the filter that best turns one into the other nearby.

    It must not explain away a thing that only the donor has. So it is fitted over many blocks, of which none counts for
    much, and it takes no more than a smear with a standard deviation of `most_sigma` pixels could.
    """
    rows, columns = own.shape[:2]
    down, across = map(_neighbours, (rows, columns), SMEAR_REACH_BLOCKS)

    def nearby(bands: Array) -> Array:
        means = across @ (down @ bands.reshape(rows, -1)).reshape(rows, columns, -1)
        return means.reshape(bands.shape) + WHOLE_FRAME_WEIGHT * bands.mean(axis=(0, 1))

    power = _band_products(donor, donor)
    votes = 1 / (power + power.mean(axis=(0, 1)) + FAINT_POWER)
    kept = nearby(_band_products(own, donor) * votes) / nearby((power + FAINT_POWER) * votes)
    down_frequencies = np.fft.fftfreq(BLOCK_PX)[::BAND_FREQUENCIES, None]
    squares = down_frequencies**2 + np.fft.rfftfreq(BLOCK_PX)[::BAND_FREQUENCIES] ** 2
    least_kept = 1 - 2 * (np.pi * most_sigma) ** 2 * squares
    return donor * by_frequency(np.maximum(kept, least_kept, dtype=np.float32))


def finest_share(weights: Array) -> Array:
    """(rows, columns) a donor's mean share of the finer half of each block's bands."""
    middle = BLOCK_PX // 8 // BAND_FREQUENCIES
    return weights[:, :, middle:-middle].mean(axis=(2, 3)) / 2 + weights[..., middle:].mean(axis=(2, 3)) / 2


def by_frequency(bands: Array) -> Array:
    """The values of the blocks' bands, interpolated to each of their frequencies."""
    return _filtered(bands, _tents(True).T, _tents(False))


def _band_products(first: Array, second: Array) -> Array:
    """The mean in each band of the real part of one's spectra times the conjugate of the other's."""
    down, across = (tents / tents.sum(axis=1, keepdims=True) for tents in (_tents(True), _tents(False)))
    return _filtered(first.view(np.float32) * second.view(np.float32), down, across.T.repeat(2, axis=0))


def _smoothed(bands: Array) -> Array:
    """The mean over neighbouring bands."""
    down, across = (tents @ tents.T for tents in (_tents(True), _tents(False)))
    return _filtered(bands, down / down.sum(axis=1, keepdims=True), across / across.sum(axis=0))


def _filtered(blocks: Array, down: Array, across: Array) -> Array:
    """The product `down @ block @ across` for each block."""
    return down @ (blocks.reshape(-1, len(across)) @ across).reshape(*blocks.shape[:-1], -1)


def _neighbours(count: int, reach: int) -> Array:
    """The (count, count) matrix that takes the mean of the entries within `reach` of each."""
    is_near = np.abs(np.arange(count)[:, None] - np.arange(count)) <= reach
    return (is_near / is_near.sum(axis=1, keepdims=True)).astype(np.float32)


@cache
def _tents(wraps: bool) -> Array:
    """The (bands, frequencies) weights of linear interpolation. A spectrum wraps down its rows, but not across."""
    frequencies = np.arange(BLOCK_PX if wraps else BLOCK_PX // 2 + 1)
    distances = np.abs(frequencies[::BAND_FREQUENCIES, None] - frequencies)
    return (1 - np.minimum(distances, BLOCK_PX - distances) / BAND_FREQUENCIES).clip(0).astype(np.float32)
