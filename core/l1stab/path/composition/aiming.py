"""Aiming the window: where it rests, which subjects it goes after, and how far it may stray from either."""

from dataclasses import dataclass, replace

import numpy as np

from ... import geometry
from ...geometry import CORNERS
from ...records.direction import Direction, Subject
from ...records.settings import Settings
from ...types import Array
from ..shot import LARGEST_STEP, REFERENCE_RATE, ZOOM_ROOM_SHARE, Shot
from ..terms import saliency

USUAL_CROP_SHARE = 0.2  # A window of another shape uses about this share of the crop, since it needs little.
# A subject is held whole up to this share of the window. With less room, the window would shake with its outline.
HELD_SHARE = 0.85
HEADROOM_SHARE = 0.2  # A followed face is put this share of the window's half-height above the centre, near a third.
HAIR_ROOM_SHARE = 0.1  # It is lowered again until this share of the half-height is left above the head.
# The brows, eyes and mouth lie within these left, top, right and bottom shares of a head's half-size. In a
# frontal face they reach 0.4 to each side, and the rest allows for a turned head and for the tracker's error.
FEATURE_SHARES = np.array([[-0.55, -0.55], [0.55, 0.7]])
PADDING_SHARE = 0.1  # Those, and a followed subject's box, are this share larger than what a viewer would miss.

# The next three are the shares of its own side by which the window may stray for free.
REST_SLACK_SHARE = 0.06  # This keeps whatever is in the middle well in view, and takes up a hand's sway.
LOCKED_SLACK_SHARE = 0.2  # A lock needs more, since it takes up slow moves too.
CENTRED_SLACK_SHARE = 0.03  # A subject that fills the window still looks centred within this.
# The prices of straying further are per half-width and per thirtieth of a second. Against the default weights, the
# first lets the window out for a jolt of a few frames, but not to shorten a pan.
REST_PRICE = 10.0
SUBJECT_PRICE = 20.0  # This keeps up with a sprint, but is too little to pass on a box's jitter or a quick shake.
ENDS_PRICE = 2.0  # Along the other axis, a subject's ends are worth a wider window, but no shake.
ABSENCE_THIRTIETHS = 2 * REFERENCE_RATE  # The window has this time to get from a subject to its rest, or back.
JITTER_SIGMA_THIRTIETHS = 3.0  # A Gaussian of this width removes a tracker's jitter, and leaves the subject's moves.
SHAKE_PERCENTILE = 95  # The room that is left to steady in takes up this per cent of the shake.
MOST_RESERVE_SHARE = 0.5  # It is at most this share of the room that the crop gives.


@dataclass(frozen=True)
class _Room:
    """The sizes that a shot's window is aimed with. Each is (2,), and is measured from a centre."""

    window: Array  # The window as it will usually be shown.
    travel: Array  # How far that can go from the middle, and still be steadied and levelled.
    reserve: Array  # What is left beyond that to steady in.
    needs_crop: bool  # Whether the window is made smaller for the sake of the offset.


def aimed(shot: Shot, settings: Settings, direction: Direction) -> Shot:
    """The shot with its subjects and its offset."""
    offset = np.array(settings.offset or (0.0, 0.0))
    room = _room(shot, settings, offset)
    rest = (2 * offset * room.window).clip(-room.travel, room.travel)
    shot = replace(shot, rest=rest, offset=shot.offset + rest, widest=room.window if room.needs_crop else shot.view)
    shot = _with_subjects(shot, direction, room, offset)
    return _tethered_at_rest(shot, room, offset)


