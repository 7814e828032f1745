"""The camera's paths, as the report draws them."""

from dataclasses import dataclass

import numpy as np

from .. import geometry
from ..records.motion import Motion
from ..records.plan import Plan
from ..types import Array

STILL, PAN, ACCELERATING = range(3)
STILL_SPEED, EVEN_SPEED = 1e-3, 2e-3  # half-widths a second, and a second squared: 1 and 2 px at 1080p
SHORTEST_GAP = 1e-3  # seconds; two frames with one time must not give an infinite speed
CLOCK_JITTER = 1.5e-3  # seconds; times rounded to milliseconds make an even rate's gaps differ by one
FEWEST_STEPS = 3  # a shorter shot shows no trend, and is called still
SIMILARITY = geometry.MODEL_SIZES["similarity"]  # the coordinates that are drawn: x, y, roll and zoom


@dataclass(frozen=True)
class Paths:
    before: Array  # (n, 4): x and y in source pixels, roll in degrees, zoom in per cent
    after: Array
    kinds: Array  # (n,) STILL, PAN or ACCELERATING


def trace(motion: Motion, plan: Plan) -> Paths:
    before = np.zeros((len(plan), SIMILARITY))
    after = np.zeros((len(plan), SIMILARITY))
    kinds = np.full(len(plan), STILL)
    to_unit, _ = geometry.pixels_to_unit((0, 0, *plan.size), motion.pixel_aspect)
    output_to_unit, _ = geometry.pixels_to_unit((0, 0, *plan.output_size), motion.pixel_aspect)
    units = np.array([1 / to_unit[0, 0], 1 / to_unit[1, 1], 180 / np.pi, 100])
    for shot in motion.shots:
        windows = to_unit @ plan.output_to_source[shot] @ np.linalg.inv(output_to_unit)
        corrections = _without_mean_zoom(windows)
        input_steps = geometry.change_coordinates(motion.to_previous[shot.start : shot.stop - 1], to_unit)
        output_steps = geometry.inverse(corrections[:-1]) @ input_steps @ corrections[1:]
        steps = np.nan_to_num(geometry.log(output_steps))[:, :SIMILARITY]
        travelled = np.cumsum(np.vstack([np.zeros(SIMILARITY), steps]), axis=0)

        # The input is drawn as the output less its correction, so that the two cannot drift apart. It starts at 0.
        applied = geometry.log(corrections)[:, :SIMILARITY]
        output_path = travelled + applied[0]
        before[shot] = (output_path - applied) * units
        after[shot] = output_path * units
        if len(steps) >= FEWEST_STEPS:
            kinds[shot] = _kinds(steps, motion.times[shot])
    return Paths(before, after, kinds)


def _without_mean_zoom(windows: Array) -> Array:
    """The crop's zoom is no movement of the camera."""
    zoom = np.exp(-geometry.log(windows)[:, geometry.ZOOM].mean())
    return windows @ np.diag([zoom, zoom, 1])


def _kinds(steps: Array, times: Array) -> Array:
    """(n,) what the camera does in each frame of a shot, by its n-1 steps in x, y and roll."""
    gaps = np.diff(times).clip(SHORTEST_GAP)[:, None]
    if np.ptp(gaps) < CLOCK_JITTER:
        gaps = np.full_like(gaps, gaps.mean())
    speed = steps[:, : geometry.ZOOM] / gaps
    acceleration = np.gradient(speed, axis=0) / gaps
    is_moving = np.abs(speed).max(axis=1) > STILL_SPEED
    is_changing = np.abs(acceleration).max(axis=1) > EVEN_SPEED
    of_steps = np.select([~is_moving, is_changing], [STILL, ACCELERATING], PAN)
    return np.append(of_steps, of_steps[-1])
