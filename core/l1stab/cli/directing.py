"""From the options about subjects, strengths and ranges to a `Direction`."""

from argparse import Namespace
from pathlib import Path

from ..errors import UsageError
from ..hints import Progress
from ..jobs import api
from ..records.direction import Direction, Subject
from ..records.motion import Motion
from ..records.settings import Clip
from ..sidefiles.marks import read_marks, read_strengths, read_subject
from .values import Box, Moment


def side_files(arguments: Namespace) -> list[Path]:
    """Every file that the options name as an input."""
    named = [getattr(arguments, name, None) for name in ("motion", "gyro", "follow", "strength_file")]
    return [path for path in [*named, *getattr(arguments, "keep", []), *arguments.ignore] if isinstance(path, Path)]


def check(arguments: Namespace, size: tuple[int, int]) -> None:
    """Raise before the analysis what can be known without it."""
    for subject in [*arguments.keep, arguments.follow]:
        if isinstance(subject, Path):
            read_marks(subject, size)
        elif subject and not all(0 < subject.box[i] + subject.box[i + 2] / 2 < size[i] for i in (0, 1)):
            raise UsageError(
                f"The subject's box is outside the {size[0]}x{size[1]} picture. Give x,y,width,height in it."
            )
    if arguments.strength_file:
        read_strengths(arguments.strength_file, Motion.from_homographies([], size))


def direction(arguments: Namespace, clip: Clip, motion: Motion, progress: Progress) -> Direction:
    def frame(moment: Moment) -> int:
        return int(motion.frames_at(moment.value)) if moment.is_time else int(moment.value)

    def subject(given: Box | Path) -> Subject:
        if isinstance(given, Path):
            return read_subject(given, motion)
        return api.track(clip, motion, given.box, frame(given.at), progress=progress)

    subjects = {given: subject(given) for given in dict.fromkeys([*arguments.keep, arguments.follow]) if given}
    return Direction(
        keep=[subjects[given] for given in arguments.keep],
        follow=subjects.get(arguments.follow),
        strengths=read_strengths(arguments.strength_file, motion) if arguments.strength_file else None,
        lock_ranges=[(max(frame(first), 0), frame(last) + 1) for first, last in arguments.lock_range],
    )
