"""Marks that lie before or after the part of the footage that is used.

If the file still has their frames, they are carried to the nearest frame that is used. Otherwise they are left out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import geometry
from ...analysis.subjects import track_subject
from ...errors import collecting, warn
from ...media.read.source import Source
from ...notices import Notice
from ...records.motion import Motion
from ...system.threads import thread_count
from ...types import Progress
from .. import reading
from ..guidance.marks import Marks, Moment, TimedBox, TimedBoxes
from .footage import Pictures

FURTHEST_SECONDS = 60.0  # Carrying a mark further would take longer than a user expects of a short excerpt.


@dataclass(frozen=True)
class Span:
    """The times of the first and the last frame that are used."""

    first: float
    last: float
    pictures: Pictures
    source: Source | None  # It is None for a host's clip, which has no frames beyond the span.
    progress: Progress

    def marks(self, marks: Marks) -> Marks:
        return replace(
            marks,
            keep=list(filter(None, (self.subject(subject, "subject to keep") for subject in marks.keep))),
            follow=self.subject(marks.follow, "subject to follow"),
            horizons=self._within(marks.horizons, "horizon", self._carried_line),
            lock_ranges=[
                (Moment(max(first.value, self.first), True), Moment(min(last.value, self.last), True))
                for first, last in marks.lock_ranges
                if first.value < self.last and last.value > self.first
            ],
        )

    def subject(self, given: Any, name: str) -> Any:
        """A subject with boxes only within the span, or None if it has none there and none can be carried there."""
        return (self._within(given, name, self._carried_box) or None) if isinstance(given, tuple) else given

    def _within(self, marks: TimedBoxes, name: str, carry: Callable[[TimedBox], TimedBox | None]) -> TimedBoxes:
        """Those of one thing's marks that lie within the span. If there are none, the nearest is carried there."""
        if (held := tuple(filter(self._holds, marks))) or not marks:
            return held
        if carried := carry(min(marks, key=lambda mark: abs(mark.at.value - self._nearest_end(mark)))):
            return (carried,)
        warn(Notice("mark_outside", remedies=("mark_again",), details={"name": name}))
        return ()

    def _holds(self, mark: TimedBox) -> bool:
        return self.first - 0.5 / self.pictures.rate < mark.at.value < self.last + 0.5 / self.pictures.rate

    def _nearest_end(self, mark: TimedBox) -> float:
        return min(max(mark.at.value, self.first), self.last)

    def _bridge(self, mark: TimedBox) -> tuple[Source, Motion, int, int] | None:
        """The frames between a mark and the span, their motion, the mark's frame and the span's. They are one shot."""
        pictures, (start, end) = self.pictures, sorted([mark.at.value, self._nearest_end(mark)])
        is_in_file = start > pictures.first - 0.5 / pictures.rate and end < pictures.first + pictures.seconds
        if not self.source or not is_in_file or end - start > FURTHEST_SECONDS:
            return None
        clip = replace(self.source.clip, start=max(start - 0.5 / pictures.rate, 0), end=end + 0.5 / pictures.rate)
        bridge = Source(clip, self.source.decoder)
        motion = reading.analyze_pictures(bridge, None, thread_count(), self.progress, reads_tilt=False)
        ends = (0, len(motion) - 1) if mark.at.value < self.first else (len(motion) - 1, 0)
        return None if len(motion.cuts) else (bridge, motion, *ends)

    def _carried_box(self, mark: TimedBox) -> TimedBox | None:
        if not (bridge := self._bridge(mark)):
            return None
        source, motion, marked, wanted = bridge
        with collecting():  # Only the place at the end matters.
            read = reading.reader(source, motion, thread_count(), in_colour=True)
            corners = track_subject(read, motion, {marked: mark.box}, self.progress).points[wanted]
        box = (*(corners.min(axis=0) + 0.5).tolist(), *np.ptp(corners, axis=0).tolist())
        is_seen = (np.abs(corners.mean(axis=0) / motion.size - 0.5) < 0.5).all()
        return TimedBox(box, Moment(float(motion.times[wanted]), True)) if is_seen else None

    def _carried_line(self, mark: TimedBox) -> TimedBox | None:
        if not (bridge := self._bridge(mark)):
            return None
        _, motion, marked, wanted = bridge
        return TimedBox(turned_line(mark.box, motion, marked, wanted), Moment(float(motion.times[wanted]), True))


def turned_line(line: Sequence[float], motion: Motion, marked: int, wanted: int) -> tuple[float, ...]:
    """A line on one frame of a shot, turned as the scene has turned by another."""
    to_unit, _ = geometry.pixels_to_unit((0, 0, *motion.size), motion.pixel_aspect)
    steps, turn = motion.scene_steps[min(marked, wanted) : max(marked, wanted)], np.zeros(8)
    turn[geometry.ROLL] = np.nansum(geometry.log(geometry.change_coordinates(steps, to_unit))[:, geometry.ROLL])
    # The steps lead backwards in time, so a line that goes forwards turns against them.
    to_wanted = geometry.change_coordinates(geometry.exp(turn * np.sign(marked - wanted)), np.linalg.inv(to_unit))
    return tuple(geometry.apply(to_wanted, np.reshape(line, (2, 2))).ravel().tolist())
