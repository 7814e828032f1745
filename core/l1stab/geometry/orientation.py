"""The eight ways to turn and mirror a picture, as array views that copy nothing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..types import Array
from .sl3 import scale_and_shift


@dataclass(frozen=True)
class Orientation:
    """How stored pixels become upright: flip the stored axes, and then swap them."""

    flip_x: bool = False
    flip_y: bool = False
    transpose: bool = False

    @classmethod
    def of(cls, view: Array) -> Self:
        """The orientation of a 2-D view relative to its memory. An array is much faster to process in memory order."""
        has_two_axes = min(view.shape) > 1  # The stride along a side of length 1 means nothing.
        transpose = has_two_axes and abs(view.strides[0]) < abs(view.strides[1])
        along_y, along_x = view.strides[::-1] if transpose else view.strides
        return cls(flip_x=along_x < 0, flip_y=along_y < 0, transpose=transpose)

    def _flip(self, array: Array) -> Array:
        step_x = -1 if self.flip_x else 1
        step_y = -1 if self.flip_y else 1
        return array[::step_y, ::step_x] if self.flip_x or self.flip_y else array

    def upright(self, stored: Array) -> Array:
        """The upright view of an array that is in stored order."""
        flipped = self._flip(stored)
        return flipped.swapaxes(0, 1) if self.transpose else flipped

    def stored(self, upright: Array) -> Array:
        """The view in stored order of an upright array."""
        return self._flip(upright.swapaxes(0, 1) if self.transpose else upright)

    def swap(self, pair: tuple[int, int]) -> tuple[int, int]:
        """Convert a (width, height) pair from stored to upright, or back."""
        return (pair[1], pair[0]) if self.transpose else pair

    def to_upright(self, stored_size: tuple[int, int]) -> Array:
        """The matrix from stored pixels to upright ones."""
        flips = np.array([self.flip_x, self.flip_y])
        last_pixel = np.array(stored_size) - 1
        matrix = scale_and_shift(np.where(flips, -1, 1), np.where(flips, last_pixel, 0))
        return matrix[[1, 0, 2]] if self.transpose else matrix
