"""From a direction's subjects to the points that one shot keeps in view, and the places that it centres on."""

from typing import NamedTuple

import numpy as np

from ... import geometry
from ...records.direction import Direction
from ...types import Array
from ..terms import saliency
from . import framing


class SubjectTargets(NamedTuple):
    """These are in unit coordinates, and NaN where there is nothing."""

    keep: Array  # (n, k, 2)
    centres: Array  # (n, 2)
    is_too_large: Array  # (n,) Whether a subject does not fit a window of another shape.


def subject_targets(
    direction: Direction, frames: slice, to_unit: Array, window: Array, narrowed_axis: int | None
) -> SubjectTargets:
    """`window` is the half-size of the usual crop window. `narrowed_axis` is the one that a new shape cuts."""
    count = frames.stop - frames.start
    kept = np.hstack([np.empty((count, 0, 2)), *(subject.points[frames] for subject in direction.keep)])
    followed = direction.follow.points[frames] if direction.follow else np.full((count, 1, 2), np.nan)
    kept, followed = geometry.apply(to_unit, kept), geometry.apply(to_unit, followed)
    centres = saliency.centres(followed)
    if direction.follow and direction.follow.is_face:
        centres[:, 1] += framing.headroom(followed, window[1])
    if narrowed_axis is None or not (direction.keep or direction.follow):
        return SubjectTargets(kept, centres, np.zeros(count, bool))

    if direction.follow:  # A narrow window would often cut into a subject that is only drawn towards its centre.
        across = 1 - narrowed_axis
        kept = np.hstack([kept, framing.held_part(followed, across, window[across])])
    middles, halves = framing.extents(kept)
    is_tight = (halves[:, narrowed_axis] > framing.HELD_SHARE * window[narrowed_axis]) & np.isnan(centres[:, 0])
    centres[is_tight] = middles[is_tight]
    held = framing.held_part(kept, narrowed_axis, window[narrowed_axis])
    return SubjectTargets(held, centres, halves[:, narrowed_axis] > window[narrowed_axis])
