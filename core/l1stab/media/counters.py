"""The numbers in the names of a series of images."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

CAMERA_DIGITS = 4  # cameras count to 9999, even those that write five digits
FEWEST_DIGITS = 3  # a shorter counter is a person's, and does not start again
LEAST_UNUSED = 0.25  # share of a counter's range that lies unused between the end and the start of a wrapped series
GAP_DOMINANCE = 10  # times by which that gap exceeds every other step, so that deleted shots do not pass for it


def first_shot(counters: Sequence[str]) -> int:
    """Where a series begins among its rising counters: at 0, unless they wrap, as in 9998, 9999, 0001."""
    widths = {len(counter) for counter in counters}
    numbers = [int(counter) for counter in counters]
    if len(numbers) < 2 or len(widths) > 1:
        return 0
    digits = len(str(numbers[-1]))
    if digits < FEWEST_DIGITS or digits not in (*widths, CAMERA_DIGITS):
        return 0
    limit = 10**digits
    steps = [after - before for before, after in pairwise([numbers[-1] - limit, *numbers])]
    *_, runner_up, gap = sorted(steps)
    is_wrapped = gap >= LEAST_UNUSED * limit and gap > GAP_DOMINANCE * runner_up
    return steps.index(gap) if is_wrapped else 0


def in_shooting_order(images: Sequence[Path]) -> list[Path]:
    """Images whose names differ only in their numbers."""
    rising = sorted(images, key=lambda path: [int(digits) for digits in _digit_runs(path)])
    varying = _varying(rising)
    first = first_shot(varying[0]) if len(varying) == 1 else 0
    return rising[first:] + rising[:first]


def own_numbers(images: Sequence[Path]) -> list[int] | None:
    """Each image's number, or None unless those alone tell the images apart and give their order."""
    varying = _varying(images)
    counters = varying[-1] if varying else _digit_runs(images[0])[-1:]
    numbers = [int(counter) for counter in counters]
    if len(set(numbers)) != len(images):
        return None
    rising = sorted(counters, key=int)
    first = first_shot(rising)
    return numbers if rising[first:] + rising[:first] == counters else None


def _digit_runs(path: Path) -> list[str]:
    return re.findall(r"\d+", path.stem)


def _varying(images: Sequence[Path]) -> list[list[str]]:
    """For each number in the names that is not the same in all, its digits in every name."""
    backwards = [_digit_runs(path)[::-1] for path in images]
    columns = [list(column) for column in zip(*backwards, strict=False)]
    return [column for column in reversed(columns) if len(set(column)) > 1]
