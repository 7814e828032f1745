"""Finding the blurred frames, and the sharper ones nearby from which the warp can restore their detail."""

import numpy as np

from .. import geometry
from ..records.motion import Motion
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
