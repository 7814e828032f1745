"""How far to trust each feature and each step, and filling in the steps that could not be measured."""

import numpy as np

from ..geometry.statistics import weighted_medians
from ..types import Array
from .fitting import cauchy
from .tracking.trajectories import Trajectories

ERROR_RANGE_PX = (0.05, 0.75)  # The usual error is clipped to this, from the tracker's limit to a failed fit.
OUTLIER_ERRORS = 5.0  # A feature counts half at this many usual errors.
AGREEING_PX = 2.0  # A move within this of the fit agrees with it.
FAIR_QUALITY = 0.3  # A worse match counts only in part. Between a sharp frame and a blurred one, many are false.
SURE_COUNT = (4, 16)  # The confidence rises from 0 to 1 over this range of agreeing moves. Chance gives the first.
# It also rises over this range of their share of all squared contrast, however few they are.
SURE_CONTRAST_SHARE = (0.5, 0.8)

REACH_SECONDS = 0.2  # The neighbours' speed is averaged over this, since a hand keeps its speed about as long.
STANDSTILL_WEIGHT = 0.02  # No motion at all has the weight of this many steps. It prevails far from any sure step.
LEAST_INTERVAL_SECONDS = 1e-3  # This stands in for the interval between frames that have the same timestamp.


def usual_errors(errors: Array, weights: Array) -> Array:
    """(t,) the weighted median of each step's (t, k) errors."""
    return weighted_medians(errors, weights).clip(*ERROR_RANGE_PX)


def robust_weights(errors: Array, weights: Array) -> Array:
    """(t, k) the weights for the next round of iteratively reweighted least squares."""
    return weights * cauchy(errors, OUTLIER_ERRORS * usual_errors(errors, weights)[:, None])


def confidence_of(trajectories: Trajectories, errors: Array, usable: Array, fixed: Array) -> Array:
    """(t,) each step's confidence, from 0 to 1. What is `fixed` to the camera counts neither for nor against it."""
    agreeing = cauchy(np.square(errors), AGREEING_PX**2) * (trajectories.quality / FAIR_QUALITY).clip(max=1)
    agreeing *= usable & ~fixed
    squares = np.square(trajectories.contrast) * ~fixed
    contrast_share = (agreeing * squares).sum(axis=1) / (squares.sum(axis=1) + 1e-9)
    by_count = np.interp(agreeing.sum(axis=1), SURE_COUNT, (0, 1))
    return np.maximum(by_count, np.interp(contrast_share, SURE_CONTRAST_SHARE, (0, 1)))


def usual_interval(intervals: Array) -> float:
    return max(float(np.median(intervals)), LEAST_INTERVAL_SECONDS)


def bridged(steps: Array, confidence: Array, intervals: Array) -> Array:
    """(n, d) steps of one shot, with each doubtful one blended towards the speed of the sure steps around it.

    Taking it for a standstill instead would make the solver cancel a stop that never happened.
    """
    intervals = intervals.clip(LEAST_INTERVAL_SECONDS)
    times, result = intervals.cumsum(), steps.copy()
    for index in np.flatnonzero(confidence < 1):
        near = slice(*np.searchsorted(times, times[index] + np.array([-3, 3]) * REACH_SECONDS))
        weights = (confidence[near] == 1) * np.exp(-0.5 * ((times[near] - times[index]) / REACH_SECONDS) ** 2)
        speed = weights @ steps[near] / (weights @ intervals[near] + STANDSTILL_WEIGHT * intervals[index])
        result[index] += (1 - confidence[index]) * (speed * intervals[index] - steps[index])
    return result
