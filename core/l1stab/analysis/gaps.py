"""Steps that could not be measured."""

import numpy as np

from .. import geometry
from ..hints import Array

REACH = 0.2  # seconds over which the neighbours' speed is averaged


def bridge(to_previous: Array, confidence: Array, times: Array) -> None:
    """Blend each doubtful step of one shot, in place, towards the speed of the sure steps around it.

    Taking it for a standstill instead would make the solver cancel a stop that never happened.
    """
    gaps = np.diff(times).clip(1e-4)
    for index in np.flatnonzero(confidence < 1):
        near = slice(*np.searchsorted(times[1:], times[index + 1] + np.array([-3, 3]) * REACH))
        weights = (confidence[near] == 1) * np.exp(-0.5 * ((times[1:][near] - times[index + 1]) / REACH) ** 2)
        if not weights.any() and not confidence[index]:
            to_previous[index] = np.eye(3)
            continue
        steps = np.nan_to_num(geometry.log(to_previous[near]))
        speed = weights @ steps / (weights @ gaps[near] + 0.02 * gaps[index])
        sure = confidence[index]
        to_previous[index] = geometry.exp(sure * steps[index - near.start] + (1 - sure) * speed * gaps[index])
