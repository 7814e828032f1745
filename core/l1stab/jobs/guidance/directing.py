"""Checking a job's `DirectionSpec`, and turning it into a `Direction`."""

from functools import cache
from pathlib import Path

from ...analysis.subjects import find_faces, require_csrt
from ...errors import UsageError
from ...media.read.source import Source
from ...records.direction import Direction, Subject, check_horizon
from ...records.motion import Motion
from ...sidefiles.marks import read_outlines, read_strengths, read_subject
from ...system.threads import thread_count
from ...types import Progress
from .. import reading
from .direction_spec import DirectionSpec, Faces, Moment, SubjectSpec, TimedBox, TimedBoxes


def check(spec: DirectionSpec, size: tuple[int, int]) -> None:
    """Raise for any fault in the directions that can be found before the analysis."""
    for subject in [*spec.keep, spec.follow]:
        if isinstance(subject, Path):
            read_outlines(subject, size)
        elif isinstance(subject, tuple) and not all(_is_in_picture(box, size) for box in subject):
            raise UsageError(
                f"The subject's box is outside the {size[0]}x{size[1]} picture. Give x,y,width,height in it."
            )
    if any(isinstance(subject, tuple | Faces) for subject in [*spec.keep, spec.follow]):
        require_csrt()
    for line in spec.horizons:
        check_horizon(line.box)
    if spec.strengths:
        read_strengths(spec.strengths, Motion.from_homographies([], size))


def moments(spec: Direction | DirectionSpec | None) -> list[tuple[str, Moment]]:
    """The moments that must lie in the clip, each with the words that begin a message about it."""
    if spec is None:
        return []
    if isinstance(spec, Direction):
        return [("The range to lock begins", Moment(start, False)) for start, _ in spec.lock_ranges]
    tracked = [subject for subject in [*spec.keep, spec.follow] if isinstance(subject, tuple)]
    boxes = [("The subject's box is", box.at) for subject in tracked for box in subject]
    boxes += [("The horizon is", line.at) for line in spec.horizons]
    return boxes + [("The range to lock begins", first) for first, _ in spec.lock_ranges]


def check_moments(named: list[tuple[str, Moment]], source: Source) -> None:
    """Raise if a moment lies beyond the clip's end. The frames are counted only if the header suggests that."""
    expected = source.expected_frames
    expected_end = float(source.first_time - source.decoder.zero + expected / source.video.rate)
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


def direction(spec: DirectionSpec, source: Source, motion: Motion, threads: int, progress: Progress) -> Direction:
    """Track the subjects, read the files, and turn times into frames."""

    faces: list[Subject] = []
    if any(isinstance(given, Faces) for given in [*spec.keep, spec.follow]):
        read = reading.reader(source, motion, threads, in_colour=True)
        faces = find_faces(read, motion, progress, only_main=Faces.ALL not in spec.keep)

    @cache  # A subject that is both kept and followed is tracked once.
    def subjects(given: SubjectSpec) -> list[Subject]:
        if isinstance(given, Faces):
            return faces if given is Faces.ALL else faces[:1]
        if isinstance(given, Path):
            return [read_subject(given, motion)]
        return [reading.track_in_file(source, motion, boxes_by_frame(given, motion), threads, progress)]

    return Direction(
        keep=[subject for given in spec.keep for subject in subjects(given)],
        follow=next(iter(subjects(spec.follow)), None) if spec.follow else None,
        horizons={_frame(at, motion): line for line, at in spec.horizons},
        strengths=read_strengths(spec.strengths, motion) if spec.strengths else None,
        lock_ranges=[(max(_frame(first, motion), 0), _frame(last, motion) + 1) for first, last in spec.lock_ranges],
    )
