"""Parsers for the values that options take. A ValueError raised here becomes a usage message."""

import math
import os
import re
from argparse import ArgumentTypeError
from pathlib import Path

from ..jobs.guidance.marks import SOUGHT_WORDS, Moment, Sought, TimedBox, TimedBoxes, named_subject


def seconds(text: str) -> float:
    """The seconds in a time that is written as 90, 90s, 1:30 or 0:01:30.0."""
    total = sum(float(part) * 60**place for place, part in enumerate(reversed(text.removesuffix("s").split(":", 2))))
    if not math.isfinite(total):
        raise ValueError
    return total


def source(text: str) -> str | Path:
    """A path, or the string `-`, which a job takes for stdin. A file of that name is written `./-`."""
    return text if text == "-" else Path(text)


def count(text: str) -> int:
    if not 1 <= int(text) <= 256:
        raise ArgumentTypeError("give a number from 1 to 256")
    return int(text)


def numbers(text: str) -> tuple[float, ...]:
    return tuple(float(part) for part in text.split(","))


def _moment(text: str) -> Moment:
    if not re.fullmatch(r"\d+|[\d.]+s|[\d:]+:[\d.]+", text):
        raise ArgumentTypeError(f"{text!r} is neither a frame such as 90 nor a time such as 3.5s or 1:30")
    return Moment(int(text), False) if text.isdigit() else Moment(seconds(text), True)


def frame_range(text: str) -> tuple[Moment, Moment]:
    first, _, last = map(str.strip, text.partition("-"))
    ends = _moment(first), _moment(last)
    if ends[0].is_time != ends[1].is_time or ends[0].value >= ends[1].value:
        raise ArgumentTypeError("give two frames or two times, in order, as in 30-90 or 1s-3s")
    return ends


def subject(text: str) -> TimedBoxes | Path:
    """A file's path, or boxes such as 10,20,30,40@0+50,20,30,40@2.5s."""
    if os.path.exists(text) or not re.fullmatch(r"[-\d., +]+(@.*)?", text):
        return Path(text)
    return tuple(_box(part.strip()) for part in text.split("+"))


def subject_or_word(text: str) -> TimedBoxes | Path | Sought:
    return named_subject(text) if text in SOUGHT_WORDS else subject(text)


def sought(text: str) -> Sought:
    if text not in SOUGHT_WORDS:
        raise ArgumentTypeError("a batch takes only subject, face or faces here, since a box belongs to one clip")
    return Sought(text)


def horizon(text: str) -> TimedBox:
    line, _, at = text.partition("@")
    if len(values := numbers(line)) != 4:
        raise ArgumentTypeError("give a line as X1,Y1,X2,Y2@FRAME in pixels")
    return TimedBox(values, _moment(at or "0"))


def _box(text: str) -> TimedBox:
    box, _, at = text.partition("@")
    if len(values := numbers(box)) != 4 or min(values[2:]) <= 0:
        raise ArgumentTypeError("give a box as X,Y,WIDTH,HEIGHT in pixels")
    return TimedBox(values, _moment(at or "0"))


def region(text: str) -> tuple[float, ...] | Path:
    found = subject(text)
    if isinstance(found, Path):
        return found
    if "@" in text or len(found) > 1:
        raise ArgumentTypeError("a box to ignore holds for the whole clip; for one that moves, give a file of boxes")
    return found[0].box
