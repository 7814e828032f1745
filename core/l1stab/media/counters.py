"""The frame counters in the file names of a series of images."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

CAMERA_DIGITS = 4  # Cameras count up to 9999, even those that write five digits.
MIN_WRAPPING_DIGITS = 3  # A shorter counter is taken to be a person's numbering, which does not wrap around.
# A series has wrapped around only if at least this share of the counter's range is unused between its end and start.
MIN_GAP_SHARE = 0.25
# That gap must also be this many times larger than every other step, so that deleted photos are not mistaken for it.
MIN_GAP_RATIO = 10


def series_start(counters: Sequence[str]) -> int:
    """The index of a series' first image among its sorted counters.

    It is 0 unless the counter has wrapped around, as in 9998, 9999, 0001.
    """
    widths = {len(counter) for counter in counters}
    numbers = [int(counter) for counter in counters]
    if len(numbers) < 2 or len(widths) > 1:
        return 0
    digits = len(str(numbers[-1]))
    if digits < MIN_WRAPPING_DIGITS or digits not in (*widths, CAMERA_DIGITS):
        return 0
    limit = 10**digits
    steps = [after - before for before, after in pairwise([numbers[-1] - limit, *numbers])]
    *_, runner_up, gap = sorted(steps)
    is_wrapped = gap >= MIN_GAP_SHARE * limit and gap > MIN_GAP_RATIO * runner_up
    return steps.index(gap) if is_wrapped else 0


def in_shooting_order(images: Sequence[Path]) -> list[Path]:
    """The images in the order in which they were taken. Their names must differ only in their numbers."""
    rising = sorted(images, key=lambda path: [int(digits) for digits in _digit_runs(path)])
    varying = _varying(rising)
    first = series_start(varying[0]) if len(varying) == 1 else 0
    return rising[first:] + rising[:first]


def frame_numbers(images: Sequence[Path]) -> list[int] | None:
    """The number in each image's name, or None if no single number both identifies and orders the images."""
    varying = _varying(images)
    counters = varying[-1] if varying else _digit_runs(images[0])[-1:]
    numbers = [int(counter) for counter in counters]
    if len(set(numbers)) != len(images):
        return None
    rising = sorted(counters, key=int)
    first = series_start(rising)
    return numbers if rising[first:] + rising[:first] == counters else None


def _digit_runs(path: Path) -> list[str]:
    return re.findall(r"\d+", path.stem)


def _varying(images: Sequence[Path]) -> list[list[str]]:
    """For each number that differs between the names, a list of its digits in every name."""
    backwards = [_digit_runs(path)[::-1] for path in images]
    columns = [list(column) for column in zip(*backwards, strict=False)]
    return [column for column in reversed(columns) if len(set(column)) > 1]