def _room(shot: Shot, settings: Settings, offset: Array) -> _Room:
    """An offset takes the spare length of another shape. Along any other axis it takes the crop, and then the fill."""
    tightest = shot.view * (1 - settings.crop * (1 - ZOOM_ROOM_SHARE))
    is_free = shot.is_narrowed.any() and not settings.fixed_zoom
    window = shot.view * (1 - settings.crop * USUAL_CROP_SHARE) if is_free else tightest
    if not (shot.is_narrowed.any() or offset.any()):
        return _Room(window, shot.half_size - window, np.zeros(2), False)
    outer = shot.half_size * (1 + 2 * settings.fill)
    camera = np.cumsum(np.vstack([np.zeros(2), shot.steps[:, :2]]), axis=0)
    shake = np.abs(camera - shot.smoothed(camera, saliency.GAIT_SIGMA_THIRTIETHS))
    most = MOST_RESERVE_SHARE * np.where(shot.is_narrowed, 2 * LOCKED_SLACK_SHARE * window, outer - tightest)
    reserve = np.minimum(np.percentile(shake, SHAKE_PERCENTILE, axis=0), most)
    turn = np.abs(np.nan_to_num(shot.turn)).mean()
    turned = 1 + np.sin(turn) * shot.view[::-1] / shot.view
    by_crop = (offset != 0) & ~shot.is_narrowed
    if by_crop.any() and not settings.fixed_zoom:
        fitting = (shot.half_size - reserve) / (turned + 2 * np.abs(offset))
        window = np.maximum(shot.view * (fitting / shot.view)[by_crop].min(initial=1), tightest)
    return _Room(window, (outer - window * turned - reserve).clip(0), reserve, bool(by_crop.any()))


def _with_subjects(shot: Shot, direction: Direction, room: _Room, offset: Array) -> Shot:
    def placed(*subjects: Subject) -> Array:
        points = np.hstack([np.empty((len(shot), 0, 2)), *(subject.points[shot.frames] for subject in subjects)])
        return geometry.apply(shot.to_unit, points)

    def in_use(points: Array) -> Array:
        """Keeping a subject outweighs all else, so keeping it on spare frames would move those in use."""
        return np.where((shot.importance == 1)[:, None, None], points, np.nan)

    if not (direction.keep or direction.follow):
        return shot
    leader = [direction.follow] if direction.follow else []
    kept, followed = in_use(placed(*direction.keep)), placed(*leader)
    centres, halves = (saliency.without_strays(values) for values in _extents(followed))
    headroom, lead = _leads(halves, room.window, offset, any(subject.is_face for subject in leader))
    shot = replace(shot, offset=np.where(np.isnan(centres) | (shot.rest == 0), shot.offset, lead))
    lead = lead + headroom
    if not shot.is_narrowed.any():
        return replace(shot, keep=kept, follow=_steadied(shot, centres, saliency.GAIT_SIGMA_THIRTIETHS) + lead)

    # A narrow window would often cut into a subject that is only drawn towards its centre.
    axis, window = int(shot.is_narrowed.argmax()), room.window
    features = [_part(placed(one), FEATURE_SHARES) for one in (*direction.keep, *leader) if one.is_face]
    others = [placed(one) for one in direction.keep if not one.is_face]
    # A head that outgrows the window is let go altogether, and only its eyes and mouth are held.
    heads = [_held_part(placed(one), axis, window[axis], both_axes=True) for one in direction.keep if one.is_face]
    everything = [kept[:, :0], *features, *others, *heads]
    keep = [_held_part(np.hstack(group), axis, window[axis]) for group in (everything, features) if group]
    box = _steadied(shot, centres, JITTER_SIGMA_THIRTIETHS)[:, None] + halves[:, None] * CORNERS
    padded = [*features, *(box for one in leader if not one.is_face)]
    outlines = [*others, *(_part(points, np.outer([-1, 1], [1 - PADDING_SHARE] * 2)) for points in padded)]

    kept_centres, kept_halves = (saliency.without_strays(values) for values in _extents(kept))
    is_tight = (kept_halves[:, [axis]] > HELD_SHARE * window[axis]) & np.isnan(centres)
    centres, halves = np.where(is_tight, kept_centres, centres), np.where(is_tight, kept_halves, halves)
    follow = _course(shot, centres + lead * ~is_tight, room.travel)

    # A lock would rather show a large subject off centre than move.
    slack = np.where(shot.locked[:, None], np.abs(window - halves), HELD_SHARE * window - halves)
    slack = np.maximum(slack, 2 * CENTRED_SLACK_SHARE * window)
    places = _steadied(shot, centres, JITTER_SIGMA_THIRTIETHS)
    tether = np.stack([np.minimum(places - slack, room.travel), np.maximum(places + slack, -room.travel)], axis=1)
    # Along the other axis only the crop gives room. There the window's edges are to clear the subject's ends.
    reach = np.minimum(halves * (1 - PADDING_SHARE), HELD_SHARE * window)
    inside = shot.half_size - 2 * room.reserve
    ends = np.stack([places + reach, places - reach], axis=1).clip(-inside, inside)
    return replace(
        shot,
        keep=in_use(np.hstack(keep)),
        follow=follow,
        outline=in_use(np.hstack(outlines)),
        tether=np.nan_to_num(np.where(shot.is_narrowed, tether, ends)),
        tether_price=np.where(shot.is_narrowed, SUBJECT_PRICE, ENDS_PRICE) * np.isfinite(places),
    )


