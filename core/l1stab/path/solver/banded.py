"""The default solver: Mehrotra's interior-point method on a banded Cholesky factorization.

Every non-smooth term is a row z = a.p + c that costs the largest y * z for y in [low, high]: an L1 term has
[-w, w], a soft limit [0, w], and a hard limit [0, w] with w beyond any multiplier that can arise. So there is one
kind of row, and no starting point is infeasible. With z = plus - minus, the central path is

    plus * (high - y) = minus * (y - low) = mu.

Eliminating all of these leaves a positive definite system in p alone, whose half-bandwidth is three frames.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from ...types import Array
from .problem import Problem, SolverError

MAX_ITERATIONS = 150
HARD = 1e4  # a hard limit's weight over the largest other force in the problem
START = 30.0  # the first mu over the mean cost of a row; a smaller one wastes its first steps on the boundary
REFRESH = 0.2  # how far the gap shrinks between two linearizations
REFRESH_BELOW = 0.1  # the share of the starting residuals below which the corrections are worth linearizing about
TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go, so that the next has room
LEAST_OBJECTIVE = 1e-4  # for each frame. A still clip's is zero, which no relative tolerance could reach
LEAST_WEIGHT = 1e-7  # a row with no weight at all would have no interior
LEAST_COST = 1e-3  # of a row, when choosing the first mu
LEAST_SLACK = 0.02  # half-widths of room that each limit is taken to have at the start
PIN_DECAY = 0.9  # for each frame, by which the starting point falls from the pinned corrections to none
BOOSTS = (0.0, 1e-14, 1e-11, 1e-8)  # relative additions to the diagonal: rounding can make a stiff system indefinite


def solve_banded(
    problem: Problem, tolerance: float = 1e-7, relinearize: Callable[[Array], Problem] | None = None
) -> Array:
    """The (d, n) corrections, with the objective right to a relative `tolerance`.

    `relinearize` gives the problem about the current corrections, and may change only its offsets and limits.
    It is called each time the gap has shrunk enough, so the offsets settle along with the solution.
    """
    rows = _Rows(problem)
    point, offset = _Point(rows), _offsets(problem)
    floor = LEAST_OBJECTIVE * problem.linear.shape[1]
    unmet = 1.0  # the share of the starting residuals that is left
    refreshed_at = np.inf  # the gap at the last linearization
    for _ in range(MAX_ITERATIONS):
        gap = float(np.vdot(point.plus, point.below_high) + np.vdot(point.minus, point.above_low))
        if not np.isfinite(gap):
            break
        if relinearize and unmet < REFRESH_BELOW and gap < REFRESH * refreshed_at:
            offset, refreshed_at = _offsets(relinearize(point.p)), gap
        z = rows.forward(point.p)
        z += offset
        y = rows.low + point.above_low
        gradient = problem.gradient(point.p)
        # The gap bounds the objective's error, but only once the residuals are as good as gone.
        scale = abs(np.vdot(gradient + problem.linear, point.p) / 2 + np.vdot(y, z)) + floor
        if gap <= tolerance * scale and unmet <= 10 * tolerance:
            return point.p
        unmet *= 1 - point.advance(z, gradient + rows.adjoint(y), gap)
    raise SolverError("the interior-point method did not converge")


def _offsets(problem: Problem) -> Array:
    parts = [-problem.limits, -problem.soft_limits, *(term.offset for term in problem.derivatives)]
    return np.concatenate([part.ravel() for part in parts])


class _Rows:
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
        force = max(1.0, -self.low.min(), soft.max(initial=0), np.abs(problem.linear).max())
        self.width = np.concatenate([np.full(problem.limits.size, HARD * force), soft, *highs]) - self.low

        # LAPACK's lower band storage, transposed: [frame, coordinate, distance below the diagonal].
        self.band = np.empty((n, d, 3 * d + 1))
        self.quadratic = _as_band(problem.quadratic, d)
        # The limits' rows are the same on every frame, so their outer products are made once.
        self.products = _as_band(problem.rows[:, :, None] * problem.rows[:, None, :], 3 * d + 1)

    def _split(self, flat: Array) -> list[Array]:
        return [flat[part].reshape(shape) for part, shape in zip(self.parts, self.shapes, strict=True)]

    def forward(self, p: Array) -> Array:
        flat = np.empty(len(self.low))
        hard, soft, *derivatives = self._split(flat)
        np.matmul(self.problem.rows, p, out=hard)
        soft[:] = self.problem.soft(p)
        for term, part in zip(self.problem.derivatives, derivatives, strict=True):
            term.of(p, out=part)
        return flat

    def adjoint(self, flat: Array) -> Array:
        hard, soft, *derivatives = self._split(flat)
        total = self.problem.rows.T @ hard
        if soft.size:
            total += np.einsum("sdt,st->dt", self.problem.soft_rows, soft)
        for term, part in zip(self.problem.derivatives, derivatives, strict=True):
            for shift, coefficient in enumerate(term.stencil):
                total[term.coordinates, shift : shift + len(coefficient)] += coefficient * part
        return total

    def factorize(self, stiffness: Array) -> Array:
        """The Cholesky factor of `quadratic + rows' stiffness rows` over the frames that are not pinned."""
        problem, band, (d, n) = self.problem, self.band, self.problem.linear.shape
        hard, soft, *derivatives = self._split(stiffness)
        blocks = self.quadratic
        if soft.size:
            by_frame = problem.soft_rows.transpose(2, 1, 0)
            blocks = blocks + _as_band(by_frame * soft.T[:, None] @ by_frame.transpose(0, 2, 1), d)
        # A derivative couples each coordinate only with itself, up to three frames on: every d-th diagonal.
        across = np.zeros((4, d, n))
        for term, part in zip(problem.derivatives, derivatives, strict=True):
            for first, coefficient in enumerate(term.stencil):
                for gap, product in enumerate(coefficient * term.stencil[first:]):
                    across[gap, term.coordinates, first : first + len(product)] += product * part
        for boost in BOOSTS:  # the factorization overwrites the band, so each try builds it anew
            np.matmul(hard.T, self.products.reshape(len(hard), -1), out=band.reshape(n, -1))
            band[:, :, :d] += blocks
            band[:, :, ::d] += across.T
            if boost:
                band[:, :, 0] *= 1 + boost
            free = band[problem.pinned.shape[1] :].reshape(-1, 3 * d + 1).T
            try:
                return cholesky_banded(free, lower=True, overwrite_ab=True, check_finite=False)
            except LinAlgError:
                continue
        raise SolverError("the factorization failed")

    def newton(self, factor: Array, force: Array) -> Array:
        pins, step = self.problem.pinned.shape[1], np.zeros_like(force)
        solution = cho_solve_banded((factor, True), force[:, pins:].T.ravel(), check_finite=False)
        step[:, pins:] = solution.reshape(-1, len(force)).T
        return step


def _as_band(blocks: Array, width: int) -> Array:
    """(k, d, d) symmetric blocks to (k, d, width), each column from its diagonal entry down."""
    count, d, _ = blocks.shape
    band = np.zeros((count, d, width))
    for column in range(d):
        band[:, column, : d - column] = blocks[:, column:, column]
    return band


class _Point:
    """The iterate. y - low and high - y are kept apart, because they differ by many orders of magnitude."""

    def __init__(self, rows: _Rows) -> None:
        """Start with every row on the central path, the limits being taken as slack."""
        self.rows, problem = rows, rows.problem
        pins, n = problem.pinned.shape[1], problem.linear.shape[1]
        self.p = np.zeros_like(problem.linear)
        if pins:
            self.p[:, :pins] = problem.pinned
            self.p[:, pins:] = problem.pinned[:, -1:] * PIN_DECAY ** np.arange(1, n - pins + 1)
        z = rows.forward(self.p) + _offsets(problem)
        limits = rows.parts[1].stop
        z[:limits] = np.minimum(z[:limits], -LEAST_SLACK)
        mean_cost = float(np.vdot(-2 * rows.low[limits:], np.abs(z[limits:]))) / len(z)
        mu = START * max(mean_cost, LEAST_COST)
        # The central path's quadratic in y, solved for the distance to the nearer end so that no digits cancel.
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
        stiffness += 1e-12  # caps a row's stiffness, which would otherwise drown the quadratic in rounding error
        np.divide(1.0, stiffness, out=stiffness)
        factor = rows.factorize(stiffness)

        def direction() -> tuple[Array, Array, float, float]:
            """Towards z = 0. Leaves dy / (high - y) - 1 in `up`, and dy / (y - low) + 1 in `down`."""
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
        up += np.divide(aim_plus, plus, out=spare)  # now the relative changes of plus and of minus
        np.subtract(np.divide(aim_minus, minus, out=spare), down, out=down)
        # The quadratic is weak beside the rows, so p and y may go their own lengths, as in a linear program.
        length = TO_BOUNDARY / max(TO_BOUNDARY, -up.min(), -down.min())
        dual_length = TO_BOUNDARY / max(TO_BOUNDARY, *blocking)
        for value, change in (plus, up), (minus, down):
            change *= length
            change += 1
            value *= change
        dy *= dual_length
        self.above_low += dy
        self.below_high -= dy
        self.p += length * dp
        return min(length, dual_length)
