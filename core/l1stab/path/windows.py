"""Solving a shot: overlapping windows (section 3), each re-linearized until its model is true."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import geometry
from ..errors import L1StabError
from ..hints import Array
from ..records.settings import Settings
from . import objective, saliency
from .banded import solve_banded
from .constraints import Crop, element_bounds
from .osqp_solver import solve_with_osqp
from .problem import Problem, SolverError
from .shot import Shot

WINDOW, STRIDE = 1800, 1500  # frames, as in the paper: the last ten seconds of a window only look ahead
PINNED = 3  # frames taken over from the window before, which is what the third derivative spans
MAX_PASSES = 4  # linearizations of a window. One nearly always holds, and `Crop.enforce` covers what the last leaves
TOLERANCE = 5e-6  # relative, of the objective: enough for a tripod that creeps under 0.02 px a frame
STEP_TOLERANCE = 3e-6  # 0.003 px at 1080p
CLEARANCE = 2e-3  # the share of each limit's room that is left free, for what the last linearization gets wrong


def solve_shot(
    shot: Shot,
    crop: Crop,
    settings: Settings,
    done: Callable[[int], None] = lambda frames: None,
    window: int = WINDOW,
    stride: int = STRIDE,
) -> Array:
    """(n, d) corrections whose exact matrices keep the crop's promise. `done` hears of each window's last frame."""
    p = np.zeros((len(shot), geometry.MODEL_SIZES[settings.model]))
    ratio = objective.keystone_ratio(shot.steps)
    start = pins = 0
    while True:
        stop = min(start + window, len(shot))
        p[start:stop] = _solve_window(shot.part(start, stop), crop, settings, ratio, p[start : start + pins])
        done(shot.frames.start + stop)
        if stop == len(shot):
            return p
        start, pins = start + stride - PINNED, PINNED


class Linearization:
    """A window's problem, with offsets that make it exact at given corrections.

    The paper's model is first order about zero: steps add, and corners move linearly. Its Jacobians are kept, and
    what it gets wrong at the last solution goes into the offsets, so that a fixed point is a true path.
    """

    def __init__(
        self, shot: Shot, crop: Crop, settings: Settings, ratio: float, pinned: Array, bounded: bool = True
    ) -> None:
        self.shot, self.crop = shot, crop
        d, n = geometry.MODEL_SIZES[settings.model], len(shot)
        self.to_previous = geometry.exp(shot.steps)
        self.projection = objective.model_projection(shot.half_size, d)
        self.jacobian = crop.jacobian[:, :d]
        self.active = np.abs(self.jacobian).max(axis=1) > 1e-12  # a translation changes no side and no area
        self.clearance = -CLEARANCE * crop.excess(np.eye(3)[None])
        bounds, self.bounds = (part if bounded else part[:0] for part in element_bounds(settings))
        quadratic, linear = objective.quadratic(shot, settings, ratio), np.zeros((d, n))
        pull, linear[:2] = saliency.centring(shot.follow, crop, settings.follow_weight * shot.durations)
        quadratic[:, [0, 1], [0, 1]] += pull[:, None]
        self.inclusion = shot.inclusion(crop)
        terms = objective.derivatives(shot, settings)
        self.base = Problem(
            quadratic=quadratic,
            linear=linear,
            derivatives=terms,
            rows=np.vstack([self.jacobian[self.active], bounds]),
            limits=np.zeros((0, n)),
            pinned=pinned.T,
            soft_rows=self.inclusion.rows(d) if self.inclusion else np.zeros((0, d, n)),
            soft_limits=np.zeros((0, n)),
            soft_weight=saliency.INCLUSION_WEIGHT * max([Settings.ease_weight, *(term.weight.max() for term in terms)]),
        )
        self.steps = shot.steps @ self.projection

    def _true_steps(self, p: Array, corrections: Array) -> Array:
        """What f must be for `p[t+1] + f - p[t]` to be the step that the viewer sees."""
        seen = geometry.log(geometry.inverse(corrections[:-1]) @ self.to_previous @ corrections[1:])
        steps = seen @ self.projection - np.diff(p, axis=0)
        return np.where(np.isfinite(steps), steps, self.steps)

    def at(self, p: Array) -> Problem:
        """The problem about (d, n) corrections."""
        corrections = geometry.exp(p.T)
        self.steps = self._true_steps(p.T, corrections)
        excess = self.crop.excess(corrections, self.shot.reach).T
        limits = (self.jacobian @ p - excess - self.clearance.T)[self.active]
        limits = np.vstack([limits, np.repeat(self.bounds[:, None], p.shape[1], axis=1)])
        limits[:, : self.base.pinned.shape[1]] += 1  # pinned frames have been checked
        soft_limits = self.base.soft_limits
        if self.inclusion:
            soft_limits = self.base.soft(p) - self.inclusion.excess(corrections).T
        offsets = objective.offsets(self.shot, self.steps)
        terms = tuple(replace(term, offset=offset) for term, offset in zip(self.base.derivatives, offsets, strict=True))
        return replace(self.base, derivatives=terms, limits=limits, soft_limits=soft_limits)

    def holds_at(self, p: Array) -> bool:
        """Whether the last problem made is true at these corrections."""
        corrections = geometry.exp(p.T)
        error = np.abs(self._true_steps(p.T, corrections) - self.steps).max(initial=0)
        return bool(error < STEP_TOLERANCE and self.crop.excess(corrections, self.shot.reach).max() <= 1e-12)


def _solve_window(shot: Shot, crop: Crop, settings: Settings, ratio: float, pinned: Array) -> Array:
    rows, limits = element_bounds(settings)
    for bounded in False, True:  # the bounds seldom bind, and a solution that respects them unasked is the same one
        model = Linearization(shot, crop, settings, ratio, pinned, bounded)
        p = np.zeros_like(model.base.linear)
        for _ in range(MAX_PASSES):
            p = _solve(model, p, settings.solver)
            within = bounded or (rows @ p <= limits[:, None]).all()
            if not within or model.holds_at(p):
                break
        if within:
            break
    return crop.enforce(p.T, shot.reach)


def _solve(model: Linearization, about: Array, solver: str) -> Array:
    if solver == "banded":
        # Offsets that move while it runs can keep the method from settling, so it gets a second try with fixed ones.
        for relinearize in model.at, None:
            with suppress(SolverError):
                return solve_banded(model.at(about), TOLERANCE, relinearize)
    try:
        return solve_with_osqp(model.at(about))
    except SolverError as error:
        raise L1StabError(f"No camera path was found ({error}). Use weights nearer the defaults.") from None
