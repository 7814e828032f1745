"""Foreseeing what other frames can give a frame: the detail that its blur took, and what lies beyond its edges.

A donor is laid on the frame by the camera's motion. That fits far and still things. It does not fit people, or things
so near that they move against the rest, and the border then fades into a blur. The features along an edge show which
is the case.
"""

import numpy as np

from .. import geometry
from ..records.motion import SAMPLE_GRID, Motion
from ..types import Array

MOST_DONORS = 3  # A fourth costs a quarter more time, and adds little.
REACH_SECONDS = 0.14  # Further away, too much of the scene has moved.
REACH_RANGE_FRAMES = (4, 12)  # The reach is kept within this at very low and very high frame rates.
LEAST_BLUR = 0.07  # A frame counts as blurred from this `Motion.blur`, which is a smear of 2 px at 1080p.
# It also does if it has lost this much against a neighbour, as after a jolt between two frames. Sharp clips vary less.
LEAST_LOSS_DB = 0.55
LEAST_GAIN_DB = 0.3  # A donor must be so much sharper. Compression alone varies the sharpness by less.
DISTANCE_PENALTY = 0.5  # A donor at the limit of the reach counts for 1 / (1 + this), as it aligns less well.
STRONG_PULSE_DB = 2.0  # A frame that is this much less sharp than its best donor is seen to flash.
LEAST_SPEED_SHARE = 5e-4  # A camera that moves by less than this share of the long side in a frame smears nothing.
# A feature that moves this far against the camera in a thirtieth of a second is half spoilt. It is 1 px at 1080p.
HALF_FIT_HALF_WIDTHS = 1e-3
AVERAGED_THIRTIETHS = 20.0  # Most donors lie within half of this time on each side.
EDGE_ROWS = 2  # So many rows of the samples' grid count as the top or the bottom edge.
FIT_POWER = 2  # An edge is as hazy as its worst part, so one that fits only in part counts for much less.


def sharper_neighbours(motion: Motion) -> tuple[Array, Array]:
    """The value of `Plan.deblur_donors`, and (n,) whether each frame is a strong pulse of blur."""
    offsets, is_strong = np.zeros((len(motion), MOST_DONORS), np.int8), np.zeros(len(motion), bool)
    if motion.sharpness is None or len(motion) < 2:
        return offsets, is_strong
    interval = max(float(np.median(np.diff(motion.times))), 1e-6)
    reach = int(np.clip(round(REACH_SECONDS / interval), *REACH_RANGE_FRAMES))
    candidates = np.delete(np.arange(-reach, reach + 1), reach)
    shots = np.searchsorted(motion.cuts, np.arange(len(motion)), side="right")
    frames = np.flatnonzero(_moves(motion) & ~motion.repeats)
    if not len(frames):
        return offsets, is_strong
    gains = np.zeros((len(frames), len(candidates)), np.float32)
    losses = np.zeros(len(frames), np.float32)
    for column, offset in enumerate(candidates):
        others = (frames + offset).clip(0, len(motion) - 1)
        is_usable = (others == frames + offset) & (shots[others] == shots[frames]) & ~motion.repeats[others]
        sharper = (motion.sharpness[others] - motion.sharpness[frames]).astype(np.float32) * is_usable[:, None, None]
        # What moves into or out of a region changes only that region, so the median shows a smear alone.
        losses = np.maximum(losses, np.median(sharper, axis=(1, 2)))
        gains[:, column] = sharper.clip(0).mean(axis=(1, 2)) / (1 + DISTANCE_PENALTY * (offset / reach) ** 2)
    best = np.argsort(-gains, axis=1, kind="stable")[:, :MOST_DONORS]
    best_gains = np.take_along_axis(gains, best, axis=1)
    is_blurred = (motion.blur[frames] >= LEAST_BLUR) | (losses >= LEAST_LOSS_DB)
    offsets[frames] = candidates[best] * (best_gains >= LEAST_GAIN_DB) * is_blurred[:, None]
    is_strong[frames] = losses > STRONG_PULSE_DB
    for frame in np.flatnonzero(motion.repeats[1:]) + 1:  # A repeat must look like the frame before it.
        if shots[frame] == shots[frame - 1] and offsets[frame - 1].min() > -2 * reach:
            offsets[frame] = np.where(offsets[frame - 1], offsets[frame - 1] - 1, 0)
    return offsets, is_strong


def _moves(motion: Motion) -> Array:
    """(n,) whether the camera moves into or out of each frame."""
    speeds = geometry.corner_moves(motion.scene_steps, motion.size)
    is_moving = speeds > LEAST_SPEED_SHARE * max(motion.size)
    return np.append(is_moving, False) | np.append(False, is_moving)


def fillable(motion: Motion, frames: slice, intervals: Array) -> Array:
    """The value of `Shot.fillable`, for a shot with these frames and intervals."""
    from scipy.ndimage import uniform_filter1d  # This is slow to import, and most clips never need it.

    count = frames.stop - frames.start
    if motion.samples is None or count < 2:
        return np.ones((count, 4))
    samples = motion.samples[frames][1:]
    places = samples[:, :, 0].astype(np.float32) * np.array(motion.size, np.float32) - 0.5
    by_camera = geometry.apply(motion.scene_steps[frames.start : frames.stop - 1].astype(np.float32), places) - places
    errors = np.linalg.norm(samples[:, :, 1] - by_camera, axis=2) / (max(motion.size) / 2 * intervals[:, None])
    is_present = samples[:, :, 0, 0] >= 0
    fits = is_present / (1 + (errors / HALF_FIT_HALF_WIDTHS) ** 2)

    def by_edge(values: Array) -> Array:
        grid = values.reshape(-1, *SAMPLE_GRID[::-1])  # The samples are stored column by column.
        edges = grid[:, 0], grid[:, :, :EDGE_ROWS], grid[:, -1], grid[:, :, -EDGE_ROWS:]
        sums = np.column_stack([edge.reshape(len(grid), -1).sum(axis=1) for edge in edges]).astype(float)
        span = max(round(AVERAGED_THIRTIETHS / intervals.mean()), 1)
        return uniform_filter1d(np.vstack([sums[:1], sums]), span, axis=0)

    # One imagined feature that fits makes a plain edge, such as the sky, count as easy.
    return ((by_edge(fits) + 1) / (by_edge(is_present) + 1)) ** FIT_POWER
