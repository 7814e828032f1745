"""The convex problem of one segment, in the form that every solver takes."""

from dataclasses import dataclass

import numpy as np

from ...types import Array


class SolverError(Exception):
    """The solver did not converge."""


@dataclass(frozen=True)
class Derivative:
    """The cost `weight * |stencil . p + offset|`, summed over c consecutive coordinates and each run of k + 1 frames.

    With `is_limit` it is instead the constraint `stencil . p + offset <= 0`. Then `weight` must exceed any Lagrange
    multiplier that can arise.
    """

    stencil: Array  # (k + 1, n - k) The coefficients of the finite difference on each run.
    weight: Array  # (c, n - k) The weight of each coordinate on each run.
    offset: Array  # (c, n - k) The value with no correction.
    first: int = 0  # The first of the c coordinates.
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
    """A convex problem in the (d, n) corrections p, which have a column for each frame. The objective is

        sum over t of  p_t' quadratic_t p_t / 2 + linear_t' p_t
        + the derivatives' costs
        + sum of soft_weight * max(0, soft_rows_t p_t - soft_limits_t).

    It is minimized subject to `rows @ p <= limits`, with the first frames fixed at `pinned`.
    """

    quadratic: Array  # (n, d, d) Each frame's quadratic coefficients.
    linear: Array  # (d, n) Each frame's linear coefficients.
    derivatives: tuple[Derivative, ...]
    rows: Array  # (r, d) The rows of the hard limits, which are the same for all frames.
    limits: Array  # (r, n) Their right-hand sides.
    pinned: Array  # (d, 0) or (d, 3) The fixed values of the first frames.
    soft_rows: Array  # (s, d, n) The rows of the soft limits, which may be broken at a cost.
    soft_limits: Array  # (s, n) Their right-hand sides.
    soft_weight: Array | float = 1.0  # One weight for all of them, or (s, n) weights.

    def gradient(self, p: Array) -> Array:
        """The (d, n) gradient of the objective's quadratic and linear terms."""
        return np.einsum("tij,jt->it", self.quadratic, p) + self.linear

    def soft(self, p: Array) -> Array:
        """The (s, n) left-hand sides of the soft limits."""
        return np.einsum("sdt,dt->st", self.soft_rows, p)

    @property
    def soft_weights(self) -> Array:
        return np.broadcast_to(self.soft_weight, self.soft_limits.shape)
