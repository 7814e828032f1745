"""A task's tracks, boxes and animated settings, converted from Blender's positions to the frames of a motion."""

import warnings
from dataclasses import replace

import numpy as np

import l1stab

from .footage import ProgressCallback, TaskFootage
from .messages import FOLLOW_FACE, KEEP_FACES, MarkerTrack, PixelBox, Task

# A track is used as it is if any two of its markers are this close. Otherwise its markers are taken as boxes, and the
# core tracks the subject from them.
MOST_MARKER_GAP_SECONDS = 2.0

PixelPolygon = list[tuple[float, float]]


class Guidance:
    def __init__(
        self, task: Task, footage: TaskFootage, clip: l1stab.Clip, motion: l1stab.Motion, progress: ProgressCallback
    ) -> None:
        self._task, self._footage, self._clip, self._motion, self._progress = task, footage, clip, motion, progress
        self._shown = footage.frames(motion, task.positions)
        self._in_use = int(self._shown.min()), int(self._shown.max()) + 1

    def anchored_motion(self) -> l1stab.Motion:
        """The motion of the task's anchor, or that of the scene if the task has no anchor."""
        marks: dict[int, PixelPolygon | PixelBox] = {
            **self._polygons(self._task.anchor),
            **self._by_frame(self._task.anchor_boxes),
        }
        if not marks:
            return self._motion
        with warnings.catch_warnings(record=True) as caught:
            motion = l1stab.anchored(self._clip, self._motion, marks, progress=self._progress)
        start, stop = self._in_use
        # An anchor that is lost only in the spare frames needs no warning.
        if not motion.anchored[start + 1 : stop].all():
            for warning in caught:
                warnings.warn(warning.message, stacklevel=1)
        return motion

    def direction(self) -> l1stab.Direction:
        task = self._task
        kept = [self._of_track(track) for track in task.keep]
        followed = None
        if task.follow_boxes:
            followed = self._tracked(self._by_frame(task.follow_boxes))
        elif task.follow:  # A subject that is also kept is tracked once.
            followed = kept[task.keep.index(task.follow)] if task.follow in task.keep else self._of_track(task.follow)
        kept += [self._tracked(self._by_frame({position: place})) for position, place in task.keep_boxes]
        if task.faces == KEEP_FACES:
            kept += self._faces()
        elif task.faces == FOLLOW_FACE and not followed:  # A subject that the user has marked comes first.
            followed = next(iter(self._faces()), None)
        edges = np.flatnonzero(np.diff(self._resampled(task.locked) > 0.5, prepend=False, append=False))
        return l1stab.Direction(
            keep=kept,
            follow=followed,
            strengths=self._resampled(task.strengths).clip(0, 10),
            lock_ranges=list(zip(edges[::2], edges[1::2], strict=True)),
            in_use=self._in_use,
            horizons=self._by_frame(task.horizons),
        )

    def _resampled(self, values: np.ndarray) -> np.ndarray:
        """Values for the timeline's frames, interpolated to the motion's frames."""
        frames, first_shown = np.unique(self._shown, return_index=True)
        return np.interp(np.arange(len(self._motion)), frames, values[first_shown])

    def _by_frame(self, places: dict[int, PixelBox]) -> dict[int, PixelBox]:
        frames = self._footage.frames(self._motion, np.array(list(places))).tolist()
        return dict(zip(frames, places.values(), strict=True))

    def _polygons(self, track: MarkerTrack) -> dict[int, PixelPolygon]:
        """A track's outlines in pixels, by the motion's frames."""
        width, height = self._motion.size
        frames = self._footage.frames(self._motion, np.array(list(track))).tolist()
        outlines = [[(x * width - 0.5, (1 - y) * height - 0.5) for x, y in outline] for outline in track.values()]
        return dict(zip(frames, outlines, strict=True))

    def _of_track(self, track: MarkerTrack) -> l1stab.Subject:
        polygons = self._polygons(track)
        if (np.diff(self._motion.times[sorted(polygons)]) <= MOST_MARKER_GAP_SECONDS).any():
            return l1stab.Subject.from_shapes(polygons, self._motion)
        return self._tracked({frame: _enclosing_box(polygon) for frame, polygon in polygons.items()})

    def _tracked(self, boxes: dict[int, PixelBox]) -> l1stab.Subject:
        """The subject in these boxes, tracked only through the frames in use.

        Tracking is slow, and no subject is kept in view in the spare frames.
        """
        start, stop = self._in_use
        within = {frame - start: box for frame, box in boxes.items()}
        return self._padded(l1stab.track(self._clip, self._motion[start:stop], within, progress=self._progress))

    def _faces(self) -> list[l1stab.Subject]:
        """The faces in the frames in use, with the main one first."""
        start, stop = self._in_use
        found = l1stab.find_faces(self._clip, self._motion[start:stop], progress=self._progress)
        return [self._padded(face) for face in found]

    def _padded(self, subject: l1stab.Subject) -> l1stab.Subject:
        """A subject of the frames in use, extended to all of the motion's frames. It is not seen in the others."""
        start, stop = self._in_use
        padding = [(start, len(self._motion) - stop), (0, 0), (0, 0)]
        return replace(subject, points=np.pad(subject.points, padding, constant_values=np.nan))


def _enclosing_box(polygon: PixelPolygon) -> PixelBox:
    (x, y), (width, height) = (np.min(polygon, axis=0) + 0.5).tolist(), np.ptp(polygon, axis=0).tolist()
    return x, y, width, height
