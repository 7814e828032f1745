"""The samples of some cells, packed a cell to a row. Work on a border then goes with the border's size."""

from functools import cache

import numpy as np

from ...hints import Array

_AROUND = np.indices((3, 3)).reshape(2, 9) - 1


class Tiles:
    """The marked cells, none of them on the grid's outer ring. Each holds `size`, (width, height), samples."""

    def __init__(self, marked: Array, size: tuple[int, int]) -> None:
        self.marked, self.size = marked, size
        self.cells = rows, columns = np.nonzero(marked)
        self._around = rows[:, None] + _AROUND[0], columns[:, None] + _AROUND[1]

    def __len__(self) -> int:
        return len(self.cells[0])

    def interpolated(self, values: Array) -> Array:
        """(tiles, samples), from a value at the centre of every cell."""
        return values[self._around].astype(np.float32, copy=False) @ _interpolation(*self.size)

    def take(self, image: Array) -> Array:
        """(tiles, samples), from an image that covers the grid, ring and all."""
        return self._by_cell(image)[self.cells].reshape(len(self), self.size[0] * self.size[1])

    def put(self, image: Array, values: Array) -> None:
        self._by_cell(image)[self.cells] = values.reshape(len(self), *self.size[::-1])

    def indices(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Into a picture of this shape, which has no ring, giving (tiles, height, width). Past its end they repeat."""
        (rows, columns), (width, height) = self.cells, self.size
        down = np.minimum((rows[:, None] - 1) * height + np.arange(height), shape[0] - 1)
        across = np.minimum((columns[:, None] - 1) * width + np.arange(width), shape[1] - 1)
        return down[:, :, None], across[:, None, :]

    def read(self, picture: Array) -> Array:
        """(tiles, samples) floats."""
        return picture[self.indices(picture.shape)].reshape(len(self), -1).astype(np.float32)

    def write(self, picture: Array, values: Array, white: float) -> None:
        values = values if picture.dtype.kind == "f" else (values + 0.5).clip(0, white)
        down, across = self.indices(picture.shape)
        # Samples past the picture's end land on its last, so they must all hold that one's value.
        own = np.arange(len(self))[:, None, None], down - down[:, :1], across - across[..., :1]
        picture[down, across] = values.reshape(len(self), *self.size[::-1])[own]

    def on_grid(self, values: Array) -> Array:
        """(rows, columns, ...) from a value for each tile, and 0 elsewhere."""
        grid = np.zeros((*self.marked.shape, *values.shape[1:]), np.float32)
        grid[self.cells] = values
        return grid

    def among(self, others: "Tiles") -> Array:
        """Which of some other tiles these are."""
        return np.flatnonzero(self.marked[others.cells])

    def _by_cell(self, image: Array) -> Array:
        (rows, columns), (width, height) = self.marked.shape, self.size
        return image.reshape(rows, height, columns, width).swapaxes(1, 2)


@cache
def _interpolation(width: int, height: int) -> Array:
    """(9, samples): bilinear weights of a cell and its neighbours."""

    def along(samples: int) -> Array:
        places = (np.arange(samples) + 0.5) / samples - 0.5
        return (1 - np.abs(places - np.arange(-1, 2)[:, None])).clip(0)

    return np.kron(along(height), along(width)).astype(np.float32)
