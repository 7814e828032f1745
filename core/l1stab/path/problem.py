"""The convex problem of one window, in the form that every solver takes."""

from dataclasses import dataclass
from typing import Any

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

    def as_sparse_qp(self) -> tuple[Any, Array, Any, Array]:
        """(P, q, A, b) of "minimize x'Px/2 + q'x with Ax <= b". x is p, frame by frame, and then a slack per cost."""
        from scipy import sparse

        d, n = self.linear.shape
        free = np.repeat(np.arange(n) >= self.pinned.shape[1], len(self.rows))
        fixed = sparse.eye(self.pinned.size, n * d)
        hard = sparse.vstack([sparse.kron(sparse.eye(n), self.rows, format="csr")[free], fixed, -fixed])
        bounds = np.concatenate([self.limits.T.ravel()[free], self.pinned.T.ravel(), -self.pinned.T.ravel()])

        # Each cost is a weight times a slack that lies above two linear functions.
        soft = (
            sparse.block_diag(np.moveaxis(self.soft_rows, 2, 0))
            if self.soft_rows.size
            else sparse.csr_matrix((0, n * d))
        )
        above, below = [(soft, self.soft_limits.T.ravel())], [(0 * soft, np.zeros(soft.shape[0]))]
        weights = [np.full(soft.shape[0], self.soft_weight)]
        for term in self.derivatives:
            span, runs = term.stencil.shape
            matrix = sparse.kron(sparse.diags(list(term.stencil), list(range(span)), (runs, n)), sparse.eye(d))
            above.append((matrix, -term.offset.T.ravel()))
            below.append((-matrix, term.offset.T.ravel()))
            weights.append(term.weight.T.ravel())
        slack = -sparse.eye(sum(map(len, weights)))
        a = sparse.bmat([[hard, None], *([sparse.vstack([m for m, _ in side]), slack] for side in (above, below))])
        b = np.concatenate([bounds, *(limit for _, limit in above + below)])
        p = sparse.block_diag([*self.quadratic, 0 * slack])
        return sparse.triu(p, format="csc"), np.concatenate([self.linear.T.ravel(), *weights]), a.tocsc(), b
