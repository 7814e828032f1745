"""What one homography leaves: rolling shutter, lens distortion and the parallax of a shaking hand.

It is measured as each feature's acceleration against the camera's. Whatever moves evenly, be it near ground or a
passer-by, has none, and so bends nothing. The field has two layers: a broad one, from the background alone, and a
local one, which is held to a fraction of a pixel so that nothing can ripple. Lengths are in working pixels.
"""

from itertools import product

import numpy as np
from scipy.linalg import solveh_banded

from .. import geometry
from ..geometry import mesh
from ..hints import Array
from .camera import Camera, Step
from .fitting import lengths, solve, weighted_median
from .pictures import FAINT

LEAST_FEATURES = 20  # about as many as the broad layer has modes
CONTROLS_PER_CELL = 0.6  # along each axis, which is about one control point for three features
# In Hz. Slower broad bending is true perspective, and slower local bending is someone's gait.
BROAD_CUTOFF, LOCAL_CUTOFF = 2.0, 4.0
BROAD_BOUND, LOCAL_BOUND = 0.01, 0.001  # of the long side: the most that a rolling shutter needs, and what is not seen
LEAST_FRAMES = 5  # in a shot, to tell quick bending from slow
MOST_AT_ONCE = 20_000  # frames times control points that are integrated, which keeps a long shot's temporaries small

ROUNDING = 1e-3  # seconds: Matroska's, which is no uneven rate
MOST_UNEVEN = 4.0  # the ratio of two intervals that is made up for
PROBE_STEP = 8  # every so many features show how restless the camera is
SPEED_UNREST = 0.2  # of the camera's speed that is added to its acceleration for that

# The broad layer's prior: the variance of each part, and its reach in long sides.
BY_ROW, SMOOTH, DETAIL = (1.0, 0.1), (1.0, 0.4), (0.25, 0.15)
LIKELY = 1e-3  # of the strongest mode's variance, below which a mode is dropped
FIRST_SCALE = 0.3  # of the unrest within which features count at first, when the wobble still looks like noise
NOISES, LEAST_NOISE = 5.0, 0.03  # a feature counts a quarter at so many times the noise, which is at least this
CHANCE = 0.7  # of one degree of freedom that each mode explains by chance, since the prior holds it back

LOCAL_ACCELERATION = 1.5  # the largest that the local layer follows in full
TRACKING_NOISE = 0.07  # what a clean picture leaves, which is no wobble
NOISE_GAIN = 10.0  # the local layer's bound, over the noise beyond that
SUBJECT = 6.0  # times that bound, from which an acceleration is a subject's
OVERSHOOT = 2.0  # times that bound that a control point may reach, since the spline averages them
RIDGE = 0.03  # in features: holds a control point that has none at zero
SWEEPS = 6  # after which the fit is within the noise


