"""The ways in which a script can name frames to lock."""

from collections.abc import Iterable
from numbers import Integral

from ._frames import ClipError


def lock_ranges(given: object, frames: int) -> list[tuple[int, int]]:
    """The (start, stop) pairs for one range or several, limited to a clip with this many frames."""
    if given is None:
        return []
    if isinstance(given, range | str) or not isinstance(given, Iterable):
        return [_start_and_stop(given, frames)]
    items = list(given)
    is_one_pair = bool(items) and all(map(_is_end, items))
    if is_one_pair:
        return [_start_and_stop(tuple(items), frames)]
    return [_start_and_stop(item, frames) for item in items]


def _is_end(value: object) -> bool:
    return value is None or isinstance(value, Integral)


def _start_and_stop(given: object, frames: int) -> tuple[int, int]:
    ends = []
    if isinstance(given, range):
        ends = [given.start, given.stop] if given.step == 1 else []
    elif isinstance(given, Iterable):
        ends = list(given)
    if len(ends) == 2 and all(map(_is_end, ends)):
        start = 0 if ends[0] is None else int(ends[0])
        stop = frames if ends[1] is None else min(int(ends[1]), frames)
        if 0 <= start < stop:
            return start, stop
    raise ClipError(
        f"l1stab: lock_ranges has {given!r}, which is not a run of frames from 0 to {frames - 1}. "
        "Give (start, stop) or range(start, stop), with None for an open end, or a list of those."
    )
