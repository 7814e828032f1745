"""Following an anchor through a clip, from the frames on which the user has marked it."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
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
DISTANT_FRAMES = 5  # Up to so many are compared with a mark's frame, to see which of its detail lasts.
SEEK_FRAMES = 60  # A frame that lies further ahead is sought, and a nearer one is reached by reading on.
CHUNK_BYTES = 1 << 26  # This much of the pictures is held at once, to track backwards.


def follow_anchor(read: Reader, motion: Motion, marks: AnchorMarks, progress: Progress) -> Motion:
    """The motion with the anchor's steps in place of the scene's, wherever it can be seen."""
    follower = _Follower(read, motion, marks, progress)
    with serial_libraries:
        follower.follow()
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
        self._frames_done = 0
        self._cuts = set(np.asarray(motion.cuts).tolist())
        self.sightings: dict[int, dict[int, Sighting]] = {}  # By frame, and then by the frame of the track's mark.

    def follow(self) -> None:
        """Track both ways from the first mark, and from each later one that the track has strayed from."""
        track = self._forwards(None, min(self._marks))
        if not track:
            raise UsageError("The anchor is on a blank part of the picture. Put it on something with edges or detail.")
        while track:
            track.template.hold_to_what_lasts(self._distant_images(track.origin), 2 * NEAR_SHARE * max(self._size))
            self._record(track, track.origin)
            self._backwards(deepcopy(track))
            track = self._forwards(track, track.origin + 1)

    def _forwards(self, track: _AnchorTrack | None, start: int) -> _AnchorTrack | None:
        """Track up to a mark that needs a new track, and return that."""
        for frame, image in enumerate(self._images(start, len(self._motion)), start):
            is_seen = track is not None and self._step(track, image, frame, frame - 1)
            self._count_frame()
            if frame in self._marks and not (track and is_seen and self._agrees(track, frame)):
                self.sightings.pop(frame, None)
                region = self._region(self._marks[frame])
                if region.any() and (template := Template(image, region)).has_detail:
                    return _AnchorTrack(template, frame, template.first_pose, template.first_pose)
        return None

    def _backwards(self, track: _AnchorTrack) -> None:
        """Track backwards from the mark, until another track is met that is on the same thing."""
        first = max((frame for frame in self._marks if frame < track.origin and frame in self.sightings), default=0)
        for frame, image in self._images_backwards(first, track.origin):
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
        centre, arm = track.template.geometry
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

    def _images(self, start: int, stop: int, stride: int = 1) -> Iterator[Array]:
        pictures = islice(self._read(start, stop), 0, None, stride) if start < stop else ()
        return (shrink(picture.luma, picture.white, self._size) for picture in pictures)

    def _images_backwards(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        count, most = WIDE_SEARCH_FRAMES, CHUNK_BYTES // (self._size[0] * self._size[1])
        while stop > start:  # The first chunk is small, since tracking backwards often ends at once.
            first = max(stop - count, start)
            yield from reversed(list(enumerate(self._images(first, stop), first)))
            stop, count = first, most

    def _distant_images(self, origin: int) -> Iterator[Array]:
        """A few images from all over the clip, or for a later track, from its mark up to the next."""
        start, stop = 0, len(self._motion)
        if self.sightings:
            start, stop = origin, min((frame for frame in self._marks if frame > origin), default=stop)
        stride = (stop - start) // (DISTANT_FRAMES + 1) + 1
        if stride < SEEK_FRAMES:
            return self._images(start + stride, stop, stride)
        return (image for frame in range(start + stride, stop, stride) for image in self._images(frame, frame + 1))
