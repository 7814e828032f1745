"""The column or key that says when: a frame's number or a time."""

import re
from collections.abc import Collection

import numpy as np

from ...errors import warn
from ...records.motion import Motion
from ...types import Array, PathLike
from .tables import Table
from .units import TIME, UnitError

FRAME = ("frame", "frameid", "frameindex", "frameidx", "framenumber", "frameno", "framenum", "imageid")
SPARSE = 10.0  # seconds between rows; more, and they may well be the milliseconds between frames
FAR_BEYOND = 100  # times the clip's end: a tenth of where milliseconds would reach


def find_clock(names: Collection[str]) -> str | None:
    frames = [name for name in FRAME if name in names]
    return next(iter(frames + [name for name in names if is_time(name)]), None)


def is_time(name: str) -> bool:
    return TIME.stem(name) is not None


def stated_tick(table: Table, column: int) -> float | None:
    """The seconds in one unit of a column of times, if its title says."""
    try:
        return TIME.size(table.titles[column])
    except UnitError as error:
        raise table.header_error(str(error)) from None


def timed_numbers(table: Table, clock: str, columns: list[int]) -> tuple[Array, Array, Array]:
    """Each row's frame or seconds, its values in these columns, and its line."""
    column = table.names.index(clock)
    if is_time(clock):
        tick = stated_tick(table, column) or 1.0
        values, lines = table.numbers([column, *columns], tick)
        return values[:, 0] * tick, values[:, 1:], lines
    values, lines = table.numbers([column, *columns])
    says_from_one = re.search(r"(1|one)[- ]?(based|indexed)|from 1\b", table.titles[column].lower())
    return values[:, 0] - bool(says_from_one), values[:, 1:], lines


def doubt_seconds(path: PathLike, times: Array, motion: Motion) -> None:
    """Warn of times that make sense for this clip only in a smaller unit."""
    gaps = np.diff(np.unique(times))
    is_sparse = len(gaps) > 0 and np.median(gaps) >= SPARSE
    if is_sparse and times.max() > FAR_BEYOND * motion.times[-1] > 0:
        reach = f"{path} goes on to {times.max():g} s, and the clip to {motion.times[-1]:.1f} s"
        warn(f'{reach}. If its times are not in seconds, name their unit, as in "time (ms)".')
