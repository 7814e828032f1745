"""Tiles, which are the samples of some chosen cells, packed with one cell in each row of an array.

Packed like this, the work on a border is proportional to the border's size and not to the picture's.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import product

import numpy as np

from ...types import Array

_AROUND = np.indices((3, 3)).reshape(2, 9) - 1
_KNOT_WEIGHTS = np.kron(*[np.array([[0.5, 0, 0], [0.5, 1, 0.5], [0, 0, 0.5]], np.float32)] * 2)


class Tiles:
    """The marked cells, none of which may be on the grid's outer ring. Each holds (width, height) `size` samples."""

    def __init__(self, marked: Array, size: tuple[int, int]) -> None:
        self.marked, self.size = marked, size
        self._numbers = np.flatnonzero(marked)
        self.cells = np.divmod(self._numbers, marked.shape[1])

    @cached_property
    def _around(self) -> Array:
        """(tiles, 9) The flat indices of each tile's cell and of its neighbours."""
        return self._numbers[:, None] + _AROUND.T @ (self.marked.shape[1], 1)

    def __len__(self) -> int:
        return len(self._numbers)

    def interpolated(self, values: Array, chosen: Array | slice = np.s_[:]) -> Array:
        """The (tiles, samples) values that are interpolated bilinearly from a value at the centre of every cell."""
        return values.take(self._around[chosen]).astype(np.float32, copy=False) @ _interpolation(*self.size)

    def at_knots(self, values: Array) -> Array:
        """(tiles, 9) The same at each tile's corners, at the middles of its sides and at its centre.

        The interpolation is bilinear between those places, so its least and greatest values are among these.
        """
        return values.take(self._around) @ _KNOT_WEIGHTS

    def only(self, chosen: Array) -> "Tiles":
        """The tiles for which a (tiles,) array is true."""
        marked = np.zeros_like(self.marked)
        marked.flat[self._numbers[chosen]] = True
        return Tiles(marked, self.size)

    def take(self, image: Array) -> Array:
        """The (tiles, samples) values of an image that covers the whole grid, including its outer ring."""
        return np.ascontiguousarray(self._by_cell(image)[self.cells]).view(image.dtype)

    def put(self, image: Array, values: Array) -> None:
        """Write (tiles, samples) values into such an image."""
        by_cell = self._by_cell(image)
        rows = np.ascontiguousarray(values, image.dtype).reshape(len(self), self.size[0] * self.size[1])
        by_cell[self.cells] = rows.view(by_cell.dtype)

    def read(self, picture: Array) -> Array:
        """The (tiles, samples) floats of a picture without the ring. Past its end, its last samples repeat."""
        values = np.empty((len(self), *self.size[::-1]), picture.dtype)
        for chosen, by_cell, cells in self._parts(picture):
            height, width = by_cell.shape[2:]
            values[chosen, :height, :width] = by_cell[cells]
            if (width, height) != self.size:
                values[chosen, :height, width:] = values[chosen, :height, width - 1 : width]
                values[chosen, height:] = values[chosen, height - 1 : height]
        return values.reshape(len(self), -1).astype(np.float32, copy=False)

    def write(self, picture: Array, values: Array, white: float) -> None:
        """Write (tiles, samples) values into such a picture. Integers are rounded and clipped to `white` in place."""
        if picture.dtype.kind != "f":
            values = np.rint(values, out=values).clip(0, white, out=values).astype(picture.dtype)
        tiles = values.reshape(len(self), *self.size[::-1])
        for chosen, by_cell, cells in self._parts(picture):
            by_cell[cells] = tiles[chosen, : by_cell.shape[2], : by_cell.shape[3]]

    def _parts(self, picture: Array) -> Iterator[tuple[Array, Array, tuple[Array, Array]]]:
        """Split a picture into its whole cells, and those that its right side, its bottom or both cut short.

        For each part this gives its tiles' indices, a (rows, columns, height, width) view, and their cells in that.
        """
        rows, columns = map(_spans, self.cells, picture.shape, self.size[::-1])
        for (in_rows, row, down, height), (in_columns, column, across, width) in product(rows, columns):
            if len(chosen := np.flatnonzero(in_rows & in_columns)):
                part = picture[down, across]
                by_cell = part.reshape(-1, height, part.shape[1] // width, width).swapaxes(1, 2)
                yield chosen, by_cell, (row[chosen], column[chosen])

    def on_grid(self, values: Array) -> Array:
        """The (rows, columns, ...) grid with a given value in each tile's cell, and 0 elsewhere."""
        grid = np.zeros((*self.marked.shape, *values.shape[1:]), np.float32)
        grid[self.cells] = values
        return grid

    def among(self, others: "Tiles") -> Array:
        """The indices of these tiles among `others`, which must include them all."""
        return np.flatnonzero(self.marked[others.cells])

    def _by_cell(self, image: Array) -> Array:
        """A (rows, columns, height) view of an image. Each row of a cell is one item, so NumPy copies it in one go."""
        (rows, columns), (width, height) = self.marked.shape, self.size
        return image.view(f"V{width * image.itemsize}").reshape(rows, height, columns).swapaxes(1, 2)


def _spans(cells: Array, length: int, side: int) -> list[tuple[Array, Array, slice, int]]:
    """For a picture's whole cells along one axis, and then the rest: which tiles, their cells, samples and side."""
    whole, rest = divmod(length, side)
    is_whole = cells <= whole
    return [
        (is_whole, cells - 1, slice(whole * side), side),
        (~is_whole, np.zeros_like(cells), slice(min(whole * side, length - 1), None), max(rest, 1)),
    ]


@cache
def _interpolation(width: int, height: int) -> Array:
    """The (9, samples) bilinear weights of a cell and its eight neighbours, at each of the cell's samples."""

    def along(samples: int) -> Array:
        places = (np.arange(samples) + 0.5) / samples - 0.5
        return (1 - np.abs(places - np.arange(-1, 2)[:, None])).clip(0)

    return np.kron(along(height), along(width)).astype(np.float32)
