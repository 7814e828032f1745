"""The convex problem of one window, in the form that every solver takes."""

from dataclasses import dataclass

import numpy as np

from ...types import Array


class SolverError(Exception):
    """The solver did not converge."""


@dataclass(frozen=True)
class Derivative:
    """The cost `weight * |stencil . p + offset|`, for some c coordinates and each run of k + 1 frames.

    With `is_limit` it is instead the constraint `stencil . p + offset <= 0`, and `weight` is beyond any multiplier.
    """

    stencil: Array  # (k + 1, n - k)
    weight: Array  # (c, n - k)
    offset: Array  # (c, n - k)
    first: int = 0  # of its coordinates
    is_limit: bool = False

    @property
    def coordinates(self) -> slice:
        return slice(self.first, self.first + len(self.weight))

    def of(self, p: Array, out: Array | None = None) -> Array:
        """The stencil applied to (d, n) corrections."""
        runs, p = self.stencil.shape[1], p[self.coordinates]
        total = np.multiply(self.stencil[0], p[:, :runs], out=out)
        for shift in range(1, len(self.stencil)):
            total += self.stencil[shift] * p[:, shift : shift + runs]
        return total


@dataclass(frozen=True)
class Problem:
    """Find the (d, n) corrections p, a column to a frame, that minimize

        sum over t of  p_t' quadratic_t p_t / 2 + linear_t' p_t
        + the derivatives' costs
        + sum of soft_weight * max(0, soft_rows_t p_t - soft_limits_t)

    subject to `rows @ p <= limits`, with the first frames fixed at `pinned`.
    """

    quadratic: Array  # (n, d, d)
    linear: Array  # (d, n)
    derivatives: tuple[Derivative, ...]
    rows: Array  # (r, d), the same for all frames
    limits: Array  # (r, n)
    pinned: Array  # (d, 0) or (d, 3)
    soft_rows: Array  # (s, d, n)
    soft_limits: Array  # (s, n)
    soft_weight: Array | float = 1.0  # one, or one for each of `soft_limits`

    def gradient(self, p: Array) -> Array:
        """Of the smooth part of the objective."""
        return np.einsum("tij,jt->it", self.quadratic, p) + self.linear

    def soft(self, p: Array) -> Array:
        return np.einsum("sdt,dt->st", self.soft_rows, p)

    def objective(self, p: Array) -> float:
        smooth = np.vdot(self.gradient(p) + self.linear, p) / 2
        costs = [term for term in self.derivatives if not term.is_limit]
        sparse = sum(np.vdot(term.weight, np.abs(term.of(p) + term.offset)) for term in costs)
        return float(smooth + sparse + np.vdot(self.soft_weights, np.maximum(self.soft(p) - self.soft_limits, 0)))

    @property
    def soft_weights(self) -> Array:
        return np.broadcast_to(self.soft_weight, self.soft_limits.shape)
