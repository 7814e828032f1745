"""The second solver, OSQP. It is less exact than the banded one, so a locked camera creeps more."""

import numpy as np

from ...errors import L1StabError
from ...types import Array
from .problem import Problem, SolverError


def solve_with_osqp(problem: Problem) -> Array:
    """The (d, n) corrections that solve the problem."""
    try:
        import osqp
    except ImportError:
        raise L1StabError(
            "The osqp solver is not installed here. Use the banded solver, with weights nearer the defaults."
        ) from None
    from .sparse_form import as_sparse_qp  # SciPy's sparse matrices are slow to import.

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
