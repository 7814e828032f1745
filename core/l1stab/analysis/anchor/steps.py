"""Turning the poses in which an anchor was seen into the steps of a `Motion`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from ... import geometry
from ...errors import warn
from ...records.motion import Motion
from ...types import Array

# An error in the anchor's roll or zoom grows with the distance from the anchor. So each is used only if the anchor's
# detail lies far enough from its centre. That distance is the lever arm, as a share of the picture's long side.
ROLL_ARM_SHARE = 0.04  # With a shorter arm, the roll is not used.
ZOOM_ARM_SHARE = 0.1  # With a shorter arm, the zoom is not used.
SPEED_FRAMES = 30  # The anchor's speed through the scene is averaged over so many frames, to take out its sway.
LARGEST_JUMP_SHARE = 0.05  # An anchor that jumps by more of the long side at a cut has been framed anew.


@dataclass(frozen=True)
class Sighting:
    pose: Array  # (3, 3) from the anchor's own coordinates, in which its centre is 0, to source pixels.
    arm_share: float  # The lever arm of the anchor's detail, as a share of the picture's long side.


# They are listed by frame and then by track. Only the sightings of one track can be compared.
Sightings = Mapping[int, Mapping[int, Sighting]]


def anchored_motion(motion: Motion, sightings: Sightings) -> Motion:
    """The motion with the anchor's steps as those to steady. The scene's are kept beside them.

    Where the anchor is not seen, the scene's steps stay. They are adjusted so that the anchor returns to the same
    place, or at a shot's ends so that the view keeps to the camera's pan.
    """
    to_previous, anchored = motion.scene_steps.copy(), np.zeros(len(motion), bool)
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
            repeats = motion.repeats[first + 1 : last + 1]
            to_previous[first:last] = _adjusted(to_previous[first:last], step, repeats, later)
    centres = np.full((len(motion), 2), -1.0)
    for frame, by_track in sightings.items():
        centres[frame] = by_track[max(by_track)].pose[:2, 2]
    for shot in motion.shots:
        steps = shot.start + np.flatnonzero(~motion.repeats[shot][1:])
        if len(seen := steps[anchored[steps + 1]]):
            first, last = shot.start + np.flatnonzero(centres[shot, 0] != -1)[[0, -1]]
            _carry_on(to_previous, steps[steps < first], seen[:SPEED_FRAMES], motion, centres[first])
            _carry_on(to_previous, steps[steps >= last], seen[-SPEED_FRAMES:], motion, centres[last])
    result = replace(
        motion,
        to_previous=to_previous,
        scene_to_previous=motion.scene_steps,
        anchored=anchored,
        anchor_centres=centres,
        confidence=np.where(anchored, 1, motion.confidence),
    )
    for notice in result.notices:
        warn(notice)
    return result


def _step(earlier: Array, later: Array, sighting: Sighting) -> Array:
    """The similarity that takes the later pose's centre to the earlier's, with as much roll and zoom as is known."""
    turn = complex(*earlier[:2, 0]) / complex(*later[:2, 0])
    if sighting.arm_share < ZOOM_ARM_SHARE:
        turn = turn / abs(turn) if sighting.arm_share >= ROLL_ARM_SHARE else 1
    shift = complex(*earlier[:2, 2]) - turn * complex(*later[:2, 2])
    return np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]])


def _adjusted(steps: Array, product: Array, repeats: Array, last: Sighting) -> Array:
    """The steps, changed evenly so that they bring the anchor back as `product` does."""
    to_first, centre = np.array(list(accumulate(steps, np.matmul, initial=np.eye(3)))), last.pose[None, :2, 2]
    shortfall = product @ np.linalg.inv(to_first[-1])
    if last.arm_share < ROLL_ARM_SHARE:  # The anchor gives only its place, so the scene's roll is kept.
        shift = geometry.apply(product, centre)[0] - geometry.apply(to_first[-1], centre)[0]
        shortfall = geometry.scale_and_shift(np.ones(2), shift)
    shares = np.append(0, np.cumsum(~repeats)) / np.count_nonzero(~repeats)
    to_first = (np.eye(3) + shares[:, None, None] * (shortfall - np.eye(3))) @ to_first
    return np.linalg.solve(to_first[:-1], to_first[1:])


def _carry_on(to_previous: Array, unseen: Array, seen: Array, motion: Motion, centre: Array) -> None:
    """Shift the unseen steps by the anchor's speed through the scene on the seen ones, as far as the camera pans so."""
    if len(unseen):
        in_scene = geometry.apply(motion.scene_steps[seen], centre[None])
        speed = (geometry.apply(to_previous[seen], centre[None]) - in_scene).mean(axis=(0, 1))
        pan = centre - geometry.apply(motion.scene_steps[unseen], centre[None]).mean(axis=(0, 1))
        shift = np.median([np.zeros(2), speed, pan], axis=0)
        to_previous[unseen] = geometry.scale_and_shift(np.ones(2), shift) @ to_previous[unseen]
