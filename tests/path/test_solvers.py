"""The solvers against Clarabel and each other, and the segments against one global solution."""

from dataclasses import replace

import clarabel
import numpy as np
import pytest
import scipy.linalg

import l1stab
from l1stab import Settings, geometry
from l1stab.demo import Take, wandering
from l1stab.path import segments
from l1stab.path.shot import Shot
from l1stab.path.solver import banded, sparse_form
from l1stab.path.terms import adaptive_zoom, objective
from l1stab.path.terms.constraints import Crop
from support import motion_of, seen


def shot_and_crop(motion):
    shot = Shot.of(motion, 0, Settings(), l1stab.Direction())
    return shot, Crop(0.82 * shot.half_size, shot.half_size, 0.8 * shot.half_size)


def cost(problem, p):
    """The objective, as `Problem` states it."""
    smooth = np.vdot(problem.gradient(p) + problem.linear, p) / 2
    terms = [term for term in problem.derivatives if not term.is_limit]
    sparse = sum(np.vdot(term.weight, np.abs(term.of(p) + term.offset)) for term in terms)
    return smooth + sparse + np.vdot(problem.soft_weights, np.maximum(problem.soft(p) - problem.soft_limits, 0))


def random_problem(seed):
    """A problem with uneven times and any model. Some have pinned frames outside the crop, and some soft limits."""
    rng = np.random.default_rng(seed)
    n, model = int(rng.integers(5, 70)), list(geometry.MODEL_SIZES)[seed % 4]
    d = geometry.MODEL_SIZES[model]
    take = Take(frames=n, seed=seed, shake=rng.uniform(0.2, 4), pan=rng.uniform(0, 20))
    motion = motion_of(take, times=np.cumsum(rng.uniform(0.02, 0.05, n)))
    weights = {name: getattr(Settings, name) * rng.uniform(0.2, 5) for name in ("still_weight", "ease_weight")}
    pinned = np.tile(rng.normal(0, 0.1, d), (3 * (seed % 3 == 0), 1))
    shot, crop = shot_and_crop(motion)
    settings = Settings(model=model, **weights)
    price = adaptive_zoom.prices(shot, settings) if seed >= 45 else None
    if price is not None:  # The adaptive zoom adds one unknown.
        d, pinned = d + 1, np.pad(pinned, ((0, 0), (0, 1)))
    problem = segments.Linearization(shot, crop, settings, -0.4, pinned, price=price).at(np.zeros((d, n)))
    if seed % 5 < 2:
        soft = {"soft_rows": rng.normal(size=(2, d, n)), "soft_limits": rng.normal(0.05, 0.05, (2, n))}
        problem = replace(problem, linear=rng.normal(0, 0.1, (d, n)), soft_weight=50.0, **soft)
    return problem


@pytest.mark.parametrize("seed", range(60))
def test_the_banded_solver_finds_clarabels_objective(seed):
    problem = random_problem(seed)
    p, q, a, b = sparse_form.as_sparse_qp(problem)
    options = clarabel.DefaultSettings()
    options.verbose = False
    oracle = clarabel.DefaultSolver(p, q, a, b, [clarabel.NonnegativeConeT(len(b))], options).solve()
    ours = banded.solve_banded(problem, segments.TOLERANCE)
    assert cost(problem, ours) == pytest.approx(oracle.obj_val, rel=1e-5)
    assert (problem.rows @ ours <= problem.limits + 1e-7).all()
    np.testing.assert_array_equal(ours[:, : problem.pinned.shape[1]], problem.pinned)


def test_the_crop_jacobian_matches_finite_differences():
    _, crop = shot_and_crop(motion_of(Take(frames=2)))
    slopes = (crop.excess(geometry.exp(1e-7 * np.eye(8))) - crop.excess(np.eye(3)[None])) / 1e-7
    np.testing.assert_allclose(crop.jacobian, slopes.T, atol=1e-5)


def test_the_keystone_ratio_of_a_turning_camera_is_found():
    shot, _ = shot_and_crop(motion_of(Take(frames=90)))
    assert objective.keystone_ratio(shot.steps) == pytest.approx(-1 / 1.6**2, rel=1e-3)


def test_windows_come_within_a_percent_of_the_global_path_and_leave_no_seam():
    shot, crop = shot_and_crop(wandering(3400))
    model = segments.Linearization(shot, crop, Settings(), objective.keystone_ratio(shot.steps), np.zeros((0, 8)))
    windowed = segments.solve_shot(shot, crop, Settings()).p.T
    whole = segments.solve_shot(shot, crop, Settings(), segment=len(shot)).p.T
    assert cost(model.at(windowed), windowed) < 1.01 * cost(model.at(whole), whole)
    for seam in slice(1490, 1507), slice(2987, 3004):
        # A pan may start here, but with no more acceleration or jerk, in pixels, than in the global path.
        for order in 1, 2:
            terms = ((model.at(p).derivatives[order], p) for p in (windowed, whole))
            ours, best = (960 * np.abs(term.of(p) + term.offset)[:, seam].max() for term, p in terms)
            assert ours < best + 0.1


def test_osqp_finds_nearly_the_same_path():
    take = Take(frames=40, pan=10)
    first, second = (l1stab.solve(motion_of(take), Settings(solver=name)) for name in ("banded", "osqp"))
    assert np.abs(seen(first, take.views) - seen(second, take.views)).max() < 3
    assert second.shake_after < 0.1 * second.shake_before


@pytest.mark.parametrize("failures", [2, 10**6])
def test_a_failed_factorization_is_retried_and_then_left_to_osqp(monkeypatch, failures):
    real, calls = scipy.linalg.cholesky_banded, iter(range(10**7))

    def failing(*arguments, **options):
        if next(calls) < failures:
            raise np.linalg.LinAlgError
        return real(*arguments, **options)

    monkeypatch.setattr(scipy.linalg, "cholesky_banded", failing)
    plan = l1stab.solve(motion_of(Take(frames=30)))
    assert plan.shake_after < 0.05 * plan.shake_before


def test_a_second_pass_solves_only_the_segments_that_have_changed(monkeypatch):
    settings = l1stab.Settings()
    shot = Shot.of(wandering(1500), 0, settings, l1stab.Direction())
    crop = Crop(0.82 * shot.half_size, shot.half_size, 0.8 * shot.half_size)
    weaker = replace(shot, strength=np.where(np.abs(np.arange(1500) - 330) < 20, 0.25, 1.0))
    how = {"segment": 300, "stride": 200, "price": adaptive_zoom.prices(shot, settings)}
    fresh = segments.solve_shot(weaker, crop, settings, **how)
    earlier, solved, solve = {}, [], segments._solve_segment
    first = segments.solve_shot(shot, crop, settings, **how, earlier=earlier)
    monkeypatch.setattr(segments, "_solve_segment", lambda *given: solved.append(given) or solve(*given))
    again = segments.solve_shot(weaker, crop, settings, **how, earlier=earlier)
    assert 1 <= len(solved) <= 3 < len(earlier)
    assert np.abs(again.p - fresh.p).max() < 1e-4 < np.abs(first.p - fresh.p).max()
