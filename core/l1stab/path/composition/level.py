"""Levelling: how far each frame of a shot is tilted, and how much of that the crop can turn back.

A reading of one frame is weak evidence. The tracked roll says how every frame is turned against every other, so each
reading is a vote on one slowly changing offset between the tracked roll and the true tilt.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...records.motion import TILT_INTERVAL_FRAMES
from ...types import Array

KNOT_SECONDS = 0.5  # The offset is estimated this often.
# A reading counts half at this distance in time. The tracked roll drifts by a few tenths of a degree in that time.
HALF_WEIGHT_SECONDS = 2.0
REACH_SECONDS = 10.0  # Further than this from any reading, the tracked roll has drifted too much to be trusted.
AGREEMENT_RADIANS = np.radians(1.0)  # Readings of a plain building scatter by less than this.
LEAST_AGREEING_SHARE = 0.5  # In woods and on slopes, the readings do not agree even this well.
LEAST_MEAN_SCORE = 0.5  # The mean score of the agreeing readings, over all the frames that were read.
LEAST_TOTAL_SCORE = 3.0  # Their sum, so that one doubtful frame does not turn a short shot.
MOST_TILT_RADIANS = np.radians(25)  # A camera that is turned further than this is meant to be.
TURN_SHARE = 0.8  # The turn may take this share of the crop. The rest is room for the shake.
_TURNS_RADIANS = np.linspace(0, MOST_TILT_RADIANS, 251)


def tilts_from_readings(rolls: Array, times: Array, readings: Array) -> Array:
    """(n,) each frame's tilt in radians, or NaN where the evidence is weak.

    `rolls` are the (n-1,) steps' rolls, and `readings` are the shot's rows of `Motion.tilts`.
    """
    tracked, was_read = _tracked(rolls), readings[:, 1] > 0
    offsets, scores, read_at = (readings[:, 0] - tracked)[was_read], readings[was_read, 1], times[was_read]
    knots = np.arange(times[0], times[-1] + KNOT_SECONDS, KNOT_SECONDS)
    found = np.full(len(knots), np.nan)
    for number, knot in enumerate(knots):
        near, frames = (
            slice(*np.searchsorted(t, [knot - REACH_SECONDS, knot + REACH_SECONDS])) for t in (read_at, times)
        )
        looks = _time_weights(times[frames] - knot).sum() / TILT_INTERVAL_FRAMES
        found[number] = _consensus(offsets[near], scores[near] * _time_weights(read_at[near] - knot), looks)
    is_known = np.isfinite(found)
    if not is_known.any():
        return np.full(len(times), np.nan)
    return _plausible(tracked + np.interp(times, knots[is_known], found[is_known]), times, knots[is_known])


def tilts_from_horizons(rolls: Array, horizons: Mapping[int, Sequence[float]], pixel_aspect: float) -> Array:
    """(n,) each frame's tilt, from lines (x1, y1, x2, y2) that should be level on some of the shot's frames."""
    tracked, frames = _tracked(rolls), sorted(horizons)
    x1, y1, x2, y2 = np.transpose([horizons[frame] for frame in frames])
    angles = (np.arctan2(y2 - y1, (x2 - x1) * pixel_aspect) + np.pi / 2) % np.pi - np.pi / 2
    tilts = tracked + np.interp(np.arange(len(tracked)), frames, angles - tracked[frames])
    return np.where(np.abs(tilts) <= max(MOST_TILT_RADIANS, 2 * np.abs(angles).max()), tilts, np.nan)


def _tracked(rolls: Array) -> Array:
    """Each frame's tilt, less the first frame's. A step leads back to the frame before, hence the sign."""
    return -np.cumsum([0, *rolls])


def _time_weights(seconds: Array) -> Array:
    return 1 / (1 + (seconds / HALF_WEIGHT_SECONDS) ** 2)


def _consensus(offsets: Array, weights: Array, looks: float) -> float:
    """The mode of the weighted offsets, by mean shift, or NaN if too little agrees with it."""
    if not len(offsets):
        return np.nan

    def agreement(centre: Array | float) -> Array:
        return weights * np.exp(-(((offsets - centre) / AGREEMENT_RADIANS) ** 2) / 2)

    centre = offsets[agreement(offsets[:, None]).sum(axis=1).argmax()]
    for _ in range(3):
        centre = np.average(offsets, weights=agreement(centre))
    least = max(LEAST_AGREEING_SHARE * weights.sum(), LEAST_MEAN_SCORE * looks, LEAST_TOTAL_SCORE)
    return float(centre) if agreement(centre).sum() >= least else np.nan


def _plausible(tilts: Array, times: Array, known_at: Array) -> Array:
    following = np.searchsorted(known_at, times)
    neighbours = known_at[np.clip([following - 1, following], 0, len(known_at) - 1)]
    is_near = np.abs(neighbours - times).min(axis=0) < REACH_SECONDS
    return np.where(is_near & (np.abs(tilts) < MOST_TILT_RADIANS), tilts, np.nan)


def crop_for_turn(turns: Array, view: Array, outer: Array) -> Array:
    """The crop that holds these turns of a window, with room for the shake. Both sizes are (2,) half-sizes."""
    cos, sin = np.cos(turns), np.abs(np.sin(turns))
    scale = np.minimum(outer[0] / (view[0] * cos + view[1] * sin), outer[1] / (view[0] * sin + view[1] * cos))
    return (1 - scale).clip(0) / TURN_SHARE


def largest_turn(crop: float, view: Array, outer: Array) -> float:
    return float(_TURNS_RADIANS[crop_for_turn(_TURNS_RADIANS, view, outer) <= crop].max(initial=0))
