"""What one homography leaves: rolling shutter, lens distortion and the parallax of a shaking hand.

It is measured as each feature's acceleration against the camera's. Whatever moves evenly, be it near ground or a
passer-by, has none, and so bends nothing. The field has two layers: a broad one, from the background alone, and a
local one, which is held to a fraction of a pixel so that nothing can ripple. Lengths are in working pixels.
"""

from itertools import product

import numpy as np
from scipy.linalg import solveh_banded

from ... import geometry
from ...geometry import mesh
from ...geometry.medians import weighted_medians
from ...types import Array
from ..fitting import cauchy
from ..frames.pictures import WorkingGrid
from ..frames.preparation import FAINT_CONTRAST
from .triples import Triples

LEAST_FEATURES = 20  # about as many as the broad layer has modes
CONTROLS_PER_CELL = 0.7  # along each axis, which is about one control point for two features
# In Hz. Slower broad bending is true perspective, and slower local bending is someone's gait.
BROAD_CUTOFF, LOCAL_CUTOFF = 2.0, 4.0
BROAD_BOUND, LOCAL_BOUND = 0.01, 0.001  # of the long side: the most that a rolling shutter needs, and what is not seen
UNEVEN_RATIO = 8.0  # A feature counts half when it moves this many times as unevenly as the background.
FASTEST_RATE = 60.0  # Frames a second. Beyond it the cut-offs rise with the rate, or the noise would add up to a sway.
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
    def __init__(self, grid: WorkingGrid) -> None:
        self._grid = grid
        self.shape = tuple(3 + max(round(CONTROLS_PER_CELL * cells), 1) for cells in grid.shape)
        self._modes = _broad_modes(self.shape, grid.size)
        # The spline's weights and the modes' values are looked up, at the even pixel next to each feature.
        self._down, self._across = (
            mesh.basis((np.arange(0, side, 2) + 0.5) / side, controls).astype(np.float32)
            for side, controls in zip(grid.size[::-1], self.shape, strict=True)
        )
        by_row = np.tensordot(self._down, self._modes.astype(np.float32).reshape(*self.shape, -1), 1)
        self._mode_values = self._across @ by_row

    def nothing(self) -> tuple[Array, Array]:
        return np.zeros((self._modes.shape[1], 2)), np.zeros((*self.shape, 2))

    def measure(self, triples: Triples) -> tuple[Array, Array]:
        """The accelerations at t frames: broad (t, modes, 2), and local (t, rows, columns, 2). Thread-safe."""
        broad, local = (np.zeros((len(triples.points), *nothing.shape)) for nothing in self.nothing())
        quality = triples.quality
        usable = (triples.confidence > 0) & (np.count_nonzero(quality, axis=1) >= LEAST_FEATURES)
        if not usable.any():
            return broad, local

        # Single precision is twice as quick, and the result is stored in half.
        values = _accelerations(triples, quality > 0)[usable].astype(np.float32)
        unrest = _unrest(triples, quality > 0)[usable].astype(np.float32)
        quality, trust = quality[usable].astype(np.float32), cauchy(triples.unevenness[usable], UNEVEN_RATIO)
        column, row = np.moveaxis(triples.points[usable].astype(int) // 2, -1, 0)
        design = self._mode_values[row, column]
        amounts, noise = _fit_broad(design, values, quality * trust, unrest)
        broad[usable] = amounts

        # Wobble comes of the camera's motion. With a still camera, or none above the noise, there is no local layer.
        bound = np.minimum(np.minimum(unrest, LOCAL_ACCELERATION), NOISE_GAIN * (noise - TRACKING_NOISE))
        # Faint texture is followed even if it is not trusted: it stutters, and bending it cannot be seen.
        weights = np.sqrt(quality) * np.maximum(trust, 1 / (1 + (triples.contrast[usable] / FAINT_CONTRAST) ** 4))
        rest = values - design @ amounts
        bent = bound > 0
        down, across = self._down[row[bent]], self._across[column[bent]]
        local[np.flatnonzero(usable)[bent]] = _fit_local(down, across, rest[bent], weights[bent], bound[bent])
        sure = triples.confidence
        return sure[:, None, None] * broad, sure[:, None, None, None] * local

    def integrate(self, broad: Array, local: Array, times: Array) -> None:
        """Turn one shot's accelerations into displacements, quick and bounded, and leave their sum in `local`."""
        if len(times) < LEAST_FRAMES:
            local[:] = 0
            return
        long_side, amounts = max(self._grid.size), _displacements(broad, times, BROAD_CUTOFF)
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


def _accelerations(triples: Triples, found: Array) -> Array:
    """(t, k, 2) for the features, and 0 for those not found."""
    gaps = triples.intervals.clip(ROUNDING)
    is_uneven = np.ptp(gaps, axis=1, keepdims=True) > 1.5 * ROUNDING
    scales = np.where(is_uneven, gaps.mean(axis=1, keepdims=True) / gaps, 1).clip(1 / MOST_UNEVEN, MOST_UNEVEN)
    lag_scale, lead_scale = scales.T[:, :, None, None]
    return np.where(found[..., None], triples.lag * lag_scale + triples.lead * lead_scale, 0)


def _unrest(triples: Triples, found: Array) -> Array:
    """(t,) how restless the camera itself is."""
    points = triples.points
    back, forth = (geometry.apply(step, points) - points for step in (triples.to_earlier, triples.to_later))
    each = np.abs(back + forth) + SPEED_UNREST * np.abs(back)
    is_probe = found & (found.cumsum(axis=1) % PROBE_STEP == 1)
    return np.einsum("tk,tkd->t", is_probe, each) / (2 * is_probe.sum(axis=1).clip(1))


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


def _fit_broad(design: Array, values: Array, weights: Array, unrest: Array) -> tuple[Array, Array]:
    """The modes' (t, m, 2) amounts, 0 unless they explain more than chance would; and the (t,) usual errors left."""
    modes = design.shape[2]
    sizes = errors = _lengths(values)
    for least_scale in FIRST_SCALE * unrest, 0.0, 0.0:
        noise = np.maximum(weighted_medians(errors, weights), LEAST_NOISE)
        scale = np.maximum(NOISES * noise, least_scale)
        robust = weights / (1 + (errors / scale[:, None]) ** 2) ** 2
        weighted = (design * robust[..., None]).transpose(0, 2, 1)
        amounts = np.linalg.solve(weighted @ design + np.eye(modes, dtype=np.float32), weighted @ values)
        errors = _lengths(values - design @ amounts)
    explained = 1 - (robust * errors**2).sum(axis=1) / ((robust * sizes**2).sum(axis=1) + 1e-12)
    shares = robust / robust.sum(axis=1, keepdims=True)
    chance = CHANCE * modes * (shares**2).sum(axis=1)
    return amounts * np.clip(explained / chance - 1, 0, 1)[:, None, None], noise


def _fit_local(down: Array, across: Array, values: Array, weights: Array, bound: Array) -> Array:
    """(t, rows, columns, 2) by a few Jacobi sweeps of ridge regression. What lies far beyond `bound` is a subject's."""
    excess = _lengths(values) / bound[:, None]
    counts = weights / np.maximum(excess, 1) * (excess < SUBJECT)
    # The axes are frame, x or y, control point and feature. With the features last, every loop is a long one.
    down, across = np.ascontiguousarray(down.transpose(0, 2, 1))[:, None], across[:, None]
    wanted = left = np.ascontiguousarray(values.transpose(0, 2, 1))
    weighted = down * counts[:, None, None]
    mass = weighted @ across + RIDGE
    field = np.zeros((len(values), 2, *mass.shape[2:]), np.float32)
    for sweep in range(SWEEPS):
        if sweep:
            left = wanted - (field @ across.swapaxes(2, 3) * down).sum(axis=2)
        field += (weighted * left[:, :, None] @ across - RIDGE * field) / mass
    most = OVERSHOOT * bound[:, None, None, None]
    return np.moveaxis(field.clip(-most, most), 1, 3)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.square(vectors[..., 0]) + np.square(vectors[..., 1]))


def _displacements(accelerations: Array, times: Array, cutoff: float) -> Array:
    """(n, ...) with the least |second difference - acceleration|² + stiffness |displacement|²."""
    n, stencil = len(times), (1, -2, 1)
    band, forces = np.zeros((3, n)), np.zeros((n, accelerations[0].size), order="F")
    for first in range(3):
        forces[first : first + n - 2] += stencil[first] * accelerations[1:-1].reshape(n - 2, -1)
        for second in range(first, 3):
            band[second - first, first : first + n - 2] += stencil[first] * stencil[second]
    band[0] += (2 * np.pi * cutoff * max(np.ptp(times) / (n - 1), 1 / FASTEST_RATE)) ** 4
    return solveh_banded(band, forces, overwrite_b=True, lower=True).reshape(accelerations.shape)
