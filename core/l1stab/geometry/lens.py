"""The radial distortion of a lens, as it shows when the camera turns.

When a camera with a fisheye turns, the rim of its picture moves by less than any homography would move it. What the
homography leaves is a field that is symmetric about the lens's axis, and proportional to the turn. Lengths are in
half-widths.
"""

import numpy as np

from ..types import Array
from .sl3 import apply, inverse

LENS_TERMS = 5  # The field is a sum of so many `terms`.
LEAST_SAMPLES = 300  # With fewer features, the coefficients can be fitted by chance.
FIT_ROUNDS = 4  # The fits are by iteratively reweighted least squares.
OUTLIER_RATIO = 2.5  # A feature counts half when its error is this many times the median error.
LEAST_EXPLAINED_SHARE = 0.2  # The field must explain this share of what the homographies leave.
# Half way to a corner, the picture must move by this share less than at the centre.
LEAST_SLOWING_SHARE = 0.025
HALF_WAY_HALF_WIDTHS = 0.55
BLURRING_STEP_HALF_WIDTHS = 0.1  # A longer step is a whip, in which the features are too blurred to show the lens.


def terms(places: Array, shifts: Array) -> Array:
    """(..., 2, 5) the fields up to the fourth order that a shift can give, if they are symmetric about the centre."""
    squared = np.square(places).sum(axis=-1, keepdims=True)
    even, radial = np.broadcast_to(shifts, places.shape), (places * shifts).sum(axis=-1, keepdims=True) * places
    return np.stack([even, squared * even, squared**2 * even, radial, squared * radial], axis=-1)


def distortion(to_previous: Array, tracks: Array, present: Array) -> Array:
    """The (5,) coefficients of `terms`, which are all 0 if the lens cannot be told from a plain one.

    `tracks` are (3, m, k, 2) places in the frame before, in their own and in the next, and `to_previous` has the m + 1
    steps between those frames. The fit is to accelerations, which parallax and passers-by have little of.
    """
    shifts = to_previous[:, :2, 2] / to_previous[:, 2, 2:]
    is_sharp = np.linalg.norm(shifts, axis=1) < BLURRING_STEP_HALF_WIDTHS
    counts = present & (is_sharp[:-1] & is_sharp[1:])[:, None]
    if counts.sum() < LEAST_SAMPLES:
        return np.zeros(LENS_TERMS)
    before, places, after = tracks
    left = (before - apply(to_previous[:-1], places) + after - apply(inverse(to_previous[1:]), places))[counts]
    design = terms(places, -np.diff(shifts, axis=0)[:, None])[counts]
    errors = sizes = np.linalg.norm(left, axis=1)
    for _ in range(FIT_ROUNDS):
        weights = 1 / (1 + (errors / (OUTLIER_RATIO * np.median(errors) + 1e-9)) ** 2)
        weighted = (design * weights[:, None, None]).reshape(-1, LENS_TERMS).T
        coefficients = np.linalg.lstsq(weighted @ design.reshape(-1, LENS_TERMS), weighted @ left.ravel(), 1e-9)[0]
        errors = np.linalg.norm(left - design @ coefficients, axis=1)
    slowing = -coefficients[1] * HALF_WAY_HALF_WIDTHS**2 - coefficients[2] * HALF_WAY_HALF_WIDTHS**4
    is_explained = weights @ errors**2 < (1 - LEAST_EXPLAINED_SHARE) * (weights @ sizes**2)
    return coefficients * (is_explained and slowing > LEAST_SLOWING_SHARE)
