"""Measuring the picture's slow motion, in the source and in the output.

It has almost no acceleration, so the measure of shake does not show it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ... import geometry
from ...geometry import ROLL
from ...types import Array
from ..shot import REFERENCE_RATE, Shot, blocks
from ..terms.constraints import CameraPath
from ..terms.objective import model_projection

DRIFT_THIRTIETHS = 1.5 * REFERENCE_RATE  # Velocities are averaged twice over this time, which removes a hand's tremor.
LEVEL_RADIANS_PER_SECOND = np.radians(1)  # A camera that rolls more slowly than this is being held at one angle.
MIN_SPREAD_HALF_WIDTHS = 0.1  # Features that lie closer together show a shift, but no roll.


@dataclass(frozen=True)
class Drift:
    """The slow motion in each of a shot's n frames. The arrays are NaN on frames where it is not known."""

    speed: Array  # (n, 2) The background's speed in the source and in the output, in half-widths a second.
    mean_speed: Array  # (n, 2) The same, with the deliberate moves averaged in like any other motion.
    view_steps: Array  # (n-1, k) The output's steps in x and y, and in roll if the model has it, by the camera's steps.
    added_tilt: Array  # (n,) The lasting roll, in radians, that the path adds where the source does not roll.

    @classmethod
    def of(cls, velocities: Array, shot: Shot, path: CameraPath) -> Self:
        """The drift, from the background's (n, 2, 3) `velocities_of` in the source and in the output."""

        def averaged_over(values: Array, counted: Array) -> Array:
            once = shot.moving_average(np.where(counted[:, None], values, np.nan), DRIFT_THIRTIETHS)
            averaged = shot.moving_average(once, DRIFT_THIRTIETHS)
            return np.where(counted[:, None], averaged, np.nan)

        per_second = (velocities * REFERENCE_RATE).reshape(-1, 6)
        # A deliberate move is so fast that it would hide any drift in the holds beside it.
        beside_moves = averaged_over(per_second, ~shot.in_deliberate_move)
        with_moves = averaged_over(per_second, np.ones(len(shot), bool))
        steady = np.where(np.isfinite(beside_moves), beside_moves, with_moves).reshape(-1, 2, 3)
        roll = path.p[:, [ROLL]] if path.p.shape[1] > ROLL else np.zeros((len(shot), 1))
        # A lock is meant to undo any roll, however slow, and so is levelling. Such frames do not count.
        lasting_roll = averaged_over(roll, ~shot.locked & ~shot.is_levelled.any())[:, 0]
        return cls(
            speed=np.linalg.norm(steady, axis=2),
            mean_speed=np.linalg.norm(with_moves.reshape(-1, 2, 3), axis=2),
            view_steps=_view_steps(shot, path),
            added_tilt=np.where(np.abs(steady[:, 0, ROLL]) < LEVEL_RADIANS_PER_SECOND, np.abs(lasting_roll), np.nan),
        )


def _view_steps(shot: Shot, path: CameraPath) -> Array:
    steps = np.zeros((len(shot.steps), path.p.shape[1]))
    projection = model_projection(shot.half_size, path.p.shape[1])
    for block in blocks(len(steps)):
        corrections = geometry.exp(path.p[block.start : block.stop + 1])
        shown = geometry.inverse(corrections[:-1]) @ geometry.exp(shot.steps[block]) @ corrections[1:]
        steps[block] = (np.nan_to_num(geometry.log(shown)) + shot.course[block]) @ projection
    return steps[:, : ROLL + 1]


def velocities_of(places: Array, later_places: Array, counted: Array, intervals: Array) -> Array:
    """The (m, 3) speeds in x, y and roll of the least-squares similarity between (m, k, 2) places in two frames.

    Only the (m, k) `counted` features are used. A frame without any gets NaN.
    """
    points, moves = (values @ np.array([1, 1j]) for values in (places, later_places - places))
    totals = counted.sum(axis=1)
    shares = counted / totals.clip(1)[:, None]
    centre, mean_move = ((shares * values).sum(axis=1) for values in (points, moves))
    from_centre = points - centre[:, None]
    variance = np.maximum((shares * np.abs(from_centre) ** 2).sum(axis=1), MIN_SPREAD_HALF_WIDTHS**2)
    # With points as complex numbers, the real part of this is the zoom, and the imaginary part is the roll.
    zoom_and_roll = (shares * from_centre.conj() * moves).sum(axis=1) / variance
    shift = mean_move - zoom_and_roll * centre
    velocities = np.column_stack([shift.real, shift.imag, zoom_and_roll.imag]) / intervals[:, None]
    return np.where(totals[:, None], velocities, np.nan)
