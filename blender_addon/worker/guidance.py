"""A task's tracks, boxes and animated settings as the core's marks, on the frames of a motion."""

import numpy as np

import l1stab

from .footage import ProgressCallback, TaskFootage
from .messages import FOLLOWED_WORDS, KEPT_WORDS, MarkerTrack, PixelBox, Task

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
        if not (marks := self.anchor()):
            return self._motion
        return l1stab.anchored(self._clip, self._motion, marks, cache=True, progress=self._progress)

    def direction(self) -> l1stab.Direction:
        return l1stab.resolve(self._clip, self._motion, self.marks(), cache=True, progress=self._progress)

    def anchor(self, only_boxes: bool = False) -> dict[int, PixelPolygon | PixelBox]:
        """The anchor's marks by frame. With `only_boxes`, a track's markers are given as boxes too."""
        polygons = self._polygons(self._task.anchor)
        return {**(_enclosing_boxes(polygons) if only_boxes else polygons), **self._by_frame(self._task.anchor_boxes)}

    def marks(self, only_boxes: bool = False) -> l1stab.Marks:
        """All other marks. With `only_boxes`, a track's markers are given as boxes however close they are."""
        task = self._task
        kept = [self._of_track(track, only_boxes) for track in task.keep]
        followed: object = self._by_frame(task.follow_boxes) or None
        if task.follow and not followed:
            is_kept = task.follow in task.keep
            followed = kept[task.keep.index(task.follow)] if is_kept else self._of_track(task.follow, only_boxes)
        kept += map(self._by_frame, task.keep_boxes)
        if task.faces in KEPT_WORDS:
            kept.append(KEPT_WORDS[task.faces])
        edges = np.flatnonzero(np.diff(self._resampled(task.locked) > 0.5, prepend=False, append=False))
        return l1stab.Marks(
            keep=kept,
            follow=followed or FOLLOWED_WORDS.get(task.faces),  # What the user has marked comes first.
            strengths=self._resampled(task.strengths).clip(0, 10),
            lock_ranges=edges.reshape(-1, 2).tolist(),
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

    def _of_track(self, track: MarkerTrack, only_boxes: bool) -> object:
        """A track as a subject, or as boxes from which the core is to track it."""
        polygons = self._polygons(track)
        if not only_boxes and (np.diff(self._motion.times[sorted(polygons)]) <= MOST_MARKER_GAP_SECONDS).any():
            return l1stab.Subject.from_shapes(polygons, self._motion)
        return _enclosing_boxes(polygons)


def _enclosing_boxes(polygons: dict[int, PixelPolygon]) -> dict[int, PixelBox]:
    return {frame: _enclosing_box(polygon) for frame, polygon in polygons.items()}


def _enclosing_box(polygon: PixelPolygon) -> PixelBox:
    (x, y), (width, height) = (np.min(polygon, axis=0) + 0.5).tolist(), np.ptp(polygon, axis=0).tolist()
    return x, y, width, height
