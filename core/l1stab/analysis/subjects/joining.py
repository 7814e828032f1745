"""Making one track from the user's boxes.

Each box is tracked forwards and backwards, and the parts are joined where they meet.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import cv2
import numpy as np

from ... import geometry
from ...errors import UsageError, warn
from ...records.direction import Subject, outline
from ...records.motion import Motion
from ...records.stretches import notice_at
from ...system.threads import serial_libraries
from ...types import Array, Progress
from ..frames.pictures import Picture, WorkingGrid, shrink
from .long_term import LongTermTracker
from .trackers import require_csrt

Reader = Callable[[int, int], Iterable[Picture]]  # It returns the pictures of frames `start` to `stop - 1`.
Boxes = Mapping[int, tuple[float, ...]]  # A box (x, y, width, height) for each of some frames.

CHUNK_FRAMES = 150  # Video can only be decoded forwards, so this many frames are held at once to track backwards.
FIRST_CHUNK_FRAMES = 15  # The first chunk is smaller, since tracking back from a correction often ends at once.
PADDING_RATIO = 1.04  # A tracked box is enlarged by this, to allow for the tracker's error.
AGREEING_HALF_SIDES = 0.5  # Two boxes whose centres are closer than this are on the same thing.


def shifted(read: Reader, first: int) -> Reader:
    """The reader of a part of the clip, which begins at this frame."""
    return lambda start, stop: read(first + start, first + stop)


def track_subject(read: Reader, motion: Motion, boxes: Boxes, progress: Progress) -> Subject:
    given = {frame: _checked(box, frame, motion) for frame, box in sorted(boxes.items())}
    if not given:
        raise UsageError("There is no box to track. Give one for at least one frame.")
    require_csrt()
    shots = [shot for shot in motion.shots if any(shot.start <= frame < shot.stop for frame in given)]
    track = _SubjectTrack(read, motion, given, progress, total=sum(shot.stop - shot.start for shot in shots))
    with serial_libraries:
        for shot in shots:
            track.track_shot(shot)
    progress("Tracking", len(track.shapes), len(track.shapes))

    subject = Subject.from_shapes(track.shapes, motion)
    is_lost = np.zeros(len(motion), bool)
    for shot in shots:
        is_lost[shot] = np.isnan(subject.points[shot, 0, 0])
    if is_lost.any():
        warn(notice_at("subject_lost", is_lost, motion.times, "another_box"))
    return subject


def _checked(box: tuple[float, ...], frame: int, motion: Motion) -> Array:
    corners = outline(box)
    if not 0 <= frame < len(motion):
        raise UsageError(f"The subject is on frame {frame}, and the clip has frames 0 to {len(motion) - 1}.")
    if len(corners) != 4 or not (np.abs(corners.mean(axis=0) / motion.size - 0.5) < 0.5).all():
        width, height = motion.size
        raise UsageError(f"{box} is not a box in the {width}x{height} picture. Give x, y, width and height.")
    return corners


class _SubjectTrack:
    """Collects the corners of the subject's box on each frame, in `shapes`."""

    def __init__(self, read: Reader, motion: Motion, given: dict[int, Array], progress: Progress, total: int) -> None:
        self._read, self._motion, self._given, self._progress, self._total = read, motion, given, progress, total
        self.shapes = dict(given)

    def track_shot(self, shot: slice) -> None:
        starts = [frame for frame in self._given if shot.start <= frame < shot.stop]
        for frame, corners in self._follow(starts[0], shot.start - 1):
            self._record(frame, corners)
        for start, stop in zip(starts, [*starts[1:], shot.stop], strict=True):
            for frame, corners in self._follow(start, stop):
                self._record(frame, corners)
            if stop < shot.stop:
                self._correct(start, stop)

    def _correct(self, start: int, stop: int) -> None:
        """Track backwards from the box on frame `stop`, until that agrees with the forward track from `start`.

        A user adds a box where the track is seen to be wrong, but it usually went wrong some frames earlier.
        """
        back = {}
        for frame, corners in self._follow(stop, start):
            if frame in self.shapes and _agree(corners, self.shapes[frame]):
                break
            back[frame] = corners
        else:  # The two never agreed, so each frame takes the track of the nearer box.
            middle = (start + stop) / 2
            back = {frame: corners for frame, corners in back.items() if frame > middle or frame not in self.shapes}
        for frame in range(min(back, default=stop), stop):
            self.shapes.pop(frame, None)
        self.shapes |= back

    def _record(self, frame: int, corners: Array) -> None:
        self.shapes[frame] = corners
        self._progress("Tracking", len(self.shapes), self._total)

    def _follow(self, start: int, end: int) -> Iterator[tuple[int, Array]]:
        """Each frame on which the subject is seen, with its corners, from the box on `start` to just before `end`."""
        if abs(end - start) < 2:
            return
        motion, sign = self._motion, 1 if end > start else -1
        images = self._images(start, end) if sign > 0 else self._images_backwards(start, end)
        first = next(images)
        to_source = geometry.resizing(first.shape[1::-1], motion.size)
        to_small = np.linalg.inv(to_source)
        corners = geometry.apply(to_small, self._given[start])
        tracker = LongTermTracker(first, corners.mean(axis=0), np.ptp(corners, axis=0) / 2)
        for frame, image in zip(range(start + sign, end, sign), images, strict=False):
            to_last = motion.scene_steps[frame - 1] if sign > 0 else np.linalg.inv(motion.scene_steps[frame])
            seconds = abs(motion.times[frame] - motion.times[frame - sign])
            box = tracker.step(image, to_small @ to_last @ to_source, seconds)
            # No later frame can confirm a doubtful box. It is accepted, since nearly all such doubts pass.
            if frame + sign == end:
                box = box or tracker.doubtful_box
            if box:
                centre, half = box
                yield frame, geometry.apply(to_source, centre + geometry.CORNERS * half * PADDING_RATIO)
            if tracker.has_given_up:
                return

    def _images(self, start: int, stop: int) -> Iterator[Array]:
        return map(_working_image, self._read(start, stop))

    def _images_backwards(self, start: int, end: int) -> Iterator[Array]:
        stop, count = start + 1, min(FIRST_CHUNK_FRAMES, CHUNK_FRAMES)
        while stop > end + 1:
            first = max(stop - count, end + 1)
            yield from reversed(list(self._images(first, stop)))
            stop, count = first, CHUNK_FRAMES


def _working_image(picture: Picture) -> Array:
    """The picture at the working size, as BGR. It is grey if the host gave no colour."""
    size = WorkingGrid.of(picture).size
    if picture.colour is None:
        return np.ascontiguousarray(shrink(picture.luma, picture.white, size))
    resized = cv2.resize(np.ascontiguousarray(picture.colour), size, interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(resized, cv2.COLOR_RGB2BGR)


def _agree(corners: Array, others: Array) -> bool:
    apart = np.abs(corners.mean(axis=0) - others.mean(axis=0))
    return bool((apart < AGREEING_HALF_SIDES * np.ptp(corners, axis=0) / 2).all())
