"""Framing: the window of an output of another shape, and the places of the subjects that it is to show."""

from typing import NamedTuple

import numpy as np

from ... import geometry
from ...records.direction import Direction
from ...records.motion import Motion
from ...records.plan import SIZE_STEP_PX
from ...records.settings import Settings, aspect_ratio
from ...types import Array
from ..terms import saliency

# With no subject, the window may leave the middle by this many half-widths. It is about the room of the default crop.
UNSTEERED_ROOM_HALF_WIDTHS = 0.2
# The solver needs this much room along both axes to move along one. It is two pixels at 1080p.
LEAST_CROP_SHARE = 2e-3
# A subject is held whole up to this share of the window. With less room, the window would shake with its outline.
HELD_SHARE = 0.85
USUAL_CROP_SHARE = 0.2  # A subject is fitted to a window that uses this share of the crop, since it needs little.
HEADROOM_SHARE = 0.2  # A followed face is put this share of the window's half-height above the centre, near a third.
HAIR_ROOM_SHARE = 0.1  # It is lowered again until this share of the half-height is left above the head.


def output_size(motion: Motion, settings: Settings) -> Array | None:
    """(2,) the pixels of the largest window of the asked shape that fits every shot, or None if none is asked for."""
    ratio = aspect_ratio(settings.aspect)
    if ratio is None:
        return None
    ratio /= motion.pixel_aspect
    picture = motion.areas[:, 2:].min(axis=0)
    exact = np.minimum(picture, [picture[1] * ratio, picture[0] / ratio])
    size = motion.size - np.round((motion.size - exact) / SIZE_STEP_PX).astype(int) * SIZE_STEP_PX
    size -= SIZE_STEP_PX * (size > picture)
    return np.where(size < 2 * SIZE_STEP_PX, np.minimum(picture, 2 * SIZE_STEP_PX + size % SIZE_STEP_PX), size)


def can_only_slide(settings: Settings) -> bool:
    """Whether a window of another shape has no room but the length that is left over."""
    return bool(settings.aspect) and not settings.fill and settings.crop < LEAST_CROP_SHARE


def view(half_size: Array, pixel_size: Array, size: Array | None, upscale: bool) -> Array:
    """(2,) half of the uncropped window, in a shot whose picture has this `half_size`."""
    if size is None:
        return half_size
    own = size * pixel_size / 2
    return own * (half_size / own).min() if upscale else own


def extents(points: Array) -> tuple[Array, Array]:
    """The (n, 2) centre and half-size of the box around each frame's (n, k, 2) points. They are NaN without any."""
    least, most = (edge.reduce(points, axis=1, initial=np.nan) for edge in (np.fmin, np.fmax))
    return (least + most) / 2, (most - least) / 2


def held_part(points: Array, axis: int, window: float) -> Array:
    """The points to keep in view. Along `axis` they close in on their centre as they outgrow the `window`'s half."""
    centres, halves = (values[:, None, axis] for values in extents(points))
    share = np.clip((window - halves) / ((1 - HELD_SHARE) * window), 0, 1)
    held = points.copy()
    held[..., axis] = centres + share * (points[..., axis] - centres)
    return held


def headroom(points: Array, half_height: float) -> float:
    """How far below a face, given as (n, k, 2) points, the centre of a window of this half-height belongs."""
    halves = extents(points)[1][:, 1]
    if np.isnan(halves).all():
        return 0.0
    room = (1 - HAIR_ROOM_SHARE) * half_height - np.nanmedian(halves)
    return float(np.clip(room, 0, HEADROOM_SHARE * half_height))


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
        centres[:, 1] += headroom(followed, window[1])
    if narrowed_axis is None or not (direction.keep or direction.follow):
        return SubjectTargets(kept, centres, np.zeros(count, bool))

    if direction.follow:  # A narrow window would often cut into a subject that is only drawn towards its centre.
        across = 1 - narrowed_axis
        kept = np.hstack([kept, held_part(followed, across, window[across])])
    middles, halves = extents(kept)
    is_tight = (halves[:, narrowed_axis] > HELD_SHARE * window[narrowed_axis]) & np.isnan(centres[:, 0])
    centres[is_tight] = middles[is_tight]
    held = held_part(kept, narrowed_axis, window[narrowed_axis])
    return SubjectTargets(held, centres, halves[:, narrowed_axis] > window[narrowed_axis])
