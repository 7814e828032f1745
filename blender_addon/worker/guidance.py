"""A task's tracks, boxes and animated settings as the core's marks, on the frames of a motion."""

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
        return l1stab.anchored(self._clip, self._motion, marks, cache=True, progress=self._progress)

    def direction(self) -> l1stab.Direction:
        task = self._task
        kept = [self._of_track(track) for track in task.keep]
        followed: object = self._by_frame(task.follow_boxes) or None
        if task.follow and not followed:
            followed = kept[task.keep.index(task.follow)] if task.follow in task.keep else self._of_track(task.follow)
        kept += [self._by_frame({position: place}) for position, place in task.keep_boxes]
        edges = np.flatnonzero(np.diff(self._resampled(task.locked) > 0.5, prepend=False, append=False))
        marks = l1stab.Marks(
            keep=kept + ["faces"] * (task.faces == KEEP_FACES),
            follow=followed or ("face" if task.faces == FOLLOW_FACE else None),  # What the user has marked comes first.
            strengths=self._resampled(task.strengths).clip(0, 10),
            lock_ranges=edges.reshape(-1, 2).tolist(),
            in_use=self._in_use,
            horizons=self._by_frame(task.horizons),
        )
        return l1stab.resolve(self._clip, self._motion, marks, cache=True, progress=self._progress)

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

    def _of_track(self, track: MarkerTrack) -> object:
        """A track as a subject, or as boxes from which the core is to track it."""
        polygons = self._polygons(track)
        if (np.diff(self._motion.times[sorted(polygons)]) <= MOST_MARKER_GAP_SECONDS).any():
            return l1stab.Subject.from_shapes(polygons, self._motion)
        return {frame: _enclosing_box(polygon) for frame, polygon in polygons.items()}


def _enclosing_box(polygon: PixelPolygon) -> PixelBox:
    (x, y), (width, height) = (np.min(polygon, axis=0) + 0.5).tolist(), np.ptp(polygon, axis=0).tolist()
    return x, y, width, height
