"""The convex problem of one window, in the form that every solver takes."""

from dataclasses import dataclass

import numpy as np

from ..hints import Array


class SolverError(Exception):
    """The solver did not converge."""


@dataclass(frozen=True)
class Derivative:
    """The cost `weight * |stencil . p + offset|`, for each coordinate and each run of k + 1 frames."""

    stencil: Array  # (k + 1, n - k)
    weight: Array  # (d, n - k)
    offset: Array  # (d, n - k)

    def of(self, p: Array, out: Array | None = None) -> Array:
        """The stencil applied to (d, n) corrections."""
        runs = self.stencil.shape[1]
        total = np.multiply(self.stencil[0], p[:, :runs], out=out)
        for shift in range(1, len(self.stencil)):
            total += self.stencil[shift] * p[:, shift : shift + runs]
        return total


@dataclass(frozen=True)
class Problem:
    """Find the (d, n) corrections p, a column to a frame, that minimize

        sum over t of  p_t' quadratic_t p_t / 2 + linear_t' p_t
        + the derivatives' costs
        + soft_weight * sum of max(0, soft_rows_t p_t - soft_limits_t)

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
    soft_weight: float = 1.0

    def gradient(self, p: Array) -> Array:
        """Of the smooth part of the objective."""
        return np.einsum("tij,jt->it", self.quadratic, p) + self.linear

    def soft(self, p: Array) -> Array:
        return np.einsum("sdt,dt->st", self.soft_rows, p)

    def objective(self, p: Array) -> float:
        smooth = np.vdot(self.gradient(p) + self.linear, p) / 2
        sparse = sum(np.vdot(term.weight, np.abs(term.of(p) + term.offset)) for term in self.derivatives)
        return float(smooth + sparse + self.soft_weight * np.maximum(self.soft(p) - self.soft_limits, 0).sum())
