"""Measuring the shake and the drift that a viewer sees, from tracked features in the source and in the output."""

from dataclasses import dataclass

import numpy as np

from ... import geometry
from ...geometry import mesh
from ...records.motion import MEASURED_CONFIDENCE, SAMPLES, SAMPLES_PER_REGION, Motion
from ...types import Array
from ..shot import Shot, blocks
from ..terms.constraints import CameraPath
from .drift import Drift, velocities_of

MEASURED_BLOCK_FRAMES = 512  # Measuring this many at once keeps the splines' temporary arrays to a few megabytes.
PERSISTENCE_THIRTIETHS = 0.75  # The eye blends frames over this time.


@dataclass(frozen=True)
class Shake:
    """The features' acceleration in each of a shot's n frames, or NaN where it is not known.

    The two columns are for the source and for the output.
    """

    mean: Array  # (n, 2) The mean over the picture's regions.
    calmest: Array  # (n, 2) Their lower quartile. The camera shakes all regions, but a subject moves only some.
    sampled: Array  # (n,) Whether the figures come from tracked features, and not only from the camera's steps.


def measure(motion: Motion, shot: Shot, window: Array, path: CameraPath, wobble: Array | None) -> tuple[Shake, Drift]:
    """The shake and the drift that a path gives.

    In the shake, only features within the crop `window` count. `wobble` is the shot's own part of the plan's.
    """
    mean, calmest = np.full((2, len(shot), 2), np.nan)
    velocities, sampled = np.full((len(shot), 2, 3), np.nan), np.zeros(len(shot), bool)
    for block in blocks(len(shot) - 2, MEASURED_BLOCK_FRAMES):
        middle, around = slice(block.start + 1, block.stop + 1), slice(block.start, block.stop + 2)
        grid, is_measured = _grid_tracks(motion, shot, middle)
        tracks, present = feature_tracks(motion, shot, middle)
        background = present & _background(motion, shot, middle)
        sampled[middle] = present.any(axis=1)
        lacking = ~sampled[middle]
        tracks[:, lacking] = grid[:, lacking]  # The grid stands in where no feature was tracked.
        present[lacking] = background[lacking] = is_measured[lacking]
        shown = _as_shown(tracks, shot, path.p[around], None if wobble is None else wobble[around], motion.size)
        present &= (np.abs(shown[1]) <= window * path.scale[middle, None, None]).all(axis=2) | lacking[:, None]
        present &= ~shot.in_deliberate_move[middle, None]
        for column, places in enumerate([tracks, shown]):
            velocities[middle, column] = velocities_of(places[1], places[2], background, shot.intervals[middle])
            accelerations = _accelerations(places, shot.intervals[block.start : block.stop + 1])
            sizes = np.linalg.norm(_as_perceived(accelerations, present, shot), axis=2)
            regions = _quantile(sizes.reshape(len(sizes), -1, SAMPLES_PER_REGION), 0.5)
            with np.errstate(invalid="ignore"):  # A frame without any feature gets NaN.
                mean[middle, column] = np.nansum(regions, axis=1) / np.isfinite(regions).sum(axis=1)
            calmest[middle, column] = _quantile(regions, 0.25)

    sampled &= np.isfinite(mean[:, 0])
    # The steps show neither parallax nor rolling shutter. So where only they are known, at least as much shake is taken
    # to remain as on the other frames, up to the source's own.
    for values in (mean, calmest) if sampled.any() else ():
        values[~sampled, 1] = np.maximum(
            values[~sampled, 1], np.minimum(values[sampled, 1].mean(), values[~sampled, 0])
        )
    return Shake(mean, calmest, sampled), Drift.of(velocities, shot, path)


def overall(shots: list[Shot], values: list[Array]) -> list[float]:
    """The means over time of the shots' (n, 2) figures for the source and the output, converted to pixels."""
    total, time = np.zeros(2), 0.0
    for shot, figures in zip(shots, values, strict=True):
        in_use = np.pad(shot.importance == 1, 1, mode="edge")  # A frame's figures depend on its neighbours too.
        known = np.isfinite(figures).all(axis=1) & in_use[:-2] & in_use[2:]
        total += shot.durations[known] @ figures[known] / shot.to_unit[1, 1]
        time += shot.durations[known].sum()
    return [float(value) for value in (total / time if time else total)]


