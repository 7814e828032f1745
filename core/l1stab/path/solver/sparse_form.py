"""A `Problem` as the quadratic program that general solvers take, and its solution by OSQP."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...errors import L1StabError
from ...types import Array
from .problem import Derivative, Problem, SolverError


class SparseQP(NamedTuple):
    """The problem of minimizing x'Px/2 + q'x subject to Ax <= b.

    The vector x holds the corrections, frame by frame, and then a slack variable for each cost.
    """

    p: sparse.csc_matrix  # Only the upper triangle is stored.
    q: Array
    a: sparse.csc_matrix
    b: Array


class _Costs(NamedTuple):
    """The costs `weight * max(rising @ p - rising_limit, falling @ p - falling_limit)`, with one in each row."""

    weight: Array
    rising: sparse.spmatrix
    rising_limit: Array
    falling: sparse.spmatrix
    falling_limit: Array


def as_sparse_qp(problem: Problem) -> SparseQP:
    """The same problem, with each absolute value and each soft limit replaced by a slack variable."""
    hard, bounds = _hard_limits(problem)
    costs = [_soft_limits(problem), *(_cost(term, problem) for term in problem.derivatives if not term.is_limit)]
    weights = np.concatenate([cost.weight for cost in costs])
    # Each cost becomes its weight times a slack that lies above both of its linear functions.
    slack = -sparse.eye(len(weights))
    rising = sparse.vstack([cost.rising for cost in costs])
    falling = sparse.vstack([cost.falling for cost in costs])
    limits = [bounds, *(cost.rising_limit for cost in costs), *(cost.falling_limit for cost in costs)]
    return SparseQP(
        p=sparse.triu(sparse.block_diag([_block_diagonal(problem.quadratic), 0 * slack]), format="csc"),
        q=np.concatenate([problem.linear.T.ravel(), weights]),
        a=sparse.bmat([[hard, None], [rising, slack], [falling, slack]]).tocsc(),
        b=np.concatenate(limits),
    )


def _block_diagonal(blocks: Array) -> sparse.spmatrix:
    """The block-diagonal matrix of (n, rows, columns) blocks."""
    return sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()


def _hard_limits(problem: Problem) -> tuple[sparse.spmatrix, Array]:
    """The rows and right-hand sides of all the hard limits.

    They are the limits of the frames that are not pinned, two opposite limits for each pinned value, and the limits on
    derivatives.
    """
    d, n = problem.linear.shape
    is_free = np.repeat(np.arange(n) >= problem.pinned.shape[1], len(problem.rows))
    every_frame = sparse.kron(sparse.eye(n), problem.rows, format="csr")
    fixed, pinned = sparse.eye(problem.pinned.size, n * d), problem.pinned.T.ravel()
    rates = [_cost(term, problem) for term in problem.derivatives if term.is_limit]
    rows = [every_frame[is_free], fixed, -fixed, *(rate.rising for rate in rates)]
    limits = [problem.limits.T.ravel()[is_free], pinned, -pinned, *(rate.rising_limit for rate in rates)]
    return sparse.vstack(rows), np.concatenate(limits)


def _soft_limits(problem: Problem) -> _Costs:
    rows = sparse.csr_matrix((0, problem.linear.size))
    if problem.soft_rows.size:
        rows = _block_diagonal(np.moveaxis(problem.soft_rows, 2, 0))
    weights = problem.soft_weights.T.ravel()
    return _Costs(weights, rows, problem.soft_limits.T.ravel(), 0 * rows, np.zeros(len(weights)))


def _cost(term: Derivative, problem: Problem) -> _Costs:
    d, n = problem.linear.shape
    span, runs = term.stencil.shape
    over_time = sparse.diags(list(term.stencil), list(range(span)), (runs, n))
    rows = sparse.kron(over_time, sparse.eye(len(term.weight), d, term.first))
    offset = term.offset.T.ravel()
    return _Costs(term.weight.T.ravel(), rows, -offset, -rows, offset)


def solve_with_osqp(problem: Problem) -> Array:
    """The (d, n) corrections that solve the problem."""
    try:
        import osqp
    except ImportError:
        raise L1StabError(
            "The osqp solver is not installed here. Use the banded solver, with weights nearer the defaults."
        ) from None

    p, q, a, b = as_sparse_qp(problem)
    solver = osqp.OSQP()
    # The interval for adapting rho is fixed. The default goes by the clock, and would give another answer on each run.
    options = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 3000, "adaptive_rho_interval": 50, "verbose": False}
    solver.setup(p, q, a, np.full_like(b, -np.inf), b, **options)
    result = solver.solve(raise_error=False)
    if "infeasible" in result.info.status or not np.isfinite(result.x).all():
        raise SolverError(f"osqp: {result.info.status}")
    d, n = problem.linear.shape
    corrections = result.x[: n * d].reshape(n, d).T.copy()
    corrections[:, : problem.pinned.shape[1]] = problem.pinned
    return corrections
