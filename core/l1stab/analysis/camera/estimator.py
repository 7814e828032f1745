"""The camera's steps through one section, once its background is known.

The background alone says how fast the camera moves. `accelerations` then refines the quick part of that, from all the
features.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry import STRETCH
from ...types import Array
from .. import fitting
from ..background.layers import membership
from ..background.sections import Section
from ..background.selection import LayerChoice
from ..confidence import bridged, confidence_of, robust_weights, usual_errors, usual_interval
from ..fitting import STILL_PX, Moves
from ..frames.pictures import WorkingGrid
from ..tracking.trajectories import Trajectories
from . import accelerations
from .wheel import find_wheel

BACKGROUND_FITS = 2  # The layers' own steps are so near that a third fit changes nothing.
# With less background in view than this many features, a step is less sure in proportion.
LEAST_BACKGROUND_WEIGHT = 0.1
STILL_ERRORS = 1.25  # A step that is smaller than this many usual errors cannot be told from none.
STILL_PX_PER_SECOND = 0.3  # Such steps are still a slow pan if they add up to more than this.


@dataclass(frozen=True)
class Estimate:
    """The camera through the t steps of some trajectories. The steps outside `own` belong to other sections."""

    trajectories: Trajectories
    own: slice
    steps: Array  # (t, 3, 3) homographies from the later frame to the earlier, in unit coordinates.
    confidence: Array  # (t,) from 0 to 1.
    ambiguity: Array  # (t,) the working pixels by which a rival for the background moves differently.
    background: Array  # (t, k) each feature's membership of the background, from 0 to 1.
    unevenness: Array  # (t, k) how unevenly it moves against the camera, where the background has 1.
    fixed: Array  # (t, k) whether it is fixed to the camera.


def estimate(section: Section, grid: WorkingGrid) -> Estimate:
    trajectories = Trajectories.joined([choice.block.trajectories for choice in section.choices])
    moves = Moves.of(trajectories, grid)
    by_step = (_by_step(choice, grid) for choice in section.choices)
    distances, fixed, steps, ambiguity = map(np.concatenate, zip(*by_step, strict=True))
    background = _members(trajectories, distances) * ~fixed

    steps, keystone_ratio, weights = _fitted(moves, background, steps)
    if wheel := find_wheel(trajectories, moves, steps, background, fixed, grid):
        if wheel.land is None:
            ambiguity = np.maximum(ambiguity, fitting.rms_moves(wheel.step[None], grid))
        else:
            background, ambiguity = wheel.land, np.zeros_like(ambiguity)
            steps, keystone_ratio, weights = _fitted(moves, background, steps - wheel.step)
    in_view = (weights.sum(axis=1) / LEAST_BACKGROUND_WEIGHT).clip(max=1)
    sure = confidence_of(trajectories, moves.errors(steps), trajectories.found, fixed) * in_view
    slow = accelerations.BackgroundFit(
        bridged(steps, sure, trajectories.intervals), sure, weights, background, keystone_ratio
    )
    steps, unevenness = accelerations.refined(slow, trajectories, moves, fixed, grid)

    errors = moves.errors(steps)
    confidence = confidence_of(trajectories, errors, trajectories.found, fixed) if slow.shakes else sure.copy()
    usual = usual_errors(errors, weights)
    is_on_tripod = _is_still(slow.steps, usual, trajectories.intervals) & (sure == 1)
    steps[is_on_tripod | _is_still(steps, usual, trajectories.intervals)] = 0
    steps[trajectories.starts_shot], confidence[trajectories.starts_shot] = 0, 1
    bounds = np.cumsum([0, *(len(choice.block.trajectories) for choice in section.choices)])
    own = slice(bounds[section.own.start], bounds[section.own.stop])
    return Estimate(
        trajectories, own, fitting.homographies(steps, grid), confidence, ambiguity, background, unevenness, fixed
    )


def _fitted(moves: Moves, background: Array, steps: Array) -> tuple[Array, float, Array]:
    """The (t, 8) steps refitted to the background by IRLS, the keystone ratio, and the features' weights."""
    keystone_ratio = fitting.USUAL_KEYSTONE_RATIO
    for _ in range(BACKGROUND_FITS):
        weights = robust_weights(moves.errors(steps), moves.weights * background)
        steps, keystone_ratio = fitting.fit_rigid(moves, weights, keystone_ratio)
    return steps, keystone_ratio, weights


def _by_step(choice: LayerChoice, grid: WorkingGrid) -> tuple[Array, Array, Array, Array]:
    """A choice's arrays, with a row for each step.

    They are each feature's (t, k) distance from the chosen layer, whether it is fixed to the camera, the layer's (t, 8)
    steps, and the (t,) ambiguity.
    """
    block = choice.block.trajectories
    fixed, ambiguity = choice.fixed[block.index], np.zeros(len(block))
    if choice.layer is None:
        return np.full(block.ids.shape, np.inf), fixed, np.zeros((len(block), 8)), ambiguity
    layer = choice.block.layers[choice.layer]
    if choice.rival is not None:
        rival = choice.block.layers[choice.rival]
        ambiguity = fitting.rms_moves(rival.steps - layer.steps, grid) * rival.is_known * layer.is_known
    return layer.distances[block.index], fixed, layer.steps, ambiguity


def _members(trajectories: Trajectories, distances: Array) -> Array:
    """(t, k) memberships of the background, from 0 to 1.

    A trajectory is judged by its whole life, so a subject that pauses does not become background.
    """
    is_judged = np.isfinite(distances) & trajectories.found
    mean = trajectories.sums(np.where(is_judged, distances, 0)) / trajectories.sums(is_judged).clip(1)
    return membership(mean)[trajectories.index] * is_judged


def _is_still(steps: Array, errors: Array, intervals: Array) -> Array:
    """(t,) the steps that cannot be told from none. Correcting them would only add the noise to the picture."""
    path = np.cumsum(steps[:, :STRETCH], axis=0)
    half_second = min(round(0.5 / usual_interval(intervals)) + 1, len(path))
    padded = np.pad(path, ((half_second, half_second), (0, 0)), mode="edge")
    drift = np.ptp(np.lib.stride_tricks.sliding_window_view(padded, 2 * half_second + 1, axis=0), axis=2).max(axis=1)
    size = np.linalg.norm(steps[:, :STRETCH], axis=1)
    return (size < np.minimum(STILL_ERRORS * errors, STILL_PX)) & (drift < STILL_PX_PER_SECOND)
