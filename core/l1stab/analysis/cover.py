"""Noticing that something has come to cover all of the ground, such as a hand or a passing bus."""

import numpy as np

from ..hints import Array
from .pictures import Frame, Layout
from .tracking import Matches, Pair, track_pair

AGREEING = 0.6  # pixels within which a match has moved with the camera
TENURE = 4  # steps in a row for which it must have, to be known as the ground
LEAST_GROUND = 12  # such matches, below which the ground is gone
TIGHT = 0.2  # pixels of noise in a fit that is of one clear layer. Blur and speed, which also lose features, give more
SHRUNK = 0.6  # of the most ground that was seen lately: less means that something is covering it
FADING = 0.98  # what each step leaves of that most
GRADUAL = 3  # steps in a row for which it must be so: a flash takes no more than two
ALERT = 3  # steps for which that is then remembered
SLOW, STILL = 1.5, 0.1  # pixels a step at which a camera is held, and at which it stands on a tripod
SPEED_MEMORY = 0.1  # the share of its velocity and its speed that each step renews
# Seconds after which whatever is in view counts as the ground. A hand goes on shaking meanwhile, and a tripod does not.
PATIENCE, TRIPOD_PATIENCE = 1.5, 10.0
BACK = (
    0.7  # the share of the features that must be found between the last clear view and now, for the ground to be back
)


class Cover:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._tenure = np.zeros(layout.cell_count)
        self._most, self._last = 0.0, 0  # counts of the ground's matches
        self._shrunk_for, self._alert = 0, 0  # steps
        self._velocity, self._speed = np.zeros(2), 0.0
        self._clear_view: Frame | None = None
        self._hidden_until = -np.inf

    def hides_ground(self, pair: Pair, matches: Matches, errors: Array, noise: float) -> bool:
        """Whether a step, fitted with these errors in pixels, is that of the cover and not the camera's."""
        if self._clear_view and pair.later.clock < self._hidden_until:
            if track_pair(self._clear_view, pair.later).share_found < BACK:
                return True
            self._hidden_until = -np.inf

        agrees = errors < AGREEING
        tenure = (self._tenure[self._layout.cells(matches.earlier)] + 1) * agrees
        ground = tenure > TENURE
        count = int(np.count_nonzero(ground))
        if count < LEAST_GROUND and self._alert:
            self._hidden_until = pair.later.clock + (TRIPOD_PATIENCE if self._speed < STILL else PATIENCE)
            self._tenure[:], self._alert = 0, 0
            return True

        self._tenure[:] = 0
        self._tenure[self._layout.cells(matches.later[agrees])] = tenure[agrees]
        if count >= LEAST_GROUND:
            velocity = (ground / count) @ (matches.later - matches.earlier)
            self._velocity += SPEED_MEMORY * (velocity - self._velocity)
            self._speed += SPEED_MEMORY * (float(np.hypot(*velocity)) - self._speed)
        self._most = max(FADING * self._most, count)
        if count >= self._most:
            self._clear_view = pair.later
        is_clear = bool(noise < TIGHT and np.hypot(*self._velocity) < SLOW)
        is_shrinking = LEAST_GROUND <= count < min(SHRUNK * self._most, self._last)
        self._shrunk_for, self._last = (self._shrunk_for + 1) * (is_shrinking and is_clear), count
        self._alert = ALERT if self._shrunk_for >= GRADUAL else max(self._alert - 1, 0)
        return False
