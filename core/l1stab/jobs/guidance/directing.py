"""Checking a job's `DirectionSpec`, and turning it into a `Direction`."""

from pathlib import Path

from ...analysis.subjects import require_csrt
from ...errors import UsageError
from ...media.read.source import Source
from ...records.direction import Direction, Subject
from ...records.motion import Motion
from ...sidefiles.marks import read_outlines, read_strengths, read_subject
from ...system.threads import thread_count
from ...types import Progress
from .. import reading
from .direction_spec import DirectionSpec, Moment, TimedBox, TimedBoxes


def check(spec: DirectionSpec, size: tuple[int, int]) -> None:
    """Raise for any fault in the directions that can be found before the analysis."""
    for subject in [*spec.keep, spec.follow]:
        if isinstance(subject, Path):
            read_outlines(subject, size)
        elif subject and not all(_is_in_picture(box, size) for box in subject):
            raise UsageError(
                f"The subject's box is outside the {size[0]}x{size[1]} picture. Give x,y,width,height in it."
            )
    if any(isinstance(subject, tuple) for subject in [*spec.keep, spec.follow]):
        require_csrt()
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

    def subject(given: TimedBoxes | Path) -> Subject:
        if isinstance(given, Path):
            return read_subject(given, motion)
        return reading.track_in_file(source, motion, boxes_by_frame(given, motion), threads, progress)

    # A subject that is both kept and followed is tracked once.
    subjects = {given: subject(given) for given in dict.fromkeys([*spec.keep, spec.follow]) if given}
    return Direction(
        keep=[subjects[given] for given in spec.keep],
        follow=subjects[spec.follow] if spec.follow else None,
        strengths=read_strengths(spec.strengths, motion) if spec.strengths else None,
        lock_ranges=[(max(_frame(first, motion), 0), _frame(last, motion) + 1) for first, last in spec.lock_ranges],
    )
