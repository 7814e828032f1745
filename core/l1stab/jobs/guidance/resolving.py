"""Checking `Marks`, and making a `Direction` of them."""

from collections.abc import Sized
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.subjects import Reader, find_faces, find_subject, require_csrt, shifted, track_subject
from ...errors import UsageError, warn
from ...media.read.source import Source
from ...records.direction import Direction, Subject, check_horizon
from ...records.motion import Motion
from ...records.stretches import renumbered
from ...sidefiles.marks import read_outlines, read_strengths, read_subject
from ...system.threads import thread_count
from ...types import Progress
from ..cache.results import Results
from .marks import Marks, Moment, Sought, TimedBox, TimedBoxes


def check(marks: Marks, size: tuple[int, int]) -> None:
    """Raise for any fault in the marks that can be found before the analysis."""
    for subject in marks.subjects:
        if isinstance(subject, Path):
            read_outlines(subject, size)
        elif isinstance(subject, tuple) and not all(_is_in_picture(box, size) for box in subject):
            raise UsageError(
                f"The subject's box is outside the {size[0]}x{size[1]} picture. Give x,y,width,height in it."
            )
    if any(isinstance(subject, tuple | Sought) for subject in marks.subjects):
        require_csrt()
    for line in marks.horizons:
        check_horizon(line.box, size)
    _check_one_for_each({line.at for line in marks.horizons}, marks.horizons)
    if isinstance(marks.strengths, Path):
        read_strengths(marks.strengths, Motion.from_homographies([], size))


def _check_one_for_each(frames: Sized, horizons: TimedBoxes) -> None:
    if len(frames) < len(set(horizons)):
        raise UsageError("Two horizons are on one frame. Give each its own, after an @.")


def moments(marks: Marks) -> list[tuple[str, Moment]]:
    """The moments that must lie in the clip, each with the words that begin a message about it."""
    tracked = [subject for subject in marks.subjects if isinstance(subject, tuple)]
    boxes = [("The subject's box is", box.at) for subject in tracked for box in subject]
    boxes += [("The horizon is", line.at) for line in marks.horizons]
    return boxes + [("The range to lock begins", first) for first, _ in marks.lock_ranges]


def check_moments(named: list[tuple[str, Moment]], source: Source) -> None:
    """Raise if a moment lies beyond the clip's end. The frames are counted only if the header suggests that."""
    expected = source.expected_frames
    expected_end = source.start_seconds + float(expected / source.video.rate)
    if all(moment.value < (expected_end if moment.is_time else expected) for _, moment in named):
        return
    times = source.frame_times(thread_count())
    for description, moment in named:
        if moment.is_time and moment.value > times[-1] + 1 / source.video.rate:
            raise UsageError(f"{description} at {moment.value:g} s, beyond the clip's last frame at {times[-1]:.2f} s.")
        if not moment.is_time and moment.value >= len(times):
            raise UsageError(
                f"{description} on frame {moment.value:g}, beyond the clip's frames 0 to {len(times) - 1}."
            )


def _is_in_picture(subject: TimedBox, size: tuple[int, int]) -> bool:
    x, y, width, height = subject.box
    return 0 < x + width / 2 < size[0] and 0 < y + height / 2 < size[1]


def _frame(moment: Moment, motion: Motion) -> int:
    return int(motion.frames_at(moment.value)) if moment.is_time else int(moment.value)


def boxes_by_frame(given: TimedBoxes, motion: Motion) -> dict[int, tuple[float, ...]]:
    boxes = {_frame(at, motion): box for box, at in given}
    if len(boxes) < len(given):
        raise UsageError("A subject has two boxes on one frame. Give each box its own, after an @.")
    return boxes


def resolve(read: Reader | None, motion: Motion, marks: Marks, results: Results, progress: Progress) -> Direction:
    """Track the subjects, find the faces, read the files, and turn times into frames."""

    @cache  # A subject that is both kept and followed is sought once.
    def subjects(given: Any) -> list[Subject]:
        if callable(given):
            return [given(motion)]
        if isinstance(given, Subject | Path):
            return [read_subject(given, motion) if isinstance(given, Path) else given]
        if given is Sought.FACE and Sought.FACES in marks.keep:
            return subjects(Sought.FACES)[:1]
        return _sought(given, read, motion, marks.in_use or (0, len(motion)), results, progress)

    strengths = read_strengths(marks.strengths, motion) if isinstance(marks.strengths, Path) else marks.strengths
    strengths = strengths(motion) if callable(strengths) else strengths
    starts = [max(_frame(first, motion), 0) if first.is_time else int(first.value) for first, _ in marks.lock_ranges]
    without_subjects = Direction(
        horizons={_frame(at, motion): line for line, at in marks.horizons},
        strengths=None if strengths is None else np.asarray(strengths, float),
        lock_ranges=[
            (start, _frame(last, motion) + 1) for start, (_, last) in zip(starts, marks.lock_ranges, strict=True)
        ],
        in_use=marks.in_use,
    )
    _check_one_for_each(without_subjects.horizons, marks.horizons)  # Two times may fall on one frame.
    without_subjects.check(len(motion))  # A mistake is reported before the slow tracking.
    return replace(
        without_subjects,
        keep=[subject for given in marks.keep for subject in subjects(given)],
        follow=None if marks.follow is None else next(iter(subjects(marks.follow)), None),
    )


def _sought(
    given: TimedBoxes | Sought,
    read: Reader | None,
    motion: Motion,
    in_use: tuple[int, int],
    results: Results,
    progress: Progress,
) -> list[Subject]:
    """What is to be found or tracked. It is sought only in the frames in use, since that is slow."""
    if read is None:
        raise UsageError("Tracking a box or finding a subject needs the pictures. Give the analysed clip.")
    boxes = {} if isinstance(given, Sought) else boxes_by_frame(given, motion)
    start, stop = max(min([in_use[0], *boxes]), 0), max([in_use[1], *(frame + 1 for frame in boxes)])
    part, boxes = motion[start:stop], {frame - start: box for frame, box in boxes.items()}

    read_part = shifted(read, start)

    def seek() -> list[Subject]:
        if given is Sought.SUBJECT:
            found = find_subject(read_part, part, progress)
            return [found] if np.isfinite(found.points).any() else []
        if isinstance(given, Sought):
            return find_faces(read_part, part, progress, only_main=given is Sought.FACE)
        return [track_subject(read_part, part, boxes, progress)]

    found, notices = results.subjects(part, boxes or given, seek)
    for notice in notices:
        warn(renumbered(notice, np.arange(start, stop + 1), motion.times))
    padding = [(start, len(motion) - stop), (0, 0), (0, 0)]
    return [replace(subject, points=np.pad(subject.points, padding, constant_values=np.nan)) for subject in found]
