"""The camera's paths, as the report draws them."""

from dataclasses import dataclass

import numpy as np

from .. import geometry
from ..records.motion import Motion
from ..records.plan import Plan
from ..types import Array

STILL, PAN, ACCELERATING = range(3)
STILL_SPEED = 1e-3  # In half-widths a second. A slower camera is called still. It is 1 px a second at 1080p.
LEAST_ACCELERATION = 2e-3  # In half-widths a second squared. With less, a moving camera is said to pan.
SHORTEST_FRAME_GAP_SECONDS = 1e-3  # This keeps two frames with the same time from giving an infinite speed.
CLOCK_JITTER_SECONDS = 1.5e-3  # At an even rate, times that are rounded to milliseconds give gaps that differ by one.
FEWEST_STEPS = 3  # A shot with fewer steps shows no trend, and is called still.
DRAWN_COORDINATES = geometry.MODEL_SIZES["similarity"]  # They are x, y, roll and zoom.


@dataclass(frozen=True)
class CameraPaths:
    before: Array  # (n, 4) the input's x and y in source pixels, roll in degrees, and zoom in per cent.
    after: Array  # (n, 4) the same for the output.
    kinds: Array  # (n,) STILL, PAN or ACCELERATING.


def trace(motion: Motion, plan: Plan) -> CameraPaths:
    """The camera's path in the input and in the output, and the kind of motion that the output has on each frame."""
    before = np.zeros((len(plan), DRAWN_COORDINATES))
    after = np.zeros((len(plan), DRAWN_COORDINATES))
    kinds = np.full(len(plan), STILL)
    to_unit, _ = geometry.pixels_to_unit((0, 0, *plan.size), motion.pixel_aspect)
    output_to_unit, _ = geometry.pixels_to_unit((0, 0, *plan.output_size), 1 if plan.is_sized else motion.pixel_aspect)
    units = np.array([1 / to_unit[0, 0], 1 / to_unit[1, 1], 180 / np.pi, 100])
    for shot in motion.shots:
        windows = to_unit @ plan.output_to_source[shot] @ np.linalg.inv(output_to_unit)
        corrections = _without_mean_zoom(windows)
        input_steps = geometry.change_coordinates(motion.to_previous[shot.start : shot.stop - 1], to_unit)
        output_steps = geometry.inverse(corrections[:-1]) @ input_steps @ corrections[1:]
        steps = np.nan_to_num(geometry.log(output_steps))[:, :DRAWN_COORDINATES]
        travelled = np.cumsum(np.vstack([np.zeros(DRAWN_COORDINATES), steps]), axis=0)

        # The input is drawn as the output less its correction, so that the two cannot drift apart. It starts at 0.
        applied = geometry.log(corrections)[:, :DRAWN_COORDINATES]
        output_path = travelled + applied[0]
        before[shot] = (output_path - applied) * units
        after[shot] = output_path * units
        if len(steps) >= FEWEST_STEPS:
            kinds[shot] = _kinds(steps, motion.times[shot])
    return CameraPaths(before, after, kinds)


def _without_mean_zoom(windows: Array) -> Array:
    """The crop windows with their mean zoom taken out, since the crop's zoom is not a movement of the camera."""
    zoom = np.exp(-geometry.log(windows)[:, geometry.ZOOM].mean())
    return windows @ np.diag([zoom, zoom, 1])


def _kinds(steps: Array, times: Array) -> Array:
    """(n,) the kind of motion on each frame of a shot, judged from its n-1 steps in x, y and roll."""
    gaps = np.diff(times).clip(SHORTEST_FRAME_GAP_SECONDS)[:, None]
    if np.ptp(gaps) < CLOCK_JITTER_SECONDS:
        gaps = np.full_like(gaps, gaps.mean())
    speed = steps[:, : geometry.ZOOM] / gaps
    acceleration = np.gradient(speed, axis=0) / gaps
    is_moving = np.abs(speed).max(axis=1) > STILL_SPEED
    is_changing = np.abs(acceleration).max(axis=1) > LEAST_ACCELERATION
    of_steps = np.select([~is_moving, is_changing], [STILL, ACCELERATING], PAN)
    return np.append(of_steps, of_steps[-1])
