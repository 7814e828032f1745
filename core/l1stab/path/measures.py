"""The shake that a viewer sees, before and after: the acceleration of tracked features, as the plan moves them."""

from dataclasses import dataclass

import numpy as np

from .. import geometry
from ..geometry import mesh
from ..hints import Array
from ..records.motion import SAMPLES, SAMPLES_TO_A_REGION, Motion
from .constraints import Path
from .shot import Shot, blocks

BLOCK = 512  # frames measured at once, which keeps the splines' temporaries to a few megabytes
PERSISTENCE = 0.75  # thirtieths of a second over which the eye blends frames
SURE = 0.5  # the confidence from which a step stands in for samples that a frame lacks


@dataclass(frozen=True)
class Shake:
    """(n, 2) arrays of before and after, in half-widths per (1/30 s)². NaN on frames where it is not known."""

    mean: Array  # over the picture's regions
    calmest: Array  # their lower quartile: the camera shakes them all, and a subject only some
    sampled: Array  # (n,) whether features gave it, and not just the camera's steps


def measure(motion: Motion, shot: Shot, window: Array, path: Path, wobble: Array | None) -> Shake:
    """Within the half-size of the crop's `window`. `wobble` is the shot's own part of the plan's."""
    mean, calmest = np.full((2, len(shot), 2), np.nan)
    sampled = np.zeros(len(shot), bool)
    for block in blocks(len(shot) - 2, BLOCK):
        middle, around = slice(block.start + 1, block.stop + 1), slice(block.start, block.stop + 2)
        tracks, present, sampled[middle] = _tracks(motion, shot, middle)
        shown = _as_shown(tracks, shot, path.p[around], None if wobble is None else wobble[around], motion.size)
        present &= (np.abs(shown[1]) <= window * path.scale[middle, None, None]).all(axis=2) | ~sampled[middle, None]
        for column, places in enumerate([tracks, shown]):
            accelerations = _accelerations(places, shot.intervals[block.start : block.stop + 1])
            sizes = np.linalg.norm(_as_perceived(accelerations, present, shot), axis=2)
            regions = _quantile(sizes.reshape(len(sizes), -1, SAMPLES_TO_A_REGION), 0.5)
            with np.errstate(invalid="ignore"):  # a frame without any
                mean[middle, column] = np.nansum(regions, axis=1) / np.isfinite(regions).sum(axis=1)
            calmest[middle, column] = _quantile(regions, 0.25)

    sampled &= np.isfinite(mean[:, 0])
    # Steps know nothing of parallax or rolling shutter. Where only they are known, as much is left as elsewhere.
    for values in (mean, calmest) if sampled.any() else ():
        values[~sampled, 1] = np.maximum(
            values[~sampled, 1], np.minimum(values[sampled, 1].mean(), values[~sampled, 0])
        )
    return Shake(mean, calmest, sampled)


def overall(shots: list[Shot], shakes: list[Shake]) -> Array:
    """(2,) the mean over time before and after, in source pixels per (1/30 s)²."""
    total, time = np.zeros(2), 0.0
    for shot, shake in zip(shots, shakes, strict=True):
        known = np.isfinite(shake.mean).all(axis=1)
        total += shot.durations[known] @ shake.mean[known] / shot.to_unit[1, 1]
        time += shot.durations[known].sum()
    return total / time if time else total


def smoothed(values: Array, shot: Shot, span: float) -> Array:
    """(n, 2) means over `span` thirtieths of a second around each frame. NaN where less than half is known."""
    known = np.isfinite(values).all(axis=1, keepdims=True)
    sums = np.cumsum(np.vstack([np.zeros(3), np.hstack([np.where(known, values, 0), known])]), axis=0)
    length = min(max(round(span / shot.durations.mean()), 3), len(shot))
    starts = (np.arange(len(shot)) - length // 2).clip(0, len(shot) - length)
    within = sums[starts + length] - sums[starts]
    return within[:, :2] / np.where(2 * within[:, 2:] >= length, within[:, 2:], np.nan)


def _tracks(motion: Motion, shot: Shot, frames: slice) -> tuple[Array, Array, Array]:
    """(3, m, k, 2) features in the frame before, the frame and the one after; which exist; which frames are sampled."""
    in_clip = slice(shot.frames.start + frames.start, shot.frames.start + frames.stop)
    steps = geometry.exp(shot.steps[frames.start - 1 : frames.stop])
    points = geometry.grid(shot.half_size, round(SAMPLES**0.5))
    before, after = geometry.apply(steps[:-1], points), geometry.apply(geometry.inverse(steps[1:]), points)
    tracks = np.array([before, np.broadcast_to(points, before.shape), after])
    confidence = motion.confidence[in_clip.start : in_clip.stop + 1]
    present = np.repeat(np.minimum(confidence[:-1], confidence[1:])[:, None] >= SURE, SAMPLES, axis=1)
    if motion.samples is None:
        return tracks, present, np.zeros(len(present), bool)

    shares, backward, forward = np.moveaxis(motion.samples[in_clip].astype(float), 2, 0)
    sampled = (shares[..., 0] >= 0).any(axis=1)
    pixels = shares * motion.size - 0.5
    tracks[:, sampled] = geometry.apply(
        shot.to_unit, np.array([pixels + backward, pixels, pixels + forward])[:, sampled]
    )
    present[sampled] = shares[sampled, :, 0] >= 0
    return tracks, present, sampled


def _as_shown(tracks: Array, shot: Shot, p: Array, wobble: Array | None, size: tuple[int, int]) -> Array:
    """The tracks in the corrected picture, before it is zoomed. `p` and `wobble` have a frame more at each end."""
    to_output, shown = geometry.exp(-p), np.empty_like(tracks)
    for offset, places in enumerate(tracks):
        frames = slice(offset, offset + len(places))
        if wobble is not None:
            pixels = geometry.apply(np.linalg.inv(shot.to_unit), places)
            places = places - mesh.at(wobble[frames].astype(float), pixels, size) * shot.pitch
        shown[offset] = geometry.apply(to_output[frames], places)
    return shown


def _accelerations(tracks: Array, intervals: Array) -> Array:
    earlier, later = intervals[:-1, None, None], intervals[1:, None, None]
    change = (tracks[2] - tracks[1]) / later - (tracks[1] - tracks[0]) / earlier
    return 2 * change / (earlier + later)


def _as_perceived(accelerations: Array, present: Array, shot: Shot) -> Array:
    """(m, k, 2), NaN where absent. At a high rate they are averaged, as the eye does, or noise would swamp them."""
    weighted, weights = accelerations * present[..., None], present[..., None] * 1.0
    if (frames := int(PERSISTENCE / np.median(shot.intervals) + 0.01)) > 1:
        from scipy.ndimage import convolve1d  # slow to import, and most clips never get here

        triangle = np.bartlett(2 * frames + 1)
        weighted, weights = (convolve1d(values, triangle, axis=0, mode="constant") for values in (weighted, weights))
    return weighted / np.where(present[..., None], weights, np.nan)


def _quantile(values: Array, share: float) -> Array:
    """Along the last axis, of those that are not NaN. NumPy's own is slow on many short rows."""
    ordered = np.sort(values, axis=-1)
    place = share * (np.isfinite(values).sum(axis=-1, keepdims=True) - 1)
    low, high = (np.take_along_axis(ordered, rounded(place).astype(int), axis=-1) for rounded in (np.floor, np.ceil))
    return (low + (high - low) * (place % 1))[..., 0]
