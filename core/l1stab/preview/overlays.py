"""The figures that the page draws: an anchor's box, and the shake along the timeline."""

from collections.abc import Mapping, Sequence

import numpy as np

from .. import geometry
from ..geometry import mesh
from ..records.direction import outline
from ..records.motion import MEASURED_CONFIDENCE, SAMPLES, Motion
from ..records.plan import Plan
from ..types import Array

SHAKE_INTERVAL_SECONDS = 1 / 30  # Shake is stated for this time between frames, as it is in a plan's summary.


def anchor_boxes(drawn: Mapping[int, Sequence[float]], motion: Motion) -> Array:
    """The anchor's (n, 1, 4) box, carried from the frames on which it was drawn by the anchored motion's steps.

    All four numbers are 0 where the anchor was not followed.
    """
    corners, first = np.empty((len(motion), 4, 2)), min(drawn)
    to_next = geometry.inverse(motion.to_previous)
    for frame in range(first, len(motion)):
        is_drawn = frame in drawn
        corners[frame] = outline(drawn[frame]) if is_drawn else geometry.apply(to_next[frame - 1], corners[frame - 1])
    for frame in reversed(range(first)):
        corners[frame] = geometry.apply(motion.to_previous[frame], corners[frame + 1])
    is_seen = motion.anchored | np.append(motion.anchored[1:], False)
    boxes = np.hstack([corners.min(axis=1) + 0.5, np.ptp(corners, axis=1)])
    return np.where(is_seen[:, None], np.nan_to_num(boxes, posinf=0, neginf=0), 0)[:, None]


def shake_at(motion: Motion, plan: Plan, frames: Array) -> Array:
    """The (2, m) shake of these frames in the source and in the output, in source pixels, or NaN where it is unknown.

    It is the median acceleration of the tracked features.
    """
    is_inner = (frames > 0) & (frames < len(motion) - 1) & ~np.isin(frames, motion.cuts)
    is_inner &= ~np.isin(frames + 1, motion.cuts)
    shake = np.full((2, len(frames)), np.nan)
    inner = frames[is_inner]
    if not len(inner):
        return shake
    tracks, is_present = _tracks(motion, inner)
    shown = []
    for places, at in zip(tracks, [inner - 1, inner, inner + 1], strict=True):
        if plan.wobble is not None:
            places = places - mesh.at(plan.wobble[at].astype(float), places, plan.size)
        shown.append(geometry.apply(geometry.inverse(plan.output_to_source[at]), places))
    intervals = np.diff(motion.times).clip(min=1e-6)[:, None, None] / SHAKE_INTERVAL_SECONDS
    earlier, later = intervals[inner - 1], intervals[inner]
    magnifications = [1, _magnification(plan.output_to_source[inner])]
    for row, (before, now, after) in enumerate([tracks, np.array(shown)]):
        accelerations = 2 * ((after - now) / later - (now - before) / earlier) / (earlier + later)
        sizes = np.ma.array(np.linalg.norm(accelerations, axis=2), mask=~is_present)
        shake[row, is_inner] = np.ma.median(sizes, axis=1).filled(np.nan) / magnifications[row]
    return shake


def _magnification(output_to_source: Array) -> Array:
    return 1 / np.sqrt(np.abs(np.linalg.det(output_to_source[:, :2, :2])))


def _tracks(motion: Motion, frames: Array) -> tuple[Array, Array]:
    """The (3, m, k, 2) places of features in the previous frame, these frames and the next, and (m, k) which exist.

    Where no features were tracked, as with a gyro log, points on a grid are moved by the camera's steps.
    """
    half_size = np.array(motion.size) / 2
    grid = geometry.grid(half_size, round(SAMPLES**0.5)) + half_size
    before = geometry.apply(motion.to_previous[frames - 1], grid)
    after = geometry.apply(geometry.inverse(motion.to_previous[frames]), grid)
    tracks = np.array([before, np.broadcast_to(grid, before.shape), after])
    is_measured = np.minimum(motion.confidence[frames], motion.confidence[frames + 1]) >= MEASURED_CONFIDENCE
    is_present = np.repeat(is_measured[:, None], SAMPLES, axis=1)
    if motion.samples is not None:
        shares, backward, forward = np.moveaxis(motion.samples[frames].astype(float), 2, 0)
        places, is_sample = shares * motion.size - 0.5, shares[..., 0] >= 0
        has_samples = is_sample.any(axis=1)
        tracks[:, has_samples] = np.array([places + backward, places, places + forward])[:, has_samples]
        is_present[has_samples] = is_sample[has_samples]
    return tracks, is_present
