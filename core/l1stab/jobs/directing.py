"""From a job's `Wishes` to a `Direction`."""

from pathlib import Path

from ..errors import UsageError
from ..hints import Progress
from ..media.read.source import Source
from ..records.direction import Direction, Subject
from ..records.motion import Motion
from ..sidefiles.marks import read_marks, read_strengths, read_subject
from . import reading
from .wishes import Box, Moment, Tracked, Wishes


def check(wishes: Wishes, size: tuple[int, int]) -> None:
    """Raise before the analysis what can be known without it."""
    for subject in [*wishes.keep, wishes.follow]:
        if isinstance(subject, Path):
            read_marks(subject, size)
        elif subject and not all(_is_in_picture(box, size) for box in subject):
            raise UsageError(
                f"The subject's box is outside the {size[0]}x{size[1]} picture. Give x,y,width,height in it."
            )
    if wishes.strengths:
        read_strengths(wishes.strengths, Motion.from_homographies([], size))


def _is_in_picture(subject: Box, size: tuple[int, int]) -> bool:
    x, y, width, height = subject.box
    return 0 < x + width / 2 < size[0] and 0 < y + height / 2 < size[1]


def _frame(moment: Moment, motion: Motion) -> int:
    return int(motion.frames_at(moment.value)) if moment.is_time else int(moment.value)


def boxes_by_frame(given: Tracked, motion: Motion) -> dict[int, tuple[float, ...]]:
    boxes = {_frame(at, motion): box for box, at in given}
    if len(boxes) < len(given):
        raise UsageError("A subject has two boxes on one frame. Give each box its own, after an @.")
    return boxes


def direction(wishes: Wishes, source: Source, motion: Motion, threads: int, progress: Progress) -> Direction:
    def subject(given: Tracked | Path) -> Subject:
        if isinstance(given, Path):
            return read_subject(given, motion)
        return reading.track_in_file(source, motion, boxes_by_frame(given, motion), threads, progress)

    # A subject that is both kept and followed is tracked once.
    subjects = {given: subject(given) for given in dict.fromkeys([*wishes.keep, wishes.follow]) if given}
    return Direction(
        keep=[subjects[given] for given in wishes.keep],
        follow=subjects[wishes.follow] if wishes.follow else None,
        strengths=read_strengths(wishes.strengths, motion) if wishes.strengths else None,
        lock_ranges=[(max(_frame(first, motion), 0), _frame(last, motion) + 1) for first, last in wishes.lock_ranges],
    )
