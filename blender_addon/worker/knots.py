"""Finding the few keys that describe a setting's value on every frame."""

import numpy as np

# A smaller bend is only the rounding of Blender's single precision, in which a strength of 10 has steps of 1e-6.
LEAST_BEND = 4e-6


def of_lines(values: np.ndarray) -> np.ndarray:
    """The indices between which the values change evenly, with the first and the last."""
    return np.flatnonzero(np.r_[True, np.abs(np.diff(values, 2)) > LEAST_BEND, True][: len(values)])


def of_steps(values: np.ndarray) -> np.ndarray:
    """The first index, and those at which the value changes."""
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