class Wobble:
    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self.shape = tuple(3 + max(round(CONTROLS_PER_CELL * cells), 1) for cells in camera.layout.grid)
        self._modes = _broad_modes(self.shape, camera.layout.size)
        # Features lie on even pixels, so the spline's weights there, and the modes' values, are looked up.
        self._down, self._across = (
            mesh.basis((np.arange(0, side, 2) + 0.5) / side, controls).astype(np.float32)
            for side, controls in zip(camera.layout.size[::-1], self.shape, strict=True)
        )
        by_row = np.tensordot(self._down, self._modes.astype(np.float32).reshape(*self.shape, -1), 1)
        self._mode_values = self._across @ by_row

    def nothing(self) -> tuple[Array, Array]:
        return np.zeros((self._modes.shape[1], 2)), np.zeros((*self.shape, 2))

    def measure(self, into: Step, onward: Step, misses: tuple[Array, Array]) -> tuple[Array, Array]:
        """The accelerations at the frame between two steps: broad (modes, 2), local (rows, columns, 2)."""
        frame, local = into.pair.later, np.zeros((*self.shape, 2))
        sure = min(into.confidence, onward.confidence)
        quality = into.pair.backward.quality * onward.pair.forward.quality * ~into.fixed
        found = quality > 0
        if not sure or np.count_nonzero(found) < LEAST_FEATURES:
            return self.nothing()

        values, unrest = self._accelerations(into, onward, misses, found)
        column, row = frame.points[found].astype(int).T // 2
        design = self._mode_values[row, column]
        quality, trust = quality[found], np.sqrt(into.trust[found])
        broad, noise = _fit_broad(design, values, quality * trust, unrest)

        # Wobble comes of the camera's motion. With a still camera, or none above the noise, there is no local layer.
        bound = min(LOCAL_ACCELERATION, unrest, NOISE_GAIN * (noise - TRACKING_NOISE))
        if bound > 0:
            # Faint texture is followed even if it is not trusted: it stutters, and bending it cannot be seen.
            weights = np.sqrt(quality) * np.maximum(trust, 1 / (1 + (frame.contrast[found] / FAINT) ** 4))
            local = _fit_local(self._down[row], self._across[column], values - design @ broad, weights, bound)
        return sure * broad, sure * local

    def integrate(self, broad: Array, local: Array, times: Array) -> None:
        """Turn one shot's accelerations into displacements, quick and bounded, and leave their sum in `local`."""
        if len(times) < LEAST_FRAMES:
            local[:] = 0
            return
        long_side, amounts = max(self._camera.layout.size), _displacements(broad, times, BROAD_CUTOFF)
        modes, together = self._modes.reshape(*self.shape, -1), max(MOST_AT_ONCE // len(times), 1)
        for row, first in product(range(self.shape[0]), range(0, self.shape[1], together)):
            columns = slice(first, first + together)
            layers = [
                (modes[row, columns] @ amounts, BROAD_BOUND),
                (_displacements(local[:, row, columns], times, LOCAL_CUTOFF), LOCAL_BOUND),
            ]
            local[:, row, columns] = sum(
                share * long_side * np.tanh(layer / (share * long_side)) for layer, share in layers
            )

    def _accelerations(
        self, into: Step, onward: Step, misses: tuple[Array, Array], found: Array
    ) -> tuple[Array, float]:
        """(k, 2) for the features; and how restless the camera itself is."""
        lag, lead = misses[0][found], misses[1][found]
        gaps = np.array([into.pair.interval, onward.pair.interval]).clip(ROUNDING)
        is_uneven = np.ptp(gaps) > 1.5 * ROUNDING
        scales = (gaps.mean() / gaps).clip(1 / MOST_UNEVEN, MOST_UNEVEN) if is_uneven else (1, 1)

        before, after = self._camera.in_pixels(np.array([into.to_previous, onward.to_previous]))
        points = into.pair.later.points[found][::PROBE_STEP]
        back, forth = geometry.apply(np.array([before, np.linalg.inv(after)]), points) - points
        unrest = np.abs(back + forth).mean() + SPEED_UNREST * np.abs(back).mean()
        return lag * scales[0] + lead * scales[1], float(unrest)


def _broad_modes(shape: tuple[int, ...], size: tuple[int, int]) -> Array:
    """(control points, modes): the likely broad fields, as the main axes of a Gaussian prior.

    One part varies by sensor row alone. Rows run along the long side, whichever way the picture is turned.
    """
    xs, ys = ((np.arange(n) - 1) / (n - 3) * side / max(size) for n, side in zip(shape[::-1], size, strict=True))
    places = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    squares = (places[:, None] - places) ** 2
    by_row, by_distance = squares[..., int(size[0] >= size[1])], squares.sum(axis=2)
    parts = [(*BY_ROW, by_row), (*SMOOTH, by_distance), (*DETAIL, by_distance)]
    covariance = sum(variance * np.exp(-square / (2 * reach**2)) for variance, reach, square in parts)
    values, vectors = np.linalg.eigh(covariance)
    likely = values > LIKELY * values[-1]
    return vectors[:, likely] * np.sqrt(values[likely])


def _fit_broad(design: Array, values: Array, weights: Array, unrest: float) -> tuple[Array, float]:
    """The modes' (m, 2) amounts, zero unless they explain more than chance would; and the usual error left."""
    values, weights = values.astype(design.dtype), weights.astype(design.dtype)  # single precision is twice as quick
    sizes = errors = lengths(*values.T)
    for least_scale in FIRST_SCALE * unrest, 0.0, 0.0:
        noise = max(weighted_median(errors, weights), LEAST_NOISE)
        robust = weights / (1 + (errors / max(NOISES * noise, least_scale)) ** 2) ** 2
        weighted = design.T * robust
        amounts = solve(weighted @ design + np.eye(design.shape[1]), weighted @ values).astype(design.dtype)
        errors = lengths(*(values - design @ amounts).T)
    explained = 1 - robust @ errors**2 / (robust @ sizes**2 + 1e-12)
    chance = CHANCE * design.shape[1] * (robust @ robust) / robust.sum() ** 2
    return amounts * np.clip(explained / chance - 1, 0, 1), noise


def _fit_local(down: Array, across: Array, values: Array, weights: Array, bound: float) -> Array:
    """(rows, columns, 2) by a few Jacobi sweeps of ridge regression. What lies far beyond `bound` is a subject's."""
    sizes = lengths(*values.T)
    counts = weights / np.maximum(sizes / bound, 1) * (sizes < SUBJECT * bound)
    # In single precision, and with the features along each row, every call is a few long vector loops.
    down, wanted = np.ascontiguousarray(down.T), np.ascontiguousarray(values.T, np.float32)
    weighted = down * counts.astype(np.float32)
    mass, field = weighted @ across + RIDGE, np.zeros((2, len(down), across.shape[1]), np.float32)
    left = wanted
    for sweep in range(SWEEPS):
        if sweep:
            left = wanted - (field @ across.T * down).sum(axis=1)
        field += (weighted * left[:, None] @ across - RIDGE * field) / mass
    return np.moveaxis(field.clip(-OVERSHOOT * bound, OVERSHOOT * bound), 0, 2)


def _displacements(accelerations: Array, times: Array, cutoff: float) -> Array:
    """(n, ...) with the least |second difference - acceleration|² + stiffness |displacement|²."""
    n, stencil = len(times), (1, -2, 1)
    band, forces = np.zeros((3, n)), np.zeros((n, accelerations[0].size), order="F")
    for first in range(3):
        forces[first : first + n - 2] += stencil[first] * accelerations[1:-1].reshape(n - 2, -1)
        for second in range(first, 3):
            band[second - first, first : first + n - 2] += stencil[first] * stencil[second]
    band[0] += (2 * np.pi * cutoff * max(np.ptp(times) / (n - 1), ROUNDING)) ** 4
    return solveh_banded(band, forces, overwrite_b=True, lower=True).reshape(accelerations.shape)
