"""Measuring the shake and the drift that a viewer sees, from tracked features in the source and in the output."""

from dataclasses import dataclass

import numpy as np

from ... import geometry
from ...geometry import mesh
from ...records.motion import MEASURED_CONFIDENCE, SAMPLES, SAMPLES_PER_REGION, Motion, sample_tracks
from ...types import Array
from ..dewobble import Dewobbling
from ..shot import Shot, blocks
from ..terms.constraints import CameraPath
from .drift import Drift, velocities_of

MEASURED_BLOCK_FRAMES = 512  # Measuring this many at once keeps the splines' temporary arrays to a few megabytes.
PERSISTENCE_THIRTIETHS = 0.75  # The eye blends frames over this time.


@dataclass(frozen=True)
class Shake:
    """The features' acceleration in each of a shot's n frames, or NaN where it is not known.

    The two columns are for the source and for the output. A shot's first and last frame have no acceleration.
    """

    mean: Array  # (n, 2) The mean over the picture's regions.
    calmest: Array  # (n, 2) Their lower quartile. The camera shakes all regions, but a subject moves only some.
    speed: Array  # (n,) The features' mean speed in the output, with their shake and their own motion.
    meant: Array  # (n,) The acceleration that the course of a deliberate move has by itself.

    @property
    def unmeasured(self) -> Array:
        """(n,) Whether each frame should have a figure, and has none."""
        is_missing = np.isnan(self.mean[:, 0])
        is_missing[[0, -1]] = False
        return is_missing


def measure(
    motion: Motion, shot: Shot, window: Array, path: CameraPath, wobble: Dewobbling | None
) -> tuple[Shake, Drift]:
    """The shake and the drift that a path gives.

    In the shake, only features within the crop `window` count.
    """
    mean, calmest = np.full((2, len(shot), 2), np.nan)
    speed, meant = np.zeros((2, len(shot)))
    shows_anchor = motion.shows_anchor
    velocities, sampled = np.full((len(shot), 2, 3), np.nan), np.zeros(len(shot), bool)
    for block in blocks(len(shot) - 2, MEASURED_BLOCK_FRAMES):
        middle, around = slice(block.start + 1, block.stop + 1), slice(block.start, block.stop + 2)
        between = slice(block.start, block.stop + 1)
        points = geometry.apply(geometry.exp(path.p[middle]), geometry.grid(shot.view, round(SAMPLES**0.5)))
        grid = _moved(points, shot.steps[between] + shot.course[between])
        if shot.in_deliberate_move[middle].any():
            along_course = _accelerations(_moved(points, shot.course[between]), shot.intervals[between])
            meant[middle] = np.linalg.norm(along_course, axis=2).mean(axis=1)
        confidence = motion.confidence[shot.frames][block.start + 1 : block.stop + 2]
        is_measured = np.minimum(confidence[:-1], confidence[1:])[:, None] >= MEASURED_CONFIDENCE
        in_clip = slice(shot.frames.start + middle.start, shot.frames.start + middle.stop)
        tracks, present = sample_tracks(motion, in_clip, shot.to_unit)
        present &= ~shows_anchor[in_clip, None]
        background = present & _background(motion, in_clip)
        shown = _as_shown(tracks, shot, path.p[around], None if wobble is None else wobble.at(around), motion.size)
        in_window = present & (np.abs(shown[1]) <= window * path.scale[middle, None, None]).all(axis=2)
        present = np.where(in_window.any(axis=1, keepdims=True), in_window, present)
        sampled[middle] = present.any(axis=1)
        # The grid stands in where no feature was tracked, or for the drift, where none belongs to the background.
        lacking, is_hidden = ~sampled[middle], ~background.any(axis=1)
        shown_grid = _as_shown(grid, shot, path.p[around], None, motion.size) if is_hidden.any() else grid
        tracks[:, lacking], shown[:, lacking] = grid[:, lacking], shown_grid[:, lacking]
        present[lacking], background[is_hidden] = is_measured[lacking], is_measured[is_hidden]
        moves = np.linalg.norm(shown[2] - shown[1], axis=2) / shot.intervals[middle, None]
        speed[middle] = (moves * present).sum(axis=1) / present.sum(axis=1).clip(1)
        for column, (places, on_grid) in enumerate([(tracks, grid), (shown, shown_grid)]):
            now, later = np.where(is_hidden[:, None, None], on_grid[1:], places[1:])
            velocities[middle, column] = velocities_of(now, later, background, shot.intervals[middle])
            accelerations = _accelerations(places, shot.intervals[between])
            sizes = np.linalg.norm(_as_perceived(accelerations, present, shot), axis=2)
            regions = _quantile(sizes.reshape(len(sizes), -1, SAMPLES_PER_REGION), 0.5)
            with np.errstate(invalid="ignore"):  # A frame without any feature gets NaN.
                mean[middle, column] = np.nansum(regions, axis=1) / np.isfinite(regions).sum(axis=1)
            calmest[middle, column] = _quantile(regions, 0.25)

    # The steps show neither parallax nor rolling shutter. So where only they are known, at least as much shake is taken
    # to remain as on the other frames, up to the source's own.
    for values in (mean, calmest) if sampled.any() else ():
        values[~sampled, 1] = np.maximum(
            values[~sampled, 1], np.minimum(values[sampled, 1].mean(), values[~sampled, 0])
        )
    return Shake(mean, calmest, speed, meant), Drift.of(velocities, shot, path)


def _background(motion: Motion, frames: slice) -> Array | bool:
    """(m, k) Whether each sample belongs to a background that is meant to be steadied.

    An older motion file does not record that. Where an anchor is hidden, the scene is meant to drift past it.
    """
    is_scene = (motion.scene_steps[frames] == motion.to_previous[frames]).all(axis=(1, 2))
    return motion.background is not None and motion.background[frames] & is_scene[:, None]


def _moved(points: Array, steps: Array) -> Array:
    """The (3, m, k, 2) tracks of (m, k, 2) points that move by these m + 1 steps.

    A track is a point's place in the previous frame, in its own frame, and in the next.
    """
    matrices = geometry.exp(steps)
    return np.array(
        [geometry.apply(matrices[:-1], points), points, geometry.apply(geometry.inverse(matrices[1:]), points)]
    )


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
