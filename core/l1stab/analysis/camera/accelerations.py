"""Refining the quick part of the camera's steps, from the accelerations of all features.

The camera shakes everything in the scene alike. So whatever moves evenly, be it a near wall, a cloud or a bus, shows
the camera's acceleration as well as the background does. The steps are the least-squares solution that takes its slow
part from the background and its quick part from those accelerations, as a complementary filter does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ...geometry import KEYSTONE_X, KEYSTONE_Y, STRETCH, X, Y
from ...geometry.statistics import weighted_medians
from ...types import Array
from .. import fitting
from ..confidence import (
    ERROR_RANGE_PX,
    FAIR_QUALITY,
    LEAST_INTERVAL_SECONDS,
    confidence_of,
    robust_weights,
    usual_interval,
)
from ..fitting import STILL_PX, Moves, cauchy, lengths
from ..frames.pictures import WorkingGrid
from ..tracking.trajectories import Trajectories

CROSSOVER_HZ = 2.0  # Slower motion is the background's alone. A walker's gait lies about here.
SLOWEST_RATE_HZ = 15.0  # A slower clip, such as a timelapse, is filtered as if it had this frame rate.
REWEIGHTINGS = 3  # After this many rounds of IRLS, the fit moves by less than its noise.
UNEVEN_RATIO = 6.0  # A trajectory counts a quarter when it moves this many times as unevenly as the background.
LARGEST_UNEVENNESS_PX = 4.0  # One step adds at most this to the unevenness, so that one mismatch cannot spoil it.
CENTRAL_SHARE = 0.85  # The output will show about this share of each side. Beyond it, a feature counts ever less.
DISTORTION_WEIGHT = 0.3  # A prior worth this many features holds stretch, shear and keystone to a turning camera's.
BRIDGED_WEIGHT = 0.3  # A step that was only bridged is worth this many features.
SETTLING_SECONDS = 0.1  # The refinement's mean over this time is subtracted, so that it cannot add up to a drift.


@dataclass(frozen=True)
class BackgroundFit:
    """The camera's steps as the background alone gives them."""

    steps: Array  # (t, 8) as in `fitting`, bridged where they are not sure.
    sure: Array  # (t,) each step's confidence, from 0 to 1.
    weights: Array  # (t, k) what each feature counted for.
    members: Array  # (t, k) each feature's membership of the background, from 0 to 1.
    keystone_ratio: float  # As in `fitting.fit_rigid`.

    @cached_property
    def shakes(self) -> bool:
        """Whether the camera shakes. It does not if it is still, or moves evenly, wherever it can be measured."""
        changes = np.abs(np.diff(self.steps[self.sure == 1, :2], axis=0)).sum(axis=1)
        return not len(changes) or bool(np.median(changes) > STILL_PX)


def refined(
    fit: BackgroundFit, trajectories: Trajectories, moves: Moves, fixed: Array, grid: WorkingGrid
) -> tuple[Array, Array]:
    """The (t, 8) steps, and (t, k) how unevenly each feature moves against them, where the background has 1."""
    usable = ~fixed & trajectories.continues
    places = moves.places / np.float32(CENTRAL_SHARE * grid.half_size[:, None])
    base = moves.weights * usable / (1 + np.square(np.square(np.square(places))).sum(axis=1))
    if not fit.shakes:
        # Whatever hides the background then shows nothing but its own motion.
        base *= np.float32(fit.sure[:, None])
    stiffness, prior, steps = (
        _stiffness(fit, moves, trajectories.intervals),
        _distortion_prior(fit.keystone_ratio),
        fit.steps,
    )
    is_fair = trajectories.quality > FAIR_QUALITY / 2
    for reweighting in range(REWEIGHTINGS):
        residuals = moves.vectors - moves.flow(steps)
        unevenness = _unevenness(residuals, trajectories, moves, base * (fit.members + 1e-4))
        accelerations = np.diff(residuals, axis=0, prepend=residuals[:1])
        errors = lengths(moves.measured_part(accelerations))
        weights = robust_weights(errors, base * np.square(cauchy(unevenness, UNEVEN_RATIO)))
        if reweighting:
            # An acceleration takes two steps, and is no surer than the features that both of them have.
            confidence = confidence_of(trajectories, errors, usable & np.roll(is_fair, 1, axis=0), fixed)
            weights *= confidence.astype(np.float32)[:, None]
        normal, right = replace(moves, vectors=accelerations).normal_equations(weights)
        # The equations are for an update to `steps`. Both priors are about the whole refinement, so each pulls against
        # the part of it that earlier rounds have made.
        refinement = steps - fit.steps
        refinement_changes = np.diff(refinement, axis=0, prepend=np.zeros((1, 8)))
        change_prior = (prior + fitting.ridge(moves, weights)) * weights.any(axis=1)[:, None, None]
        change_right = right - _applied(change_prior, refinement_changes)
        steps = steps + _smoothed(stiffness, -_applied(stiffness, refinement), normal + change_prior, change_right)
    return steps - _slow_part(steps - fit.steps, fit.sure, trajectories.intervals), unevenness


