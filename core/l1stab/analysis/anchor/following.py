"""Following an anchor through a clip, from the frames on which the user has marked it."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import cv2
import numpy as np

from ... import geometry
from ...errors import UsageError
from ...records.motion import Motion
from ...system.threads import serial_libraries
from ...types import Array, Progress
from ..frames.pictures import shrink
from ..subjects import Reader
from .steps import Sighting, anchored_motion
from .template import Registration, Template

# For each marked frame, a (k, 2) outline in source pixels or a boolean mask over the whole frame.
AnchorMarks = Mapping[int, Array]

LARGEST_SIDE_PX = 1920  # A larger picture is reduced to this.
POINT_SIDE_SHARE = 0.05  # A mark that is only a point stands for a square with this share of the long side.
SURE_DOUBT = 0.6  # A match with less doubt ends the search. A lost anchor needs one, since a search meets lookalikes.
NEAR_SHARE = 0.1  # The anchor is sought within this share of the long side from where it is expected.
WIDE_SEARCH_FRAMES = 5  # While it is lost, the whole picture is searched on one frame in so many.
LOOK_AHEAD_FRAMES = 100  # A cover is given so many frames to part from the anchor, if they can be held.
COMPARED_FRAMES = 5  # So many of them are compared with the mark's frame, since some may not show the anchor.
CHUNK_BYTES = 1 << 26  # This much of the pictures is held at once, to look ahead or to track backwards.


def follow_anchor(read: Reader, motion: Motion, marks: AnchorMarks, progress: Progress) -> Motion:
    """The motion with the anchor's steps in place of the scene's, wherever it can be seen."""
    follower = _Follower(read, motion, marks, progress)
    with serial_libraries:
        follower.forwards()
        follower.backwards()
    progress("Anchoring", len(motion), len(motion))
    return anchored_motion(motion, follower.sightings)


@dataclass
class _AnchorTrack:
    """The anchor as it has been followed from one mark."""

    template: Template
    origin: int  # The mark's frame.
    pose: Array  # Where it was last seen.
    in_scene: Array  # Where it would be now if it had stood still in the scene since.
    lost_frames: int = 0

    def step(self, image: Array, from_last: Array | None) -> bool:
        """Whether the anchor is seen in the next image. `from_last` is the scene's motion, or None across a cut."""
        expected = self.pose.copy()
        if from_last is not None:
            expected[:2, 2] = geometry.apply(from_last, self.in_scene[None, :2, 2])[0]
        self.in_scene = expected
        was_just_seen = not self.lost_frames and from_last is not None
        match = min(self._matches(image, was_just_seen), key=self.template.doubt)
        if self.template.doubt(match) > (1 if was_just_seen else SURE_DOUBT):
            self.template.miss()
            self.lost_frames += 1
            return False
        self.template.learn(match)
        self.pose, self.in_scene, self.lost_frames = match.pose, match.pose, 0
        return True

    def _matches(self, image: Array, was_just_seen: bool) -> Iterator[Registration]:
        """Registrations from each likely starting place in turn, until one is good.

        An anchor may move with the scene, as a building does, or stay in the picture, as a film's perforation does.
        """
        near = NEAR_SHARE * max(image.shape)
        searches = [(self.in_scene, near), (self.pose, near)]
        if not was_just_seen and self.lost_frames % WIDE_SEARCH_FRAMES == 0:
            searches.append((self.pose, max(image.shape)))
        for pose, radius in searches:
            match = self.template.register(image, self.template.search(image, pose, radius))
            yield match
            if self.template.doubt(match) < SURE_DOUBT:
                return
        if was_just_seen:
            yield self.template.register(image, self.pose)


