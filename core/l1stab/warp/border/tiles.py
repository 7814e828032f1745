"""Tiles, which are the samples of some chosen cells, packed with one cell in each row of an array.

Packed like this, the work on a border is proportional to the border's size and not to the picture's.
"""

from functools import cache

import numpy as np

from ...types import Array

_AROUND = np.indices((3, 3)).reshape(2, 9) - 1
_KNOT_WEIGHTS = np.kron(*[np.array([[0.5, 0, 0], [0.5, 1, 0.5], [0, 0, 0.5]], np.float32)] * 2)


class Tiles:
    """The marked cells, none of which may be on the grid's outer ring. Each holds (width, height) `size` samples."""

    def __init__(self, marked: Array, size: tuple[int, int]) -> None:
        self.marked, self.size = marked, size
        self.cells = rows, columns = np.nonzero(marked)
        self._around = (rows * marked.shape[1] + columns)[:, None] + (_AROUND[0] * marked.shape[1] + _AROUND[1])

    def __len__(self) -> int:
        return len(self.cells[0])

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
        return Tiles(self.on_grid(chosen) > 0, self.size)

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
        for tile, part in zip(values, self._parts(picture), strict=True):
            height, width = part.shape
            tile[:height, :width] = part
            if part.shape != tile.shape:
                tile[:height, width:] = part[:, -1:]
                tile[height:] = tile[height - 1]
        return values.reshape(len(self), -1).astype(np.float32, copy=False)

    def write(self, picture: Array, values: Array, white: float) -> None:
        """Write (tiles, samples) values into such a picture. Integers are rounded and clipped to `white` in place."""
        if picture.dtype.kind != "f":
            values = np.rint(values, out=values).clip(0, white, out=values).astype(picture.dtype)
        for tile, part in zip(values.reshape(len(self), *self.size[::-1]), self._parts(picture), strict=True):
            part[:] = tile[: part.shape[0], : part.shape[1]]

    def _parts(self, picture: Array) -> list[Array]:
        """A view of the part of the picture that each tile covers."""
        width, height = self.size
        tops = np.minimum((self.cells[0] - 1) * height, picture.shape[0] - 1).tolist()
        lefts = np.minimum((self.cells[1] - 1) * width, picture.shape[1] - 1).tolist()
        return [picture[top : top + height, left : left + width] for top, left in zip(tops, lefts, strict=True)]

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


@cache
def _interpolation(width: int, height: int) -> Array:
    """The (9, samples) bilinear weights of a cell and its eight neighbours, at each of the cell's samples."""

    def along(samples: int) -> Array:
        places = (np.arange(samples) + 0.5) / samples - 0.5
        return (1 - np.abs(places - np.arange(-1, 2)[:, None])).clip(0)

    return np.kron(along(height), along(width)).astype(np.float32)
