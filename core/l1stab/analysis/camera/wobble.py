"""Wobble, which is what one homography leaves: rolling shutter, lens distortion and the parallax of a shaking hand.

It is measured as each feature's acceleration relative to the camera's. Whatever moves evenly, such as near ground or a
passer-by, has no acceleration and so bends nothing. The field has two components. The broad one comes from the
background alone. The local one is held to a fraction of a pixel, so that nothing can ripple. Lengths are in working
pixels.
"""

from functools import cached_property
from itertools import product

import numpy as np

from ... import geometry
from ...geometry import mesh
from ...geometry.statistics import BROAD_CUTOFF_HZ, displacements, weighted_medians
from ...types import Array
from ..fitting import cauchy, lengths
from ..frames.pictures import WorkingGrid
from ..frames.preparation import FAINT_CONTRAST_LEVELS
from .triples import Triples

LEAST_FEATURES = 20  # A frame needs about as many features as the broad component has modes.
# The spline has this many control points for each cell along the long side, or about one for each feature and a half.
CONTROLS_PER_CELL = 0.7
CONTROLS_PER_CELL_ACROSS_ROWS = 1.0  # A drone's motors put up to three waves into a frame, across the sensor's rows.
LOCAL_CUTOFF_HZ = 4.0  # Slower local bending is someone's gait, and is left alone.
# The broad component moves at most this share of the long side, which is all that a rolling shutter needs.
BROAD_BOUND_SHARE = 0.01
LOCAL_BOUND_SHARE = 0.001  # The local component moves at most this share, which is too little to see.
UNEVEN_RATIO = 8.0  # A feature counts half when it moves this many times as unevenly as the background.
LEAST_FRAMES = 5  # A shot needs this many frames to tell quick bending from slow.
MOST_VALUES_AT_ONCE = 20_000  # This bounds the frames times control points that are integrated at once, to save memory.

ROUNDING_SECONDS = 1e-3  # Matroska rounds times to this, which does not make the rate uneven.
MOST_UNEVEN_RATIO = 4.0  # Unequal intervals are compensated for up to this ratio.
PROBE_STRIDE = 8  # One feature in this many is used to measure how shaky the camera is.
SPEED_SHARE = 0.2  # The camera's shakiness is its acceleration plus this share of its speed.

# The broad component's prior has three parts. Each has a variance, and a reach in long sides.
BY_ROW_PRIOR = (1.0, 0.04)  # This part varies by sensor row alone, as a rolling shutter does.
SMOOTH_PRIOR = (1.0, 0.4)  # This part varies slowly over the whole picture.
DETAIL_PRIOR = (0.25, 0.15)  # This part is weaker, and varies more quickly.
LEAST_VARIANCE_SHARE = 1e-3  # A mode with less than this share of the strongest mode's variance is dropped.
# In the first round the wobble still looks like noise, so the scale for outliers is at least this share of the
# shakiness.
FIRST_SCALE_SHARE = 0.3
OUTLIER_NOISE_RATIO = 5.0  # A feature counts a quarter when its error is this many times the noise.
LEAST_NOISE_PX = 0.03  # The noise is taken to be at least this.
# Each mode explains only this share of a degree of freedom by chance, since the prior holds it back.
CHANCE_SHARE = 0.7

LOCAL_ACCELERATION_PX = 1.5  # The local component follows accelerations up to this in full.
TRACKING_NOISE_PX = 0.07  # A clean picture leaves this much error, which is not wobble.
NOISE_GAIN = 10.0  # The local component's bound is at most this many times the noise beyond that.
SUBJECT_RATIO = 6.0  # An acceleration of this many times the bound belongs to a subject, and is ignored.
OVERSHOOT_RATIO = 2.0  # A control point may reach this many times the bound, since the spline averages them.
RIDGE_WEIGHT = 0.03  # A prior worth this many features holds a control point at zero if it has none.
SWEEPS = 6  # After this many Jacobi sweeps, the fit is within the noise.


