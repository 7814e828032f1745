"""Features followed through a second or so. Places and moves are complex numbers, in pixels from the middle."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..hints import Array
from .pictures import Layout
from .tracking import Pair, as_complex

SAMPLE_RATE = 30.0  # moves a second. A faster clip's are added up, so that the layers' thresholds hold at any rate
LEAST_SEEN = 0.5  # the share of its moves that a trail must have, for its mean to say much


@dataclass(frozen=True)
class Field:
    """One pair's forward tracks, by the cell of the earlier frame. Empty cells have a contrast of 0."""

    places: Array
    moves: Array
    contrast: Array

    @classmethod
    def of(cls, pair: Pair, layout: Layout) -> Self:
        found = pair.forward.quality > 0
        points, count = pair.earlier.points[found], layout.cell_count
        cells = layout.cells(points)
        field = cls(np.zeros(count, np.complex64), np.zeros(count, np.complex64), np.zeros(count, np.float32))
        field.places[cells] = as_complex(points - np.divide(layout.size, 2))
        field.moves[cells] = as_complex(pair.forward.points[found] - points)
        field.contrast[cells] = pair.earlier.contrast[found]
        return field


@dataclass(frozen=True)
class Trails:
    """k trails of t moves. Each starts in a cell of its own, and goes on by the feature of the cell that it reaches."""

    cells: Array  # (k,) where each starts
    places: Array  # (t, k)
    moves: Array  # (t, k); 0 where not seen
    seen: Array  # (t, k)
    contrast: Array  # (k,)
    stride: int  # pairs to a move

    @classmethod
    def through(cls, fields: list[Field], interval: float, layout: Layout) -> Self:
        rows, columns = layout.grid
        corner = complex(*(layout.origin - np.divide(layout.size, 2)))
        middles = corner + (np.arange(columns) + 0.5 + 1j * (np.arange(rows)[:, None] + 0.5)).ravel() * layout.cell
        at = np.where(fields[0].contrast > 0, fields[0].places, middles)
        visits = []
        for field in fields:
            in_cells = (at - corner) / layout.cell
            column, row = np.floor(in_cells.real).astype(int), np.floor(in_cells.imag).astype(int)
            inside = (column >= -1) & (column <= columns) & (row >= -1) & (row <= rows)
            cells = row.clip(0, rows - 1) * columns + column.clip(0, columns - 1)
            visits.append((field.places[cells], field.moves[cells], field.contrast[cells] * inside))
            at = at + visits[-1][1] * inside

        stride = min(max(round(1 / (SAMPLE_RATE * interval)), 1), len(fields))
        whole = len(fields) // stride * stride
        places, moves, contrast = (np.reshape(v[:whole], (-1, stride, len(at))) for v in zip(*visits, strict=True))
        seen = (contrast > 0).all(axis=1)
        kept = seen.mean(axis=0) >= LEAST_SEEN
        return cls(
            cells=np.flatnonzero(kept),
            places=places[:, 0, kept],
            moves=(moves.sum(axis=1) * seen)[:, kept],
            seen=seen[:, kept],
            contrast=contrast.mean(axis=(0, 1))[kept],
            stride=stride,
        )

    def __len__(self) -> int:
        return len(self.cells)

    def mean(self, values: Array) -> Array:
        """(..., t, k) values to (..., k): each trail's mean over the moves that it has."""
        return (values * self._shares).sum(axis=-2)

    @cached_property
    def _shares(self) -> Array:
        return (self.seen / self.seen.sum(axis=0)).astype(np.float32)

    @cached_property
    def homes(self) -> Array:
        """(k,) each trail's mean place."""
        return self.mean(self.places)

    def spread(self, weights: Array) -> float:
        """The RMS distance of some trails from their middle, over that of all."""

        def radius(counts: Array) -> float:
            middle = np.average(self.homes, weights=counts)
            return float(np.sqrt(np.average(np.abs(self.homes - middle) ** 2, weights=counts)))

        return radius(weights + 1e-9) / (radius(np.ones(len(self))) + 1e-9)


def clipped(moves: Array, limit: float) -> Array:
    """Moves shortened to a limit, so that a snowflake that crosses a trail does not spoil it."""
    return moves * (limit / np.maximum(np.abs(moves), limit))
