"""Directions as users give them, before the motion is known. The arguments' parser imports this, so it is light."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Moment(NamedTuple):
    """A frame's number, or seconds from the beginning of the file."""

    value: float
    is_time: bool


class Box(NamedTuple):
    """A subject to be tracked from one frame."""

    box: tuple[float, ...]
    at: Moment


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """What becomes a `Direction`. Paths name files of boxes or of strengths."""

    keep: Sequence[Box | Path] = ()
    follow: Box | Path | None = None
    strengths: Path | None = None
    lock_ranges: Sequence[tuple[Moment, Moment]] = ()  # both ends included
