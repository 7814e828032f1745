"""Turning the poses in which an anchor was seen into the steps of a `Motion`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np

from ... import geometry
from ...errors import warn
from ...records.motion import Motion, pack_features
from ...records.stretches import lasting, notice_at
from ...types import Array

# An error in the anchor's roll or zoom grows with the distance from the anchor. So each is used only if the anchor's
# detail lies far enough from its centre. That distance is the lever arm, as a share of the picture's long side.
ROLL_ARM_SHARE = 0.04  # With a shorter arm, the roll is not used.
ZOOM_ARM_SHARE = 0.1  # With a shorter arm, the zoom is not used.
LARGEST_JUMP_SHARE = 0.05  # An anchor that jumps by more of the long side at a cut has been framed anew.
BRIEF_SECONDS = 0.2  # A shorter loss, as in a flash or behind a post, is bridged without a warning.


@dataclass(frozen=True)
class Sighting:
    pose: Array  # (3, 3) from the anchor's own coordinates, in which its centre is 0, to source pixels.
    arm_share: float  # The lever arm of the anchor's detail, as a share of the picture's long side.


# They are listed by frame and then by track. Only the sightings of one track can be compared.
Sightings = Mapping[int, Mapping[int, Sighting]]


def anchored_motion(motion: Motion, sightings: Sightings) -> Motion:
    """The motion with the anchor's steps in place of the scene's.

    Where the anchor is not seen, the scene's steps stay. They are adjusted so that the anchor returns to the same
    place.
    """
    to_previous, anchored = motion.to_previous.copy(), np.zeros(len(motion), bool)
    is_adjusted = np.zeros(len(motion), bool)
    shot_of = np.searchsorted(motion.cuts, np.arange(len(motion)), side="right")
    to_square = np.diag([motion.pixel_aspect, 1, 1])
    for first, last in pairwise(sorted(sightings)):
        track = max(sightings[first].keys() & sightings[last].keys(), default=None)
        if track is None:
            continue
        earlier, later = sightings[first][track], sightings[last][track]
        step = np.linalg.inv(to_square) @ _step(to_square @ earlier.pose, to_square @ later.pose, later) @ to_square
        jump = np.linalg.norm(earlier.pose[:2, 2] - later.pose[:2, 2])
        is_one_shot = shot_of[first] == shot_of[last]
        if last == first + 1 and (is_one_shot or jump < LARGEST_JUMP_SHARE * max(motion.size)):
            to_previous[first], anchored[last] = step, True
        elif is_one_shot:
            is_adjusted[first:last] = True
            repeats = motion.repeats[first + 1 : last + 1]
            to_previous[first:last] = _adjusted(to_previous[first:last], step, repeats, later)
    _warn_of_losses(motion, sightings)
    is_seen = np.isin(np.arange(len(motion)), list(sightings))

    def cleared(values: Array | None, blank: float = 0) -> Array | None:
        """The values, blanked on the frames that show the anchor. Measurements of the scene do not apply there."""
        if values is None:
            return None
        values = values.copy()
        values[is_seen] = blank
        return values

    features = cleared(motion.features)
    if features is not None:
        for frame, by_track in sightings.items():
            share = ((by_track[max(by_track)].pose[None, :2, 2] + 0.5) / motion.size).clip(0, 1 - 1e-6)
            features[frame] = pack_features(share, np.ones(1, bool), (1, *features.shape[1:]))[0]
    wobble = cleared(motion.wobble)
    return replace(
        motion,
        to_previous=to_previous,
        anchored=anchored,
        confidence=np.where(anchored, 1, motion.confidence),
        ambiguity=motion.ambiguity * ~is_seen,
        wobble=wobble if wobble is not None and wobble.any() else None,
        features=features,
        samples=cleared(motion.samples, -1),
        # The scene is meant to drift where its steps were adjusted, so its drift is not judged there.
        background=None if motion.background is None else motion.background & ~is_adjusted[:, None],
    )


def _step(earlier: Array, later: Array, sighting: Sighting) -> Array:
    """The similarity that takes the later pose's centre to the earlier's, with as much roll and zoom as is known."""
    turn = complex(*earlier[:2, 0]) / complex(*later[:2, 0])
    if sighting.arm_share < ZOOM_ARM_SHARE:
        turn = turn / abs(turn) if sighting.arm_share >= ROLL_ARM_SHARE else 1
    shift = complex(*earlier[:2, 2]) - turn * complex(*later[:2, 2])
    return np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]])


def _adjusted(steps: Array, product: Array, repeats: Array, last: Sighting) -> Array:
    """The steps with an equal part of one shift added to each, so that they take the anchor where `product` does."""
    centre = last.pose[None, :2, 2]
    shortfall = geometry.apply(product, centre)[0] - geometry.apply(reduce(np.matmul, steps), centre)[0]
    shifts = np.tile(np.eye(3), (len(steps), 1, 1))
    shifts[~repeats, :2, 2] = shortfall / np.count_nonzero(~repeats)
    return shifts @ steps


def _warn_of_losses(motion: Motion, sightings: Sightings) -> None:
    is_lost = lasting(~np.isin(np.arange(len(motion)), list(sightings)), motion.times, BRIEF_SECONDS)
    if is_lost.any():
        warn(notice_at("anchor_lost", is_lost, motion.times, "mark_anchor"))
