"""Steps that could not be measured."""

import numpy as np

from .. import geometry
from ..hints import Array

REACH = 0.2  # seconds over which the neighbours' speed is averaged: a hand keeps its speed about that long
REACHES = 3  # beyond which their weight is nothing
STANDSTILL = 0.02  # the weight of no motion, which decides where the sure steps are far away
LEAST_INTERVAL = 1e-4  # seconds, for frames with one timestamp


def bridge(to_previous: Array, confidence: Array, times: Array) -> None:
    """Blend each doubtful step of one shot, in place, towards the speed of the sure steps around it.

    Taking it for a standstill instead would make the solver cancel a stop that never happened.
    """
    gaps = np.diff(times).clip(LEAST_INTERVAL)
    for index in np.flatnonzero(confidence < 1):
        near = slice(*np.searchsorted(times[1:], times[index + 1] + np.array([-REACHES, REACHES]) * REACH))
        weights = (confidence[near] == 1) * np.exp(-0.5 * ((times[1:][near] - times[index + 1]) / REACH) ** 2)
        if not weights.any() and not confidence[index]:
            to_previous[index] = np.eye(3)
            continue
        steps = np.nan_to_num(geometry.log(to_previous[near]))
        speed = weights @ steps / (weights @ gaps[near] + STANDSTILL * gaps[index])
        sure = confidence[index]
        to_previous[index] = geometry.exp(sure * steps[index - near.start] + (1 - sure) * speed * gaps[index])