def _tethered_at_rest(shot: Shot, room: _Room, offset: Array) -> Shot:
    """The shot with its window tethered to its place of rest, on the frames where no subject says otherwise."""
    is_steered = np.isfinite(shot.follow[:, 0]) if offset.any() else shot.has_subject
    is_resting = (shot.time_from(is_steered) > ABSENCE_THIRTIETHS)[:, None] & (shot.is_narrowed | (offset != 0))
    slack = 2 * room.window * np.where(shot.locked, LOCKED_SLACK_SHARE, REST_SLACK_SHARE)[:, None]
    tether = np.where(is_resting[:, None], np.stack([shot.rest - slack, shot.rest + slack], axis=1), shot.tether)
    return replace(shot, tether=tether, tether_price=np.where(is_resting, REST_PRICE, shot.tether_price))


def _leads(halves: Array, window: Array, offset: Array, is_face: bool) -> tuple[Array, Array]:
    """The (2,) headroom of a followed subject of these (n, 2) half-sizes, and as much of the offset as keeps it in."""
    if np.isnan(halves).all():
        return np.zeros(2), np.zeros(2)
    usual = np.nanmedian(halves, axis=0)
    below = np.clip((1 - HAIR_ROOM_SHARE) * window[1] - usual[1], 0, HEADROOM_SHARE * window[1])
    headroom = np.array([0, below * is_face])
    most = np.maximum(HELD_SHARE * window - usual, headroom)
    return headroom, (2 * offset * window).clip(-most - headroom, most - headroom)


def _course(shot: Shot, places: Array, limits: Array) -> Array:
    """The (n, 2) places without a subject's gait, and roughly within these (2,) limits on both sides.

    A course that is clipped shakes with the picture's edge, so it is steadied once more.
    """
    sigma = saliency.GAIT_SIGMA_THIRTIETHS
    return _steadied(shot, _steadied(shot, places, sigma).clip(-limits, limits), sigma)


def _steadied(shot: Shot, places: Array, sigma: float) -> Array:
    steps = shot.steps + shot.course
    steps *= np.abs(steps).max(axis=1, initial=0, keepdims=True) < LARGEST_STEP
    return saliency.smoothed_in_scene(places, steps, shot.intervals, sigma)


def _extents(points: Array) -> tuple[Array, Array]:
    """The (n, 2) centre and half-size of the box around each frame's (n, k, 2) points. They are NaN without any."""
    least, most = (edge.reduce(points, axis=1, initial=np.nan) for edge in (np.fmin, np.fmax))
    return (least + most) / 2, (most - least) / 2


def _part(points: Array, shares: Array) -> Array:
    """The (n, 4, 2) corners of a part of the box around the points. `shares` is as `FEATURE_SHARES` is."""
    centres, halves = _extents(points)
    return centres[:, None] + halves[:, None] * np.where(CORNERS < 0, *shares)


def _held_part(points: Array, axis: int, window: float, both_axes: bool = False) -> Array:
    """The points to keep in view. They close in on their centre as they outgrow the `window`'s half along `axis`."""
    centres, halves = (values[:, None] for values in _extents(points))
    share = np.clip((window - halves[..., [axis]]) / ((1 - HELD_SHARE) * window), 0, 1)
    return np.where(both_axes | (np.arange(2) == axis), centres + share * (points - centres), points)
