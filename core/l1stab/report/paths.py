"""The camera's paths, as the report draws them."""

from dataclasses import dataclass

import numpy as np

from .. import geometry
from ..hints import Array
from ..records.motion import Motion
from ..records.plan import Plan

STILL, PAN, ACCELERATING = range(3)
STILL_SPEED, EVEN_SPEED = 1e-3, 2e-3  # half-widths a second, and a second squared: 1 and 2 px at 1080p


@dataclass(frozen=True)
class Paths:
    before: Array  # (n, 4): x and y in source pixels, roll in degrees, zoom in per cent
    after: Array
    kinds: Array  # (n,) STILL, PAN or ACCELERATING


def trace(motion: Motion, plan: Plan) -> Paths:
    before, after, kinds = np.zeros((len(plan), 4)), np.zeros((len(plan), 4)), np.zeros(len(plan), int)
    to_unit, _ = geometry.pixels_to_unit((0, 0, *plan.size), motion.pixel_aspect)
    output_to_unit, _ = geometry.pixels_to_unit((0, 0, *plan.output_size), motion.pixel_aspect)
    units = np.array([1 / to_unit[0, 0], 1 / to_unit[1, 1], 180 / np.pi, 100])
    for shot in motion.shots:
        windows = to_unit @ plan.output_to_source[shot] @ np.linalg.inv(output_to_unit)
        zoom = np.exp(-geometry.log(windows)[:, geometry.ZOOM].mean())
        corrections = windows @ np.diag([zoom, zoom, 1])
        given = geometry.change_coordinates(motion.to_previous[shot.start : shot.stop - 1], to_unit)
        steps = np.nan_to_num(geometry.log(geometry.inverse(corrections[:-1]) @ given @ corrections[1:]))[:, :4]
        path, applied = np.cumsum(np.vstack([np.zeros(4), steps]), axis=0), geometry.log(corrections)[:, :4]
        before[shot], after[shot] = (path + applied[0] - applied) * units, (path + applied[0]) * units
        if len(steps) > 2:
            gaps = np.diff(motion.times[shot]).clip(1e-3)[:, None]
            gaps = np.full_like(gaps, gaps.mean()) if np.ptp(gaps) < 1.5e-3 else gaps
            speed = steps[:, :3] / gaps
            changing = np.abs(np.gradient(speed, axis=0) / gaps).max(axis=1) > EVEN_SPEED
            moving = np.abs(speed).max(axis=1) > STILL_SPEED
            kinds[shot] = np.pad(np.where(moving, PAN + changing, STILL), (0, 1), mode="edge")
    return Paths(before, after, kinds)
