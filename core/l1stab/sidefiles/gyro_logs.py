"""Gyroflow's .gcsv, and tables of a time and three rates, such as phyphox's and EuRoC's."""

from contextlib import suppress

import numpy as np

from ..errors import L1StabError, warn
from ..records.gyro_log import GyroLog
from ..records.settings import is_axes
from ..types import Array, PathLike
from .text.clocks import is_time, stated_tick
from .text.tables import Table, plain_name
from .text.units import RATE, UnitError

# What comes before x, y and z in the rates' names. "wrss" is EuRoC's w_RS_S_.
SENSORS = ("g", "gyro", "gyr", "gyroscope", "w", "wrss", "omega", "angularvelocity", "fieldangularvelocity")
RATES = [tuple(sensor + axis for axis in "xyz") for sensor in (*SENSORS, "rotationrate", "")]
SHORTEST_GAP = 1.01e-4  # seconds between samples: just under 10 kHz, so that a gap of 0.1 is in seconds, at 10 Hz
SURE_GAP = 0.9e-3  # seconds: from about 1 kHz down, a thousand times slower is too slow for any gyro
LONGEST_GAP = 0.25  # seconds: a phone's slowest setting gives 5 Hz
SHORTEST_LOG = 1.0  # seconds; less is too little to calibrate on
MOST_STRAYS = 0.01  # of the rows. More is a damaged file, and not a logger's hiccup
FEW_STRAYS, FEW_ROWS = 2, 8  # so many are allowed in a short log too, unless it has fewer rows than that
MOST_NAMED = 5  # lines in a warning


def read_gyro_log(path: PathLike) -> GyroLog:
    table = Table.read(path, lambda names: bool(_columns(names)), "t,gx,gy,gz")
    columns = _columns(table.names)
    keys = _keys(table)
    to_radians = _scale(table, keys, "gscale") or [_stated_rate(table, column) for column in columns[1:]]
    tick = _scale(table, keys, "tscale") or stated_tick(table, columns[0])
    ticks, readings = _samples(table, columns, tick or 1.0)
    times = ticks * (tick or _likely_tick(table, ticks))
    _, axes = keys.get("orientation", (0, ""))
    return GyroLog(str(path), times, readings * to_radians, axes if is_axes(axes) else None)


def _columns(names: list[str]) -> list[int]:
    """Where the time and the three rates are; empty unless all are there."""
    clocks = [index for index, name in enumerate(names) if is_time(name)]
    if not clocks:
        return []
    stems = [RATE.stem(name) for name in names]
    trios = [trio for trio in RATES if set(trio) <= set(stems)]
    return [clocks[0], *(stems.index(name) for name in trios[0])] if trios else []


def _stated_rate(table: Table, column: int) -> float:
    """The rad/s in one unit. Without one, the calibration tells radians from degrees."""
    try:
        return RATE.size(table.titles[column]) or 1.0
    except UnitError as error:
        raise table.header_error(str(error)) from None


def _samples(table: Table, columns: list[int], tick: float) -> tuple[Array, Array]:
    """(n,) times and (n, 3) rates, in the file's own units."""
    values, lines = table.numbers(columns, tick, lenient=True)
    end = _end(values)
    values, lines = values[:end], lines[:end]
    allowed = max(MOST_STRAYS * end, FEW_STRAYS) if end >= FEW_ROWS else 0
    stray = np.isnan(values).any(axis=1)
    if stray.sum() > allowed or not end:
        table.numbers(columns, tick)  # which names the fault, if it is more than an empty cell
    if stray.sum() > allowed:
        raise table.error(lines[stray][0], "a value is missing. Fill it in, or delete the line")
    misplaced = np.flatnonzero(~stray)[_out_of_order(values[~stray, 0])]
    stray[misplaced] = True
    gaps = np.diff(values[~stray, 0])
    if stray.sum() > allowed or (gaps < 0).any():
        raise table.error(lines[misplaced[0]], "time goes backwards. Sort the rows by time")
    if not (gaps > 0).any():
        raise L1StabError(f"{table.path} has too few samples. Export it again.")
    if stray.any():
        named = ", ".join(map(str, lines[stray][:MOST_NAMED])) + (" and more" if stray.sum() > MOST_NAMED else "")
        warn(f"{table.path}: left out line {named}, as unreadable or out of order in time.")
    return values[~stray, 0], values[~stray, 1:]


def _end(values: Array) -> int:
    """How many rows come before any padding of zeros, and before a line in which the logger lost power."""
    end = int(np.flatnonzero((values != 0).any(axis=1)).max(initial=-1)) + 1
    is_cut_short = end > 0 and np.isnan(values[end - 1]).any()
    return end - int(is_cut_short)


def _out_of_order(times: Array) -> Array:
    """The row to blame for each step backwards: the one after it, unless the one before it leapt ahead."""
    before = np.flatnonzero(np.diff(times) < 0)
    padded = np.concatenate([[-np.inf], times, [-np.inf]])
    earlier, later = padded[before], padded[before + 3]
    leapt = (later < times[before]) & (earlier < times[before + 1])
    return np.where(leapt, before, before + 1)


def _keys(table: Table) -> dict[str, tuple[int, str]]:
    """The line number and the value of each "key,value" row above the header."""
    keys = {}
    for line, row in enumerate(table.preamble, 1):
        if len(row) < 2:
            continue
        key = plain_name(row[0])
        if key in ("tscale", "gscale") and any(row[2:]):  # split at its decimal comma
            raise table.error(line, f"{row[0]} has more than one value. Write it with a decimal point")
        keys[key] = (line, row[1])
    return keys


def _scale(table: Table, keys: dict[str, tuple[int, str]], key: str) -> float | None:
    if key not in keys:
        return None
    line, text = keys[key]
    with suppress(ValueError):
        value = float(text.replace(",", "."))
        if 0 < value < np.inf:
            return value
    raise table.error(line, f"{key} is {text!r}. Give a positive number")


def _likely_tick(table: Table, ticks: Array) -> float:
    """In seconds. A rate from 10 Hz to 10 kHz leaves one choice among seconds, ms, µs and ns.

    The fastest of those could also be a slow log in the next larger unit, which its length may show.
    """
    gaps = np.diff(ticks)
    usual_gap = float(np.median(gaps[gaps > 0]))
    thousands = max(int(np.floor(np.log10(usual_gap / SHORTEST_GAP) / 3)), 0)
    tick = 1000.0**-thousands
    gap = usual_gap * tick
    if thousands == 0 or gap >= SURE_GAP:
        return tick
    could_be_slow = 1000 * gap <= LONGEST_GAP
    could_be_fast = np.ptp(ticks) * tick >= SHORTEST_LOG
    if could_be_slow != could_be_fast:
        return 1000 * tick if could_be_slow else tick
    doubt = f"its times have no unit, and could be at {1 / gap:.0f} Hz or at {1e-3 / gap:.2g} Hz"
    remedy = 'Name the unit, as in "time (ms)"'
    if not could_be_fast:
        raise table.header_error(f"{doubt}. {remedy}")
    warn(f"{table.path}: {doubt}; the faster is taken. {remedy}.")
    return tick
