"""The default solver: Mehrotra's predictor-corrector interior-point method, with a banded Cholesky factorization.

Every non-smooth term is a row z = a.p + c, whose cost is the largest y * z for a dual variable y in [low, high]. An L1
term has [-w, w], and a soft limit has [0, w]. A hard limit also has [0, w], with w above any Lagrange multiplier that
can arise. So there is one kind of row, and no starting point is infeasible. With z = plus - minus, the central path is

    plus * (high - y) = minus * (y - low) = mu.

Eliminating all of these leaves a positive definite system in p alone, whose half-bandwidth is three frames.

The method stops at a tolerance on the duality gap, so the L1 terms come very near to zero but do not reach it.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...types import Array
from .problem import Problem, SolverError

MAX_ITERATIONS = 150  # After this many, the method is taken not to converge.
HARD_LIMIT_FACTOR = 1e4  # A hard limit has this many times the largest other weight in the problem.
# The first mu is this many times a row's mean cost. A smaller one wastes steps near the boundary.
FIRST_MU_FACTOR = 30.0
RELINEARIZE_GAP_SHARE = 0.2  # The problem is linearized again each time the gap has shrunk to this share.
RELINEARIZE_RESIDUAL_SHARE = 0.1  # That is only worthwhile once less than this share of the first residuals is left.
TO_BOUNDARY_SHARE = 0.99  # A step may go this share of the way to the boundary, so that the next has room.
# This is added for each frame. A still clip's objective is zero, which no relative tolerance could reach.
LEAST_OBJECTIVE = 1e-4
LEAST_WEIGHT = 1e-7  # A row with no weight at all would have no interior.
LEAST_COST = 1e-3  # A row's mean cost counts as at least this when the first mu is chosen.
LEAST_SLACK_HALF_WIDTHS = 0.02  # Each limit is taken to have this much room at the start.
PIN_DECAY = 0.9  # The starting point falls from the pinned corrections towards zero by this factor on each frame.
# Rounding can make an ill-conditioned system indefinite. These shares are added to its diagonal in turn, until it
# factorizes.
DIAGONAL_BOOSTS = (0.0, 1e-14, 1e-11, 1e-8)


def solve_banded(
    problem: Problem, tolerance: float = 1e-7, relinearize: Callable[[Array], Problem] | None = None
) -> Array:
    """The (d, n) corrections, with the objective right to a relative `tolerance`.

    `relinearize` gives the problem about the current corrections, and may change only its offsets and limits.
    It is called each time the gap has shrunk enough, so the offsets settle along with the solution.
    """
    rows = _Operator(problem)
    point, offset = _Iterate(rows), _offsets(problem)
    floor = LEAST_OBJECTIVE * problem.linear.shape[1]
    residual_share = 1.0  # This share of the first residuals is left.
    gap_when_linearized = np.inf
    for _ in range(MAX_ITERATIONS):
        gap = float(np.vdot(point.plus, point.below_high) + np.vdot(point.minus, point.above_low))
        if not np.isfinite(gap):
            break
        has_progressed = gap < RELINEARIZE_GAP_SHARE * gap_when_linearized
        if relinearize and has_progressed and residual_share < RELINEARIZE_RESIDUAL_SHARE:
            offset, gap_when_linearized = _offsets(relinearize(point.p)), gap
        z = rows.forward(point.p)
        z += offset
        y = rows.low + point.above_low
        gradient = problem.gradient(point.p)
        # The duality gap bounds the objective's error, but only once the residuals are negligible.
        scale = abs(np.vdot(gradient + problem.linear, point.p) / 2 + np.vdot(y, z)) + floor
        if gap <= tolerance * scale and residual_share <= 10 * tolerance:
            return point.p
        residual_share *= 1 - point.advance(z, gradient + rows.adjoint(y), gap)
    raise SolverError("the interior-point method did not converge")


def _offsets(problem: Problem) -> Array:
    """The constant c of every row, as a flat vector."""
    parts = [-problem.limits, -problem.soft_limits, *(term.offset for term in problem.derivatives)]
    return np.concatenate([part.ravel() for part in parts])


class _Operator:
    """A problem's rows as one linear operator, from (d, n) corrections to a flat vector."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        terms, (d, n) = problem.derivatives, problem.linear.shape
        self.shapes = [problem.limits.shape, problem.soft_limits.shape, *(term.offset.shape for term in terms)]
        self.parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(np.prod, self.shapes)]))]

        highs = [np.maximum(term.weight, LEAST_WEIGHT).ravel() for term in terms]
        lows = [0 * high if term.is_limit else -high for term, high in zip(terms, highs, strict=True)]
        self.low = np.concatenate([np.zeros(self.parts[1].stop), *lows])
        soft = problem.soft_weights.ravel()
        largest_weight = max(1.0, -self.low.min(), soft.max(initial=0), np.abs(problem.linear).max())
        hard = np.full(problem.limits.size, HARD_LIMIT_FACTOR * largest_weight)
        self.width = np.concatenate([hard, soft, *highs]) - self.low

        # This is LAPACK's lower band storage, transposed to [frame, coordinate, distance below the diagonal].
        self.band = np.empty((n, d, 3 * d + 1))
        self.quadratic = _as_band(problem.quadratic, d)
        # The limits' rows are the same on every frame, so their outer products are made once.
        self.products = _as_band(problem.rows[:, :, None] * problem.rows[:, None, :], 3 * d + 1)

    def _split(self, flat: Array) -> list[Array]:
        """Views of a flat vector's parts: the hard limits, the soft limits, and each derivative."""
        return [flat[part].reshape(shape) for part, shape in zip(self.parts, self.shapes, strict=True)]

    def forward(self, p: Array) -> Array:
        """The product a.p of every row."""
        flat = np.empty(len(self.low))
        hard, soft, *derivatives = self._split(flat)
        np.matmul(self.problem.rows, p, out=hard)
        soft[:] = self.problem.soft(p)
        for term, part in zip(self.problem.derivatives, derivatives, strict=True):
            term.of(p, out=part)
        return flat

    def adjoint(self, flat: Array) -> Array:
        """The (d, n) product of the transposed operator with a value for each row."""
        hard, soft, *derivatives = self._split(flat)
        total = self.problem.rows.T @ hard
        if soft.size:
            total += np.einsum("sdt,st->dt", self.problem.soft_rows, soft)
        for term, part in zip(self.problem.derivatives, derivatives, strict=True):
            for shift, coefficient in enumerate(term.stencil):
                total[term.coordinates, shift : shift + len(coefficient)] += coefficient * part
        return total

    def factorize(self, stiffness: Array) -> Array:
        """The Cholesky factor of `quadratic + rows' diag(stiffness) rows`, over the frames that are not pinned."""
        from scipy.linalg import cholesky_banded  # This is slow to import, and a job's analysis must not wait for it.

        problem, band, (d, n) = self.problem, self.band, self.problem.linear.shape
        hard, soft, *derivatives = self._split(stiffness)
        blocks = self.quadratic
        if soft.size:
            by_frame = problem.soft_rows.transpose(2, 1, 0)
            blocks = blocks + _as_band(by_frame * soft.T[:, None] @ by_frame.transpose(0, 2, 1), d)
        # A derivative couples each coordinate only with itself, up to three frames on. That fills every d-th diagonal.
        across = np.zeros((4, d, n))
        for term, part in zip(problem.derivatives, derivatives, strict=True):
            for first, coefficient in enumerate(term.stencil):
                for lag, product in enumerate(coefficient * term.stencil[first:]):
                    across[lag, term.coordinates, first : first + len(product)] += product * part
        for boost in DIAGONAL_BOOSTS:  # The factorization overwrites the band, so each try builds it anew.
            np.matmul(hard.T, self.products.reshape(len(hard), -1), out=band.reshape(n, -1))
            band[:, :, :d] += blocks
            band[:, :, ::d] += across.T
            if boost:
                band[:, :, 0] *= 1 + boost
            free = band[problem.pinned.shape[1] :].reshape(-1, 3 * d + 1).T
            try:
                return cholesky_banded(free, lower=True, overwrite_ab=True, check_finite=False)
            except np.linalg.LinAlgError:
                continue
        raise SolverError("the factorization failed")

    def newton(self, factor: Array, right_side: Array) -> Array:
        """The (d, n) Newton step that solves the factorized system. It is 0 on the pinned frames."""
        from scipy.linalg import cho_solve_banded

        pins, step = self.problem.pinned.shape[1], np.zeros_like(right_side)
        solution = cho_solve_banded((factor, True), right_side[:, pins:].T.ravel(), check_finite=False)
        step[:, pins:] = solution.reshape(-1, len(right_side)).T
        return step


