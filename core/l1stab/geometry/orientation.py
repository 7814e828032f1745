"""The eight ways to turn and mirror a picture, as array views that copy nothing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..hints import Array
from .sl3 import scale_and_shift


@dataclass(frozen=True)
class Orientation:
    """How stored pixels become upright: flip the stored axes, and then swap them."""

    flip_x: bool = False
    flip_y: bool = False
    transpose: bool = False

    @classmethod
    def of(cls, view: Array) -> Self:
        """The orientation of a 2-D view relative to its memory, in whose order it is much faster to process."""
        transpose = min(view.shape) > 1 and abs(view.strides[0]) < abs(view.strides[1])
        along_y, along_x = view.strides[::-1] if transpose else view.strides
        return cls(along_x < 0, along_y < 0, transpose)

    def _flip(self, array: Array) -> Array:
        return array[:: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1]

    def upright(self, stored: Array) -> Array:
        return self._flip(stored).swapaxes(0, 1) if self.transpose else self._flip(stored)

    def stored(self, upright: Array) -> Array:
        return self._flip(upright.swapaxes(0, 1) if self.transpose else upright)

    def swap(self, pair: tuple[int, int]) -> tuple[int, int]:
        """An (x, y) pair of extents, from stored to upright or back."""
        return (pair[1], pair[0]) if self.transpose else pair

    def to_upright(self, stored_size: tuple[int, int]) -> Array:
        """The matrix from stored pixels to upright ones."""
        flips = np.array([self.flip_x, self.flip_y])
        matrix = scale_and_shift(1 - 2 * flips, flips * (np.array(stored_size) - 1))
        return matrix[[1, 0, 2]] if self.transpose else matrix
