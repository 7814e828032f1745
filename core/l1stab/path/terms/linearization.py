"""A window's problem: the objective's terms and the limits, joined and made true at given corrections."""

from dataclasses import replace

import numpy as np

from ... import geometry
from ...records.settings import Settings
from ...types import Array
from ..shot import Shot
from ..solver.problem import Problem
from . import objective, saliency
from .adaptive_zoom import AdaptiveZoom
from .constraints import Crop, Path, element_bounds
from .overhang import Overhang

STEP_TOLERANCE = 3e-6  # 0.003 px at 1080p
CLEARANCE = 2e-3  # the share of each limit's room that is left free, for what the last linearization gets wrong
LEAST_CURVATURE = 1e-3  # of the growth, so that it has one best value even where it earns nothing


class Linearization:
    """A window's problem, with offsets that make it exact at given corrections.

    The paper's model is first order about zero: steps add, and corners move linearly. Its Jacobians are kept, and
    what it gets wrong at the last solution goes into the offsets, so that a fixed point is a true path.

    The unknowns of a frame are the model's d coordinates and, given the crop's (n,) `price`, the window's growth.
    """

    def __init__(
        self,
        shot: Shot,
        crop: Crop,
        settings: Settings,
        ratio: float,
        pinned: Array,
        bounded: bool = True,
        price: Array | None = None,
    ) -> None:
        self.shot, self.crop = shot, crop
        self.d = d = geometry.MODEL_SIZES[settings.model]
        self.growth = None if price is None else AdaptiveZoom(shot, crop, price, d)
        self.to_previous = geometry.exp(shot.steps)
        self.projection = objective.model_projection(shot.half_size, d)
        self.steps = shot.steps @ self.projection
        self.jacobian = self.growth.jacobian() if self.growth else crop.jacobian[:, :d]
        self.active = np.abs(self.jacobian).max(axis=1) > 1e-12  # a translation changes no side and no area
        self.clearance = -CLEARANCE * crop.excess(np.eye(3)[None])
        self.inclusion = shot.inclusion(crop)
        self.overhang = Overhang(shot, crop, settings) if (crop.outer > shot.half_size).any() else None

        self.terms = objective.derivatives(shot, settings)
        self.growth_terms = self.growth.derivatives() if self.growth else ()
        quadratic, linear = self._smooth_terms(settings, ratio)
        bound_rows, self.bounds = self._bounds(settings, bounded)
        soft_rows, soft_weight = self._soft_limits()
        self.base = Problem(
            quadratic=quadratic,
            linear=linear,
            derivatives=(),
            rows=np.vstack([self.jacobian[self.active], bound_rows]),
            limits=np.zeros((0, len(shot))),
            pinned=pinned.T,
            soft_rows=soft_rows,
            soft_limits=np.zeros((0, len(shot))),
            soft_weight=soft_weight,
        )

    def _smooth_terms(self, settings: Settings, ratio: float) -> tuple[Array, Array]:
        shot, d, unknowns = self.shot, self.d, self.jacobian.shape[1]
        quadratic, linear = np.zeros((len(shot), unknowns, unknowns)), np.zeros((unknowns, len(shot)))
        quadratic[:, :d, :d] = objective.quadratic(shot, settings, ratio)
        pull, linear[:2] = saliency.centring(shot.follow, self.crop, settings.follow_weight * shot.weights)
        quadratic[:, [0, 1], [0, 1]] += pull[:, None]
        if self.growth:
            quadratic[:, d, d], linear[d] = self.growth.rent()
            quadratic[:, d, d] += LEAST_CURVATURE * shot.durations
        return quadratic, linear

    def _bounds(self, settings: Settings, bounded: bool) -> tuple[Array, Array]:
        """The limits that are linear as they stand."""
        rows, values = (part if bounded else part[:0] for part in element_bounds(settings))
        limits = np.repeat(values[:, None], len(self.shot), axis=1)
        if not self.growth:
            return rows, limits
        own_rows, own_limits = self.growth.bounds()
        return np.vstack([np.pad(rows, ((0, 0), (0, 1))), own_rows]), np.vstack([limits, own_limits])

    def _soft_limits(self) -> tuple[Array, Array | float]:
        """Their rows and weights."""
        n = len(self.shot)
        rows, weights = [np.zeros((0, self.jacobian.shape[1], n))], [np.zeros((0, n))]
        if self.inclusion:
            every = self.inclusion.rows(8)
            by_growth = [self.growth.column(every[:, [geometry.ZOOM]])] if self.growth else []
            rows.append(np.hstack([every[:, : self.d], *by_growth]))
            heaviest = max([Settings.ease_weight, *(term.weight.max() for term in self.terms)])
            weights.append(np.full((len(every), n), saliency.INCLUSION_WEIGHT * heaviest))
        if self.overhang:
            rows.append(self.overhang.rows(self.jacobian))
            weights.append(self.overhang.weights)
        return np.concatenate(rows), np.concatenate(weights) if len(weights) > 1 else 1.0

    def path(self, x: Array) -> Path:
        """What the unknowns, a column to a frame, stand for."""
        return Path(x[: self.d].T, self.growth.scale(x[self.d]) if self.growth else np.ones(x.shape[1]))

    def _true_steps(self, p: Array) -> Array:
        """What f must be for `p[t+1] + f - p[t]` to be the step that the viewer sees, the slow zoom apart."""
        corrections = geometry.exp(p)
        seen = geometry.log(geometry.inverse(corrections[:-1]) @ self.to_previous @ corrections[1:])
        steps = seen @ self.projection - np.diff(p, axis=0)
        return np.where(np.isfinite(steps), steps, self.steps)

    def at(self, x: Array) -> Problem:
        """The problem about these values of the unknowns."""
        path = self.path(x)
        matrices = path.matrices()
        self.steps = self._true_steps(path.p)
        excess = self.crop.excess(matrices, self.shot.reach).T
        limits = np.vstack([(self.jacobian @ x - excess - self.clearance.T)[self.active], self.bounds])
        limits[:, : self.base.pinned.shape[1]] += 1  # pinned frames have been checked
        soft_limits = self.base.soft_limits
        if soft := [kind.excess(matrices) for kind in (self.inclusion, self.overhang) if kind]:
            soft_limits = self.base.soft(x) - np.hstack(soft).T
        offsets = objective.offsets(self.shot, self.steps)
        terms = [replace(term, offset=offset) for term, offset in zip(self.terms, offsets, strict=True)]
        return replace(self.base, derivatives=(*terms, *self.growth_terms), limits=limits, soft_limits=soft_limits)

    def holds_at(self, x: Array) -> bool:
        """Whether the last problem made is true at these values."""
        path = self.path(x)
        error = np.abs(self._true_steps(path.p) - self.steps).max(initial=0)
        return bool(error < STEP_TOLERANCE and self.crop.excess(path.matrices(), self.shot.reach).max() <= 1e-12)