def _stiffness(fit: BackgroundFit, moves: Moves, intervals: Array) -> Array:
    """(t, 8, 8) how firmly the steps are held to the background's."""
    normal, _ = moves.normal_equations(fit.weights * np.float32(fit.sure[:, None]))
    crossover = 2 * np.pi * CROSSOVER_HZ * intervals.clip(LEAST_INTERVAL_SECONDS, 1 / SLOWEST_RATE_HZ)
    return np.square(crossover)[:, None, None] * (normal + BRIDGED_WEIGHT * np.eye(8))


def _distortion_prior(keystone_ratio: float) -> Array:
    distortions = np.eye(8)
    distortions[[KEYSTONE_X, KEYSTONE_Y], [X, Y]] = -keystone_ratio
    return DISTORTION_WEIGHT * distortions[STRETCH:].T @ distortions[STRETCH:]


def _unevenness(residuals: Array, trajectories: Trajectories, moves: Moves, background: Array) -> Array:
    """(t, k) how far each trajectory's (t, 2, k) residuals lie from their mean, relative to the background's."""
    drift = np.stack([trajectories.means(axis) for axis in residuals.transpose(1, 0, 2)], axis=1)
    deviations = trajectories.means(lengths(moves.measured_part(residuals - drift)).clip(max=LARGEST_UNEVENNESS_PX))
    return deviations / np.maximum(weighted_medians(deviations, background), ERROR_RANGE_PX[0])[:, None]


def _slow_part(values: Array, sure: Array, intervals: Array) -> Array:
    """The low-passed part of (t, 8) values. It is 0 where the steps are unsure, since the background is no better."""
    weighted = np.column_stack([values, np.ones(len(values))]) * sure[:, None]
    deviation = SETTLING_SECONDS / usual_interval(intervals)
    blurred = cv2.GaussianBlur(weighted, (1, 0), 0, sigmaY=deviation, borderType=cv2.BORDER_REFLECT)
    return sure[:, None] * blurred[:, :-1] / (blurred[:, -1:] + 1e-9)


def _applied(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _smoothed(normal: Array, right: Array, change_normal: Array, change_right: Array) -> Array:
    """The (t, 8) least-squares values, given normal equations for the values and for their change at each step."""
    from scipy.linalg import solveh_banded  # This is slow to import, so `pipeline` does that while frames are read.

    count = len(normal)
    diagonal, right = normal.copy(), right.copy()
    diagonal[1:] += change_normal[1:]
    diagonal[:-1] += change_normal[1:]
    right[1:] += change_right[1:]
    right[:-1] -= change_right[1:]
    # The system is block tridiagonal, and LAPACK takes its lower band by diagonals.
    columns = np.zeros((count, 24, 8))
    columns[:, :8], columns[:-1, 8:16] = diagonal, -change_normal[1:]
    offset, column = np.indices((16, 8))
    band = columns[:, offset + column, column].transpose(1, 0, 2).reshape(16, -1)
    return solveh_banded(band[: 8 * count], right.ravel(), lower=True).reshape(count, 8)
