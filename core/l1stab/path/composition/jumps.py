"""Jump cuts. The scene stays as it was, so the analysis sees no cut, but the subject is suddenly somewhere else."""

import numpy as np

from ... import geometry
from ...records.direction import Direction
from ...records.motion import Motion
from ...records.rows import selected

LEAST_JUMP_SIDES = 0.6  # No subject moves this share of its own mean side in one frame, and then stops.
LEAST_JUMP_SHARE = 0.05  # Nor does it count unless that is this share of the picture's long side.
SETTLED_FRAMES = 4  # It must keep its place for so many frames on each side. Otherwise it is fast, or a stray box.
SETTLED_SHARE = 0.4  # In those frames together it moves less than this share of the jump.


def cut_at_jumps(motion: Motion, direction: Direction) -> Motion:
    """The motion with a cut wherever the subject jumps. The window then jumps with it, and does not race after it."""
    subject = direction.follow or next(iter(direction.keep), None)
    if subject is None or len(motion) <= 2 * SETTLED_FRAMES:
        return motion
    least, most = subject.points.min(axis=1), subject.points.max(axis=1)
    centres, sides = (least + most) / 2, (most - least).mean(axis=1)[1:]
    in_scene = geometry.apply(motion.scene_steps, centres[1:, None])[:, 0]
    moves = np.minimum(*(np.linalg.norm(later - centres[:-1], axis=1) for later in (centres[1:], in_scene)))
    around = np.convolve(moves, np.ones(2 * SETTLED_FRAMES + 1), "same") - moves
    is_far = moves > np.maximum(LEAST_JUMP_SIDES * sides, LEAST_JUMP_SHARE * max(motion.size))
    cuts = np.union1d(motion.cuts, np.flatnonzero(is_far & (around < SETTLED_SHARE * moves)) + 1).astype(int)
    return motion if len(cuts) == len(motion.cuts) else selected(motion, slice(None), cuts)