def _background(motion: Motion, shot: Shot, frames: slice) -> Array:
    """(m, k) Whether each sample belongs to the background.

    An older motion file does not record that. Then none does, so no drift is reported.
    """
    if motion.background is None:
        return np.zeros((frames.stop - frames.start, SAMPLES), bool)
    return motion.background[shot.frames][frames]


def _grid_tracks(motion: Motion, shot: Shot, frames: slice) -> tuple[Array, Array]:
    """The (3, m, k, 2) tracks of a grid of points, and (m, k) whether the steps that move them were measured.

    A track is a point's place in the previous frame, in its own frame, and in the next.
    """
    in_clip = slice(shot.frames.start + frames.start, shot.frames.start + frames.stop)
    steps = geometry.exp(shot.steps[frames.start - 1 : frames.stop])
    points = geometry.grid(shot.half_size, round(SAMPLES**0.5))
    before, after = geometry.apply(steps[:-1], points), geometry.apply(geometry.inverse(steps[1:]), points)
    tracks = np.array([before, np.broadcast_to(points, before.shape), after])
    confidence = motion.confidence[in_clip.start : in_clip.stop + 1]
    present = np.repeat(np.minimum(confidence[:-1], confidence[1:])[:, None] >= MEASURED_CONFIDENCE, SAMPLES, axis=1)
    return tracks, present


def feature_tracks(motion: Motion, shot: Shot, frames: slice) -> tuple[Array, Array]:
    """The (3, m, k, 2) tracks of the motion's samples, as in `_grid_tracks`, and (m, k) whether each is present."""
    count = frames.stop - frames.start
    samples = np.full((count, SAMPLES, 3, 2), -1) if motion.samples is None else motion.samples[shot.frames][frames]
    shares, backward, forward = np.moveaxis(samples.astype(float), 2, 0)
    pixels = shares * motion.size - 0.5
    return geometry.apply(shot.to_unit, np.array([pixels + backward, pixels, pixels + forward])), shares[..., 0] >= 0


def _as_shown(tracks: Array, shot: Shot, p: Array, wobble: Array | None, size: tuple[int, int]) -> Array:
    """The tracks in the corrected picture, before it is zoomed. `p` and `wobble` have one more frame at each end."""
    to_output, shown = geometry.exp(-p), np.empty_like(tracks)
    for offset, places in enumerate(tracks):
        frames = slice(offset, offset + len(places))
        if wobble is not None:
            pixels = geometry.apply(np.linalg.inv(shot.to_unit), places)
            places = places - mesh.at(wobble[frames].astype(float), pixels, size) * shot.pixel_size
        shown[offset] = geometry.apply(to_output[frames], places)
    return shown


def _accelerations(tracks: Array, intervals: Array) -> Array:
    earlier, later = intervals[:-1, None, None], intervals[1:, None, None]
    change = (tracks[2] - tracks[1]) / later - (tracks[1] - tracks[0]) / earlier
    return 2 * change / (earlier + later)


def _as_perceived(accelerations: Array, present: Array, shot: Shot) -> Array:
    """The (m, k, 2) accelerations, or NaN where absent.

    At a high frame rate they are averaged over time, as the eye does. Otherwise noise would dominate them.
    """
    weighted, weights = accelerations * present[..., None], present[..., None] * 1.0
    if (frames := int(PERSISTENCE_THIRTIETHS / np.median(shot.intervals) + 0.01)) > 1:
        from scipy.ndimage import convolve1d  # This is slow to import, and most clips never need it.

        triangle = np.bartlett(2 * frames + 1)
        weighted, weights = (convolve1d(values, triangle, axis=0, mode="constant") for values in (weighted, weights))
    return weighted / np.where(present[..., None], weights, np.nan)


def _quantile(values: Array, share: float) -> Array:
    """A quantile along the last axis, ignoring NaN. NumPy's `nanquantile` is slow on many short rows."""
    ordered = np.sort(values, axis=-1)
    place = share * (np.isfinite(values).sum(axis=-1, keepdims=True) - 1)
    low, high = (np.take_along_axis(ordered, rounded(place).astype(int), axis=-1) for rounded in (np.floor, np.ceil))
    return (low + (high - low) * (place % 1))[..., 0]
