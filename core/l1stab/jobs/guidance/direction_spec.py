"""Directions as users give them, before the motion is known.

The argument parser imports this module, so it must import nothing heavy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import NamedTuple


class Moment(NamedTuple):
    """A frame's number, or seconds from the beginning of the file."""

    value: float
    is_time: bool


class TimedBox(NamedTuple):
    """Where a subject is on one frame."""

    box: tuple[float, ...]
    at: Moment


TimedBoxes = tuple[TimedBox, ...]  # The boxes of one subject. Each of them restarts its track.


class Faces(Enum):
    """A subject that is to be found, and not given."""

    MAIN = "face"
    ALL = "faces"


SubjectSpec = TimedBoxes | Path | Faces


@dataclass(frozen=True, kw_only=True)
class DirectionSpec:
    """The description from which a `Direction` is made. The paths name files of boxes or of strengths."""

    keep: Sequence[SubjectSpec] = ()
    follow: SubjectSpec | None = None
    horizons: TimedBoxes = ()  # Each `box` here is a line: x1, y1, x2, y2.
    strengths: Path | None = None
    lock_ranges: Sequence[tuple[Moment, Moment]] = ()  # Each range includes both of its ends.
