"""Joining the objective's terms and the constraints into the convex problem for one segment of time."""

from dataclasses import replace

import numpy as np

from ... import geometry
from ...records.settings import Settings
from ...types import Array
from ..shot import Shot
from ..solver.problem import Problem
from . import objective, saliency
from .adaptive_zoom import AdaptiveZoom
from .constraints import CameraPath, Crop, element_bounds
from .overhang import Overhang
from .tether import Tether

STEP_TOLERANCE_HALF_WIDTHS = 3e-6  # The linear model's steps may be this far off, which is 0.003 px at 1080p.
CLEARANCE_SHARE = 2e-3  # This share of each constraint's room is left free, for the last linearization's error.
LEAST_CURVATURE = 1e-3  # This quadratic weight gives the growth a single best value even where the crop costs nothing.


class Linearization:
    """A segment's convex problem, with offsets that make it exact at given corrections.

    The paper's model is of first order about zero: steps add, and corners move linearly. Its Jacobians are kept. Its
    error at the last solution goes into the offsets, so a solution that no longer changes satisfies the exact model.

    A frame's unknowns are the d coordinates of p. If the crop's (n,) `price` is given, the adaptive zoom's growth
    follows them. `ratio` is the `objective.keystone_ratio`. `pinned` has a row of unknowns for each of the first frames
    that are fixed. Unless `bounded`, the element bounds are left out.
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
        self.adaptive_zoom = None if price is None else AdaptiveZoom(shot, crop, price, d)
        self.to_previous = geometry.exp(shot.steps)
        self.projection = objective.model_projection(shot.half_size, d)
        self.steps = shot.steps @ self.projection
        self.jacobian = self.adaptive_zoom.jacobian() if self.adaptive_zoom else crop.jacobian[:, :d]
        self.active = np.abs(self.jacobian).max(axis=1) > 1e-12  # A translation changes no side and no area.
        self.clearance = -CLEARANCE_SHARE * crop.excess(np.eye(3)[None])
        self.inclusion = shot.inclusion(crop)
        self.overhang = Overhang(shot, crop, settings) if (crop.outer > shot.half_size).any() else None
        self.tether = Tether(shot, crop) if shot.tether_price.any() else None
        unknowns = self.jacobian.shape[1]
        self.level_limits = objective.level_limits(shot, d, unknowns, ratio) if shot.is_levelled.any() else None

        self.terms = objective.derivatives(shot, settings)
        self.zoom_terms = self.adaptive_zoom.derivatives() if self.adaptive_zoom else ()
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
        """The `Problem.quadratic` and `Problem.linear` of all the squared terms."""
        shot, d, unknowns = self.shot, self.d, self.jacobian.shape[1]
        quadratic, linear = np.zeros((len(shot), unknowns, unknowns)), np.zeros((unknowns, len(shot)))
        quadratic[:, :d, :d] = objective.quadratic(shot, settings, ratio)
        centring_weight, linear[:2] = saliency.centring(shot.follow, self.crop, settings.follow_weight * shot.weights)
        if shot.rest.any():  # The squared terms are about the place of rest, so that an offset is a plain shift.
            linear -= (quadratic[:, :, :2] @ shot.rest).T
        quadratic[:, [0, 1], [0, 1]] += centring_weight[:, None]
        if shot.is_levelled.any():
            roll = geometry.ROLL
            held = [coordinate for coordinate in (roll, geometry.SHEAR) if coordinate < d]
            quadratic[:, held, held] += objective.levelling(shot)[:, None]
            linear[roll] = -quadratic[:, roll, roll] * np.nan_to_num(shot.turn)
        if self.adaptive_zoom:
            quadratic[:, d, d], linear[d] = self.adaptive_zoom.crop_cost()
            quadratic[:, d, d] += LEAST_CURVATURE * shot.durations
        return quadratic, linear

    def _bounds(self, settings: Settings, bounded: bool) -> tuple[Array, Array]:
        """The rows and limits of the constraints that are already linear."""
        rows, values = (part if bounded else part[:0] for part in element_bounds(settings))
        limits = np.repeat(values[:, None], len(self.shot), axis=1)
        if not self.adaptive_zoom:
            return rows, limits
        own_rows, own_limits = self.adaptive_zoom.bounds()
        return np.vstack([np.pad(rows, ((0, 0), (0, 1))), own_rows]), np.vstack([limits, own_limits])

    def _soft_limits(self) -> tuple[Array, Array | float]:
        """The rows and weights of the soft limits: on subjects, on the border, on straying and on the tilt."""
        n = len(self.shot)
        rows, weights = [np.zeros((0, self.jacobian.shape[1], n))], [np.zeros((0, n))]
        if self.inclusion:
            rows.append(self._for_unknowns(self.inclusion.rows(8)))
            heaviest = max([Settings.ease_weight, *(term.weight.max() for term in self.terms)])
            weights.append(np.full((len(rows[-1]), n), saliency.INCLUSION_FACTOR * heaviest))
        if self.overhang:
            rows.append(self.overhang.rows(self.jacobian))
            weights.append(self.overhang.weights)
        if self.tether:
            rows.append(self._for_unknowns(self.tether.rows()))
            weights.append(self.tether.weights)
        if self.level_limits:
            level_rows, _, level_weights = self.level_limits
            rows.append(np.repeat(level_rows[..., None], n, axis=2))
            weights.append(level_weights)
        return np.concatenate(rows), np.concatenate(weights) if len(weights) > 1 else 1.0

    def _for_unknowns(self, full_rows: Array) -> Array:
        """The (s, 8, n) rows of limits on a whole homography, as rows for the model's coordinates and the growth."""
        by_growth = [self.adaptive_zoom.column(full_rows[:, [geometry.ZOOM]])] if self.adaptive_zoom else []
        return np.hstack([full_rows[:, : self.d], *by_growth])

    def path(self, x: Array) -> CameraPath:
        """The path that these unknowns stand for. They have a column for each frame."""
        scale = self.adaptive_zoom.scale(x[self.d]) if self.adaptive_zoom else np.ones(x.shape[1])
        return CameraPath(x[: self.d].T, scale)

    def _exact_steps(self, p: Array) -> Array:
        """The f for which `p[t+1] + f - p[t]` is exactly the output's step, leaving the adaptive zoom aside."""
        corrections = geometry.exp(p)
        seen = geometry.log(geometry.inverse(corrections[:-1]) @ self.to_previous @ corrections[1:])
        steps = seen @ self.projection - np.diff(p, axis=0)
        return np.where(np.isfinite(steps), steps, self.steps)

    def at(self, x: Array) -> Problem:
        """The problem as linearized about these values of the unknowns."""
        self.steps = self._exact_steps(self.path(x).p)
        return self.with_constraints_at(x)

    def with_constraints_at(self, x: Array) -> Problem:
        """Do as `at` does for the constraints alone. The steps stay as they were last linearized."""
        matrices = self.path(x).matrices()
        excess = self.crop.excess(matrices, self.shot.wobble_bounds).T
        limits = np.vstack([(self.jacobian @ x - excess - self.clearance.T)[self.active], self.bounds])
        # The previous segment has already checked the pinned frames, so their limits are loosened.
        limits[:, : self.base.pinned.shape[1]] += 1
        excesses = [kind.excess(matrices).T for kind in (self.inclusion, self.overhang, self.tether) if kind]
        if self.level_limits:
            excesses.append(self.level_limits[0] @ x - self.level_limits[1])
        soft_limits = self.base.soft(x) - np.vstack(excesses) if excesses else self.base.soft_limits
        offsets = objective.offsets(self.shot, self.steps)
        terms = [replace(term, offset=offset) for term, offset in zip(self.terms, offsets, strict=True)]
        return replace(self.base, derivatives=(*terms, *self.zoom_terms), limits=limits, soft_limits=soft_limits)

    def is_exact_at(self, x: Array) -> bool:
        """Whether the problem that `at` last returned agrees with the exact steps and constraints at these values."""
        path = self.path(x)
        error = np.abs(self._exact_steps(path.p) - self.steps).max(initial=0)
        return bool(
            error < STEP_TOLERANCE_HALF_WIDTHS
            and self.crop.excess(path.matrices(), self.shot.wobble_bounds).max() <= 1e-12
        )