def _as_band(blocks: Array, width: int) -> Array:
    """The (k, d, width) band storage of (k, d, d) symmetric blocks: each column from its diagonal entry down."""
    count, d, _ = blocks.shape
    band = np.zeros((count, d, width))
    for column in range(d):
        band[:, column, : d - column] = blocks[:, column:, column]
    return band


class _Iterate:
    """The current values of p and of each row's plus, minus and y.

    Both y - low and high - y are stored, because they can differ by many orders of magnitude.
    """

    def __init__(self, rows: _Operator) -> None:
        """Start with every row on the central path, treating each limit as if it had some room left."""
        self.rows, problem = rows, rows.problem
        pins, n = problem.pinned.shape[1], problem.linear.shape[1]
        self.p = np.zeros_like(problem.linear)
        if pins:
            self.p[:, :pins] = problem.pinned
            self.p[:, pins:] = problem.pinned[:, -1:] * PIN_DECAY ** np.arange(1, n - pins + 1)
        z = rows.forward(self.p) + _offsets(problem)
        limits = rows.parts[1].stop
        z[:limits] = np.minimum(z[:limits], -LEAST_SLACK_HALF_WIDTHS)
        mean_cost = float(np.vdot(-2 * rows.low[limits:], np.abs(z[limits:]))) / len(z)
        mu = FIRST_MU_FACTOR * max(mean_cost, LEAST_COST)
        # On the central path, y solves a quadratic equation. It is solved for y's distance from whichever of low and
        # high is nearer, so that no digits cancel.
        pull = np.abs(z) * rows.width
        near = 2 * mu * rows.width / (pull + 2 * mu + np.hypot(pull, 2 * mu))
        self.above_low = np.where(z < 0, near, rows.width - near)
        self.below_high = np.where(z < 0, rows.width - near, near)
        self.plus, self.minus = mu / self.below_high, mu / self.above_low
        self._scratch = np.empty((8, len(z)))

    def advance(self, z: Array, residual: Array, gap: float) -> float:
        """Take one predictor-corrector step, and return the share of the full Newton step that it was.

        The rows outnumber the unknowns six to one, so their arithmetic is done in place.
        """
        rows, plus, minus = self.rows, self.plus, self.minus
        over_high, over_low, stiffness, up, down, aim_plus, aim_minus, spare = self._scratch
        # With plus and minus eliminated, each row acts on p as a spring of this stiffness.
        np.divide(1.0, self.below_high, out=over_high)
        np.divide(1.0, self.above_low, out=over_low)
        np.multiply(plus, over_high, out=stiffness)
        stiffness += np.multiply(minus, over_low, out=spare)
        stiffness += 1e-12  # This caps a row's stiffness, which would otherwise drown the quadratic in rounding error.
        np.divide(1.0, stiffness, out=stiffness)
        factor = rows.factorize(stiffness)

        def direction() -> tuple[Array, Array, float, float]:
            """The Newton direction towards z = 0: dp, dy, and the inverse step lengths at which y meets high and low.

            It also leaves dy / (high - y) - 1 in `up`, and dy / (y - low) + 1 in `down`.
            """
            dp = rows.newton(factor, -residual - rows.adjoint(np.multiply(stiffness, z, out=spare)))
            dy = rows.forward(dp)
            dy += z
            dy *= stiffness
            np.subtract(np.multiply(dy, over_high, out=up), 1, out=up)
            np.add(np.multiply(dy, over_low, out=down), 1, out=down)
            return dp, dy, up.max() + 1, 1 - down.min()

        # The predictor aims straight at the solution. The more of the gap it would close, the smaller the next mu.
        _, dy, *blocking = direction()
        length = 1 / max(1.0, *blocking, -up.min(), down.max())
        np.multiply(np.multiply(plus, dy, out=aim_plus), up, out=aim_plus)
        np.multiply(np.multiply(minus, dy, out=aim_minus), down, out=aim_minus)
        predicted = (1 - length) * gap - length**2 * (aim_plus.sum() + aim_minus.sum())
        mu = (max(predicted, 0.0) / gap) ** 3 * gap / (2 * len(z))

        # The corrector aims at that mu, and allows for the products of changes that the predictor left out.
        for aim, over in (aim_plus, over_high), (aim_minus, over_low):
            aim += mu
            aim *= over
        z -= aim_plus
        z += aim_minus
        dp, dy, *blocking = direction()
        # After these two lines, `up` and `down` are the relative changes of plus and of minus.
        up += np.divide(aim_plus, plus, out=spare)
        np.subtract(np.divide(aim_minus, minus, out=spare), down, out=down)
        # The quadratic is weak beside the rows, so p and y may take steps of different lengths, as in a linear program.
        length = TO_BOUNDARY_SHARE / max(TO_BOUNDARY_SHARE, -up.min(), -down.min())
        dual_length = TO_BOUNDARY_SHARE / max(TO_BOUNDARY_SHARE, *blocking)
        for value, change in (plus, up), (minus, down):
            change *= length
            change += 1
            value *= change
        dy *= dual_length
        self.above_low += dy
        self.below_high -= dy
        self.p += length * dp
        return min(length, dual_length)
