"""Foreseeing how well the border beyond each edge of the picture can be filled from other frames.

A donor is laid on the frame by the camera's motion. That fits far and still things. It does not fit people, or things
so near that they move against the rest, and the border then fades into a blur. The features along an edge show which
is the case.
"""

import numpy as np

from .. import geometry
from ..records.motion import SAMPLE_GRID, Motion
from ..types import Array

# A feature that moves this far against the camera in a thirtieth of a second is half spoilt. It is 1 px at 1080p.
HALF_FIT_HALF_WIDTHS = 1e-3
AVERAGED_THIRTIETHS = 20.0  # Most donors lie within half of this time on each side.
EDGE_ROWS = 2  # So many rows of the samples' grid count as the top or the bottom edge.
FIT_POWER = 2  # An edge is as hazy as its worst part, so one that fits only in part counts for much less.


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
