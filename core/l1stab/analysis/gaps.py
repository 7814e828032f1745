"""Filling in the steps that could not be measured."""

import numpy as np

from ..types import Array

REACH_SECONDS = 0.2  # The neighbours' speed is averaged over this, since a hand keeps its speed about as long.
STANDSTILL_WEIGHT = 0.02  # No motion at all has the weight of this many steps. It prevails far from any sure step.
LEAST_INTERVAL_SECONDS = 1e-3  # This stands in for the interval between frames that have the same timestamp.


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
