"""The clock of a table or a record: the column or key that gives a frame number or a time."""

import re
from collections.abc import Collection

import numpy as np

from ...errors import warn
from ...records.motion import Motion
from ...types import Array, PathLike
from .tables import Table
from .units import TIME

FRAME_NAMES = ("frame", "frameid", "frameindex", "frameidx", "framenumber", "frameno", "framenum", "imageid")
SPARSE_GAP_SECONDS = 10.0  # Rows that seem this far apart may really be in milliseconds.
# Times that reach this many times the clip's end are suspect. Milliseconds would reach 1000 times.
FAR_BEYOND_RATIO = 100


def find_clock_name(names: Collection[str]) -> str | None:
    """The name that gives the frame number, or else the time. It is None if there is neither."""
    frames = [name for name in FRAME_NAMES if name in names]
    return next(iter(frames + [name for name in names if is_time(name)]), None)


def is_time(name: str) -> bool:
    return TIME.stem(name) is not None


def timed_numbers(table: Table, clock: str, columns: list[int]) -> tuple[Array, Array, Array]:
    """For each row: its frame number or its time in seconds, its values in these columns, and its line number."""
    column = table.names.index(clock)
    if is_time(clock):
        tick = table.unit(column, TIME) or 1.0
        values, lines = table.numbers([column, *columns], tick)
        return values[:, 0] * tick, values[:, 1:], lines
    values, lines = table.numbers([column, *columns])
    counts_from_one = re.search(r"(1|one)[- ]?(based|indexed)|from 1\b", table.titles[column].lower())
    return values[:, 0] - bool(counts_from_one), values[:, 1:], lines


def warn_if_not_seconds(path: PathLike, times: Array, motion: Motion) -> None:
    """Warn if the times would suit this clip only in a smaller unit than seconds."""
    gaps = np.diff(np.unique(times))
    is_sparse = len(gaps) > 0 and np.median(gaps) >= SPARSE_GAP_SECONDS
    if is_sparse and times.max() > FAR_BEYOND_RATIO * motion.times[-1] > 0:
        reach = f"{path} goes on to {times.max():g} s, and the clip to {motion.times[-1]:.1f} s"
        warn(f'{reach}. If its times are not in seconds, name their unit, as in "time (ms)".')
