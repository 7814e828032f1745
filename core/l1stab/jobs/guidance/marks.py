"""What the user says about a clip's content, before its motion is known. Every host describes that in this way.

The argument parser imports this module, so it must import nothing heavy.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from numbers import Real
from operator import index
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import UsageError


class Moment(NamedTuple):
    """A frame's number, or seconds from the beginning of the file."""

    value: float
    is_time: bool = False


class TimedBox(NamedTuple):
    """Where a subject is on one frame."""

    box: tuple[float, ...]
    at: Moment


TimedBoxes = tuple[TimedBox, ...]  # The boxes of one subject. Each of them restarts its track.


@dataclass(frozen=True)
class StrengthCurve:
    """Strengths at some times. Between those it changes evenly. It is called with a motion, and gives each frame's."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, motion: Any) -> Any:
        import numpy as np

        return np.interp(motion.times, self.times, self.values)


class Sought(Enum):
    """A subject that is to be found, and not given."""

    SUBJECT = "subject"
    FACE = "face"
    FACES = "faces"


SOUGHT_WORDS = tuple(kind.value for kind in Sought)


@dataclass(frozen=True, kw_only=True)
class Marks:
    """Subjects, horizons and ranges as a user gives them. `resolve` makes a `Direction` of these.

    A subject is a box to track, the path of a file of boxes, "subject" for what the operator is filming, "face" for the
    main face, "faces" for all of them, or a `Subject`. A box is (x, y, width, height) in pixels on frame 0, or
    (x, y, width, height, frame), or {frame: box}.

    Attributes
    ----------
    keep : subject or sequence of subjects
        What must stay whole inside the output.
    follow : subject or None
        What to draw towards the centre of the output.
    horizons : (x1, y1, x2, y2, frame) or {frame: (x1, y1, x2, y2)}
        Lines in pixels that should be level.
    strengths : sequence of float, path or None
        A strength for each frame, or a file of strengths.
    lock_ranges : sequence of (start, stop)
        The ranges of frames to lock. As in `range`, stop is not included.
    in_use : (start, stop) or None
        The frames that an edit shows, as in `Direction`. Subjects are sought only there.
    """

    # Each field is brought into one form: a subject is `TimedBoxes`, a `Path`, `Sought` or a `Subject`, the horizons
    # are `TimedBoxes`, and a range is the `Moment`s of its first and its last frame. A project may also give a
    # subject or the strengths as a function of the motion.
    keep: Any = ()
    follow: Any = None
    horizons: Any = ()
    strengths: Any = None
    lock_ranges: Any = ()
    in_use: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        keep = () if self.keep is None else self.keep
        is_list = isinstance(keep, tuple | list) and not any(isinstance(item, Real | TimedBox) for item in keep)
        horizons = timed_boxes(self.horizons or ())
        if horizons is None:
            raise UsageError("Give horizons as (x1, y1, x2, y2, frame) or {frame: (x1, y1, x2, y2)}.")
        for name, value in {
            "keep": tuple(map(_subject, keep if is_list else [keep])),
            "follow": None if self.follow is None else _subject(self.follow),
            "horizons": horizons,
            "strengths": Path(self.strengths) if isinstance(self.strengths, str | os.PathLike) else self.strengths,
            "lock_ranges": tuple(
                (start, stop) if isinstance(start, Moment) else (Moment(start), Moment(stop - 1))
                for start, stop in self.lock_ranges
            ),
        }.items():
            object.__setattr__(self, name, value)

    @property
    def subjects(self) -> list[Any]:
        """Those to keep, and then the one to follow."""
        return [*self.keep, *([] if self.follow is None else [self.follow])]


def timed_boxes(given: Any) -> TimedBoxes | None:
    """Four numbers on frame 0, four and a frame, or {frame: four}, in the order of the frames. Otherwise it is None."""
    if isinstance(given, tuple | list) and all(isinstance(item, TimedBox) for item in given):
        return tuple(given)
    if isinstance(given, Sequence) and len(given) in (4, 5) and all(isinstance(item, Real) for item in given):
        given = {given[4] if len(given) == 5 else 0: given[:4]}
    with suppress(TypeError, ValueError):
        if isinstance(given, Mapping) and all(map(_is_four_numbers, given.values())):
            return tuple(TimedBox(tuple(map(float, given[frame])), Moment(index(frame))) for frame in sorted(given))
    return None


def _is_four_numbers(value: Any) -> bool:
    return len(value) == 4 and all(isinstance(item, Real) for item in value)


def named_subject(name: str | os.PathLike[str]) -> Sought | Path:
    """One of `SOUGHT_WORDS`, or else a path. A file of that name wins, and so does a folder of labels."""
    is_word = name in SOUGHT_WORDS and not os.path.isfile(name) and not any(Path(name).glob("*.txt"))
    return Sought(name) if is_word else Path(name)


def _subject(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return named_subject(given)
    if isinstance(given, Sought) or callable(given) or hasattr(given, "points"):  # `Subject` would load NumPy.
        return given
    if not (boxes := timed_boxes(given)):
        raise UsageError('Give a subject as (x, y, width, height, frame), {frame: box}, a file\'s path, or "subject".')
    return boxes