class Wobble:
    """Measures the wobble's accelerations on each frame, and integrates them into a spline of displacements."""

    def __init__(self, grid: WorkingGrid) -> None:
        self._grid = grid
        densities = (CONTROLS_PER_CELL_ACROSS_ROWS, CONTROLS_PER_CELL)[:: 1 if grid.size[0] >= grid.size[1] else -1]
        self.shape = tuple(3 + max(round(d * cells), 1) for d, cells in zip(densities, grid.shape, strict=True))
        # The spline's weights and the modes' values are looked up, at the even pixel next to each feature.
        self._down, self._across = (
            mesh.basis((np.arange(0, side, 2) + 0.5) / side, controls).astype(np.float32)
            for side, controls in zip(grid.size[::-1], self.shape, strict=True)
        )

    @cached_property  # The modes take a while to find, and the first frames must not wait for them.
    def _modes(self) -> Array:
        return _broad_modes(self.shape, self._grid.size)

    @cached_property
    def _mode_values(self) -> Array:
        return self._across @ np.tensordot(self._down, self._modes.astype(np.float32).reshape(*self.shape, -1), 1)

    def zeros(self) -> tuple[Array, Array]:
        """The broad and local accelerations of a frame without wobble."""
        return np.zeros((self._modes.shape[1], 2)), np.zeros((*self.shape, 2))

    def measure(self, triples: Triples) -> tuple[Array, Array]:
        """The broad (t, modes, 2) and local (t, rows, columns, 2) accelerations at t frames. It is thread-safe."""
        broad, local = (np.zeros((len(triples.points), *zeros.shape)) for zeros in self.zeros())
        quality = triples.quality
        usable = (triples.confidence > 0) & (np.count_nonzero(quality, axis=1) >= LEAST_FEATURES)
        if not usable.any():
            return broad, local

        # Single precision is twice as quick, and the result is only stored in half precision.
        values = _accelerations(triples, quality > 0)[usable].astype(np.float32)
        shakiness = _shakiness(triples, quality > 0)[usable].astype(np.float32)
        quality, trust = quality[usable].astype(np.float32), cauchy(triples.unevenness[usable], UNEVEN_RATIO)
        column, row = np.moveaxis(triples.points[usable].astype(int) // 2, -1, 0)
        design = self._mode_values[row, column]
        amounts, noise = _fit_broad(design, values, quality * trust, shakiness)
        broad[usable] = amounts

        # The camera's motion causes wobble. So there is no local component if the camera is still, or if the error is
        # only noise.
        bound = np.minimum(np.minimum(shakiness, LOCAL_ACCELERATION_PX), NOISE_GAIN * (noise - TRACKING_NOISE_PX))
        # Faint texture is followed even if it is not trusted: it stutters, and bending it cannot be seen.
        faintness = 1 / (1 + (triples.contrast[usable] / FAINT_CONTRAST_LEVELS) ** 4)
        weights = np.sqrt(quality) * np.maximum(trust, faintness)
        rest = values - design @ amounts
        has_local = bound > 0
        down, across = self._down[row[has_local]], self._across[column[has_local]]
        fitted = _fit_local(down, across, rest[has_local], weights[has_local], bound[has_local])
        local[np.flatnonzero(usable)[has_local]] = fitted
        sure = triples.confidence
        return sure[:, None, None] * broad, sure[:, None, None, None] * local

    def integrate(self, broad: Array, local: Array, times: Array) -> None:
        """Turn one shot's accelerations into high-passed, bounded displacements, and leave their sum in `local`."""
        if len(times) < LEAST_FRAMES:
            local[:] = 0
            return
        long_side, amounts = max(self._grid.size), displacements(broad, times, BROAD_CUTOFF_HZ)
        modes, together = self._modes.reshape(*self.shape, -1), max(MOST_VALUES_AT_ONCE // len(times), 1)
        for row, first in product(range(self.shape[0]), range(0, self.shape[1], together)):
            columns = slice(first, first + together)
            components = [
                (modes[row, columns] @ amounts, BROAD_BOUND_SHARE),
                (displacements(local[:, row, columns], times, LOCAL_CUTOFF_HZ), LOCAL_BOUND_SHARE),
            ]
            local[:, row, columns] = sum(
                share * long_side * np.tanh(component / (share * long_side)) for component, share in components
            )


def _accelerations(triples: Triples, found: Array) -> Array:
    """(t, k, 2) the features' accelerations relative to the camera, or 0 for those that were not found."""
    gaps = triples.intervals.clip(ROUNDING_SECONDS)
    is_uneven = np.ptp(gaps, axis=1, keepdims=True) > 1.5 * ROUNDING_SECONDS
    ratios = np.where(is_uneven, gaps.mean(axis=1, keepdims=True) / gaps, 1)
    scales = ratios.clip(1 / MOST_UNEVEN_RATIO, MOST_UNEVEN_RATIO)
    backward_scale, forward_scale = scales.T[:, :, None, None]
    accelerations = triples.backward_error * backward_scale + triples.forward_error * forward_scale
    return np.where(found[..., None], accelerations, 0)


def _shakiness(triples: Triples, found: Array) -> Array:
    """(t,) how shaky the camera itself is, in pixels."""
    points = triples.points
    back, forth = (geometry.apply(step, points) - points for step in (triples.to_earlier, triples.to_later))
    each = np.abs(back + forth) + SPEED_SHARE * np.abs(back)
    is_probe = found & (found.cumsum(axis=1) % PROBE_STRIDE == 1)
    return np.einsum("tk,tkd->t", is_probe, each) / (2 * is_probe.sum(axis=1).clip(1))


def _broad_modes(shape: tuple[int, ...], size: tuple[int, int]) -> Array:
    """(control points, modes): the likely broad fields, as the main axes of a Gaussian prior.

    One part varies by sensor row alone. Rows run along the long side, whichever way the picture is turned.
    """
    xs, ys = ((np.arange(n) - 1) / (n - 3) * side / max(size) for n, side in zip(shape[::-1], size, strict=True))
    places = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    squares = (places[:, None] - places) ** 2
    by_row, by_distance = squares[..., int(size[0] >= size[1])], squares.sum(axis=2)
    parts = [(*BY_ROW_PRIOR, by_row), (*SMOOTH_PRIOR, by_distance), (*DETAIL_PRIOR, by_distance)]
    covariance = sum(variance * np.exp(-square / (2 * reach**2)) for variance, reach, square in parts)
    values, vectors = np.linalg.eigh(covariance)
    likely = values > LEAST_VARIANCE_SHARE * values[-1]
    return vectors[:, likely] * np.sqrt(values[likely])


def _fit_broad(design: Array, values: Array, weights: Array, shakiness: Array) -> tuple[Array, Array]:
    """The modes' (t, m, 2) amounts by IRLS, and the (t,) usual errors that are left.

    The amounts are 0 unless they explain more than chance would.
    """
    modes = design.shape[2]
    sizes = errors = lengths(values.swapaxes(1, 2))
    for least_scale in FIRST_SCALE_SHARE * shakiness, 0.0, 0.0:
        noise = np.maximum(weighted_medians(errors, weights), LEAST_NOISE_PX)
        scale = np.maximum(OUTLIER_NOISE_RATIO * noise, least_scale)
        robust = weights / (1 + (errors / scale[:, None]) ** 2) ** 2
        weighted = (design * robust[..., None]).transpose(0, 2, 1)
        amounts = np.linalg.solve(weighted @ design + np.eye(modes, dtype=np.float32), weighted @ values)
        errors = lengths((values - design @ amounts).swapaxes(1, 2))
    explained = 1 - (robust * errors**2).sum(axis=1) / ((robust * sizes**2).sum(axis=1) + 1e-12)
    shares = robust / robust.sum(axis=1, keepdims=True)
    chance = CHANCE_SHARE * modes * (shares**2).sum(axis=1)
    return amounts * np.clip(explained / chance - 1, 0, 1)[:, None, None], noise


def _fit_local(down: Array, across: Array, values: Array, weights: Array, bound: Array) -> Array:
    """(t, rows, columns, 2) control points, by Jacobi sweeps of ridge regression.

    An acceleration far beyond `bound` belongs to a subject, and is ignored.
    """
    excess = lengths(values.swapaxes(1, 2)) / bound[:, None]
    counts = weights / np.maximum(excess, 1) * (excess < SUBJECT_RATIO)
    # The axes are frame, x or y, control point and feature. With the features last, every loop is a long one.
    down, across = np.ascontiguousarray(down.transpose(0, 2, 1))[:, None], across[:, None]
    wanted = left = np.ascontiguousarray(values.transpose(0, 2, 1))
    across_by_feature = np.ascontiguousarray(across.swapaxes(2, 3))
    weighted = down * counts[:, None, None]
    mass = weighted @ across + RIDGE_WEIGHT
    field = np.zeros((len(values), 2, *mass.shape[2:]), np.float32)
    for sweep in range(SWEEPS):
        if sweep:
            left = wanted - np.einsum("tark,trk->tak", field @ across_by_feature, down[:, 0])
        field += (weighted * left[:, :, None] @ across - RIDGE_WEIGHT * field) / mass
    most = OVERSHOOT_RATIO * bound[:, None, None, None]
    return np.moveaxis(field.clip(-most, most), 1, 3)