class _Follower:
    """Collects the anchor's pose on each frame, in `sightings`."""

    def __init__(self, read: Reader, motion: Motion, marks: AnchorMarks, progress: Progress) -> None:
        self._read, self._motion, self._marks, self._progress = read, motion, marks, progress
        # The pixels are made square, so that a roll is a similarity.
        square_size = np.array([motion.size[0] * motion.pixel_aspect, motion.size[1]])
        width, height = np.maximum(np.round(square_size * min(LARGEST_SIDE_PX / square_size.max(), 1)), 1).astype(int)
        self._size = int(width), int(height)
        self._to_source = geometry.resizing(self._size, motion.size)
        self._chunk_frames = CHUNK_BYTES // int(width * height)
        self._frames_done = 0
        self._cuts = set(np.asarray(motion.cuts).tolist())
        self._shapes: dict[int, tuple[Array, float]] = {}  # Each track's `Template.geometry`, by the frame of its mark.
        self.sightings: dict[int, dict[int, Sighting]] = {}  # By frame, and then by the frame of the track's mark.

    def forwards(self) -> None:
        """Track from the first mark to the end. A later mark starts a new track only if the old one has strayed."""
        first, track = min(self._marks), None
        for frame, (image, ahead) in enumerate(self._looking_ahead(self._images(first, len(self._motion))), first):
            is_seen = track is not None and self._step(track, image, frame, frame - 1)
            if frame in self._marks and not (track and is_seen and self._agrees(track, frame)):
                self.sightings.pop(frame, None)
                track = self._started(image, ahead, frame) or track
            self._count_frame()
        if not self._shapes:
            raise UsageError("The anchor is on a blank part of the picture. Put it on something with edges or detail.")

    def backwards(self) -> None:
        """Track backwards from the start of each track, until it meets another that is on the same thing."""
        for origin in list(self._shapes):
            first = max((frame for frame in self._marks if frame < origin and frame in self.sightings), default=0)
            if first == origin:
                continue
            images = self._looking_ahead(self._images_backwards(first, origin + 1))
            track = self._started(*next(images), origin)
            assert track
            for frame, (image, _) in zip(range(origin - 1, first - 1, -1), images, strict=False):
                others = dict(self.sightings.get(frame, {}))
                is_seen = self._step(track, image, frame, frame + 1)
                if others and not (is_seen and self._replaces(track, frame, others)):
                    break
                self._count_frame()

    def _count_frame(self) -> None:
        self._frames_done = min(self._frames_done + 1, max(len(self._motion) - 1, 1))
        self._progress("Anchoring", self._frames_done, len(self._motion))

    def _replaces(self, track: _AnchorTrack, frame: int, others: dict[int, Sighting]) -> bool:
        """Drop the other tracks' sightings on this frame if they are far from this track's, and say if that was done.

        A user adds a mark where a track is seen to be wrong, but it usually went wrong some frames earlier.
        """
        own = self.sightings[frame][track.origin]
        apart = min(np.linalg.norm(own.pose[:2, 2] - other.pose[:2, 2]) for other in others.values())
        if frame in self._marks or apart < own.arm_share * max(self._motion.size):
            return False
        self.sightings[frame] = {track.origin: own}
        return True

    def _started(self, image: Array, ahead: deque[Array], frame: int) -> _AnchorTrack | None:
        region = self._region(self._marks[frame])
        if not region.any() or not (template := Template(image, region)).has_detail:
            return None
        spacing = len(ahead) // COMPARED_FRAMES + 1
        template.hold_to_what_lasts(islice(reversed(ahead), 0, None, spacing), 2 * NEAR_SHARE * max(self._size))
        track = _AnchorTrack(template, frame, template.first_pose, template.first_pose)
        self._shapes.setdefault(frame, template.geometry())
        self._record(track, frame)
        return track

    def _step(self, track: _AnchorTrack, image: Array, frame: int, last: int) -> bool:
        later, from_last = max(frame, last), None
        if later not in self._cuts:
            to_previous = np.linalg.inv(self._to_source) @ self._motion.scene_steps[later - 1] @ self._to_source
            from_last = to_previous if frame < last else np.linalg.inv(to_previous)
        # A repeated picture must get exactly the same correction.
        is_seen = not track.lost_frames if self._motion.repeats[later] else track.step(image, from_last)
        if is_seen:
            self._record(track, frame)
        return is_seen

    def _record(self, track: _AnchorTrack, frame: int) -> None:
        centre, arm = self._shapes[track.origin]
        pose = self._to_source @ track.pose @ geometry.scale_and_shift(np.ones(2), centre)
        arm_share = arm * track.template.first_pose[0, 0] / max(self._size)
        self.sightings.setdefault(frame, {})[track.origin] = Sighting(pose, arm_share)

    def _agrees(self, track: _AnchorTrack, frame: int) -> bool:
        """Whether the track's centre lies in the middle half of the frame's mark."""
        x, y, width, height = cv2.boundingRect(self._region(self._marks[frame]))
        half = np.array([width, height]) / 2
        return bool((np.abs(track.pose[:2, 2] - (x, y) - half) <= half / 2).all())

    def _region(self, mark: Array) -> Array:
        """A mark as a mask of the images' size."""
        if mark.dtype == bool:
            return cv2.resize(mark.view(np.uint8) * np.uint8(255), self._size, interpolation=cv2.INTER_AREA)
        points = geometry.apply(np.linalg.inv(self._to_source), mark)
        if np.ptp(points, axis=0).min() < 1:
            points = points.mean(axis=0) + geometry.CORNERS * POINT_SIDE_SHARE * max(self._size) / 2
        region = np.zeros(self._size[::-1], np.uint8)
        bounded = points.round().clip(-LARGEST_SIDE_PX, 2 * LARGEST_SIDE_PX).astype(np.int32)
        return cv2.fillPoly(region, [bounded], 255)

    def _images(self, start: int, stop: int) -> Iterator[Array]:
        return (shrink(picture.luma, picture.white, self._size) for picture in self._read(start, stop))

    def _images_backwards(self, start: int, stop: int) -> Iterator[Array]:
        for end in range(stop, start, -self._chunk_frames):
            yield from reversed(list(self._images(max(end - self._chunk_frames, start), end)))

    def _looking_ahead(self, images: Iterator[Array]) -> Iterator[tuple[Array, deque[Array]]]:
        """Each image, with those that come next."""
        ahead = deque(islice(images, min(self._chunk_frames, LOOK_AHEAD_FRAMES)))
        while ahead:
            yield ahead.popleft(), ahead
            ahead.extend(islice(images, 1))
