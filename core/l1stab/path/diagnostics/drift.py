"""Slow motion of the picture, before and after. It has no acceleration to speak of, so the shake does not show it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...geometry import ROLL
from ...types import Array
from ..shot import REFERENCE_RATE, Shot
from ..terms.constraints import Path

DRIFT_TIME = 1.5 * REFERENCE_RATE  # Velocities are averaged twice over this, which takes a hand's tremor out of them.
LEVEL_RADIANS_PER_SECOND = np.radians(1)  # A camera that rolls more slowly than this is being held at one attitude.
LEAST_SPREAD = 0.1  # Half-widths. Features that lie closer together show a shift, but no roll.


@dataclass(frozen=True)
class Drift:
    """The arrays are NaN on frames where nothing is known."""

    speed: Array  # (n, 2) of the background in the source and in the output, in half-widths a second
    locked_speed: Array  # (n,) the same in the output, from the locked frames alone
    added_tilt: Array  # (n,) radians by which the output stays turned from a source that holds its attitude

    @classmethod
    def of(cls, velocities: Array, shot: Shot, path: Path) -> Self:
        """From the background's (n, 2, 3) velocities in the source and in the output, as `velocities_of` gives them."""

        def slow(values: Array, counted: Array) -> Array:
            averaged = shot.smoothed(shot.smoothed(np.where(counted[:, None], values, np.nan), DRIFT_TIME), DRIFT_TIME)
            return np.where(counted[:, None], averaged, np.nan)

        per_second = velocities * REFERENCE_RATE
        steady = slow(per_second.reshape(-1, 6), ~shot.in_deliberate_move).reshape(-1, 2, 3)
        stays_locked = shot.locked & np.roll(shot.locked, -1)
        roll = path.p[:, [ROLL]] if path.p.shape[1] > ROLL else np.zeros((len(shot), 1))
        # A lock is asked to undo any roll, however slow.
        turn = slow(roll, ~shot.in_deliberate_move & ~shot.locked)[:, 0]
        return cls(
            speed=np.linalg.norm(steady, axis=2),
            locked_speed=np.linalg.norm(slow(per_second[:, 1], stays_locked), axis=1),
            added_tilt=np.where(np.abs(steady[:, 0, ROLL]) < LEVEL_RADIANS_PER_SECOND, np.abs(turn), np.nan),
        )


def velocities_of(places: Array, later_places: Array, counted: Array, intervals: Array) -> Array:
    """(m, 3) x, y and roll of the similarity that best fits each frame's (k, 2) features. NaN if none is counted."""
    points, moves = (values @ np.array([1, 1j]) for values in (places, later_places - places))
    totals = counted.sum(axis=1)
    shares = counted / totals.clip(1)[:, None]
    centre, mean_move = ((shares * values).sum(axis=1) for values in (points, moves))
    arms = points - centre[:, None]
    variance = np.maximum((shares * np.abs(arms) ** 2).sum(axis=1), LEAST_SPREAD**2)
    # The real part of this is a zoom, and the imaginary part a roll.
    turn = (shares * arms.conj() * moves).sum(axis=1) / variance
    shift = mean_move - turn * centre
    return np.where(totals[:, None], np.column_stack([shift.real, shift.imag, turn.imag]) / intervals[:, None], np.nan)
