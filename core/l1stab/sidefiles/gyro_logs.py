"""Reading gyro logs: Gyroflow's .gcsv, and tables of a time and three rates, such as phyphox's and EuRoC's."""

from contextlib import suppress

import numpy as np

from ..errors import L1StabError, warn
from ..records.motion import GyroLog
from ..records.settings import is_axes
from ..types import Array, PathLike
from .text.clocks import is_time
from .text.tables import Table
from .text.units import RATE, TIME, plain_name

# The name of a column of rates is one of these, followed by x, y or z. "wrss" is EuRoC's w_RS_S_.
SENSORS = ("g", "gyro", "gyr", "gyroscope", "w", "wrss", "omega", "angularvelocity", "fieldangularvelocity")
RATES = [tuple(sensor + axis for axis in "xyz") for sensor in (*SENSORS, "rotationrate", "")]
# The fastest rate that is guessed is just under 10 kHz. So a gap of 0.1 without a unit is read as seconds, at 10 Hz.
SHORTEST_SAMPLE_GAP_SECONDS = 1.01e-4
UNAMBIGUOUS_GAP_SECONDS = 0.9e-3  # Up to about 1 kHz the unit is certain, since no gyro is a thousand times slower.
LONGEST_GAP_SECONDS = 0.25  # A phone's slowest setting gives 5 Hz.
SHORTEST_LOG_SECONDS = 1.0  # A shorter log is too little to calibrate on.
BAD_ROWS_SHARE = 0.01  # Up to this share of the rows may be bad. With more, the file is taken to be damaged.
BAD_ROWS_ALLOWED = 2  # This many bad rows are allowed even in a short log.
LEAST_ROWS_FOR_ALLOWANCE = 8  # A log with fewer rows may have no bad ones.
MOST_NAMED_LINES = 5  # A warning names at most this many lines.


def read_gyro_log(path: PathLike) -> GyroLog:
    table = Table.read(path, lambda names: bool(_columns(names)), "t,gx,gy,gz")
    columns = _columns(table.names)
    keys = _preamble_values(table)
    # Rates without a unit are left as they are, and the calibration detects degrees.
    to_radians = _scale(table, keys, "gscale") or [table.unit(column, RATE) or 1.0 for column in columns[1:]]
    tick = _scale(table, keys, "tscale") or table.unit(columns[0], TIME)
    ticks, readings = _samples(table, columns, tick or 1.0)
    times = ticks * (tick or _guessed_time_unit(table, ticks))
    _, axes = keys.get("orientation", (0, ""))
    return GyroLog(str(path), times, readings * to_radians, axes if is_axes(axes) else None)


def _columns(names: list[str]) -> list[int]:
    """The indices of the time column and the three rate columns. The list is empty unless all four are there."""
    clocks = [index for index, name in enumerate(names) if is_time(name)]
    if not clocks:
        return []
    stems = [RATE.stem(name) for name in names]
    triples = [triple for triple in RATES if set(triple) <= set(stems)]
    return [clocks[0], *(stems.index(name) for name in triples[0])] if triples else []


def _samples(table: Table, columns: list[int], tick: float) -> tuple[Array, Array]:
    """(n,) times and (n, 3) rates, in the file's own units. A few bad rows are left out, with a warning."""
    values, lines = table.numbers(columns, tick, lenient=True)
    end = _usable_row_count(values)
    values, lines = values[:end], lines[:end]
    allowed = max(BAD_ROWS_SHARE * end, BAD_ROWS_ALLOWED) if end >= LEAST_ROWS_FOR_ALLOWANCE else 0
    is_bad = np.isnan(values).any(axis=1)
    if is_bad.sum() > allowed or not end:
        # This strict reading raises an error that names the fault, unless it is an empty cell.
        table.numbers(columns, tick)
    if is_bad.sum() > allowed:
        raise table.error(lines[is_bad][0], "a value is missing. Fill it in, or delete the line")
    misplaced = np.flatnonzero(~is_bad)[_out_of_order(values[~is_bad, 0])]
    is_bad[misplaced] = True
    gaps = np.diff(values[~is_bad, 0])
    if is_bad.sum() > allowed or (gaps < 0).any():
        raise table.error(lines[misplaced[0]], "time goes backwards. Sort the rows by time")
    if not (gaps > 0).any():
        raise L1StabError(f"{table.path} has too few samples. Export it again.")
    if is_bad.any():
        more = " and more" if is_bad.sum() > MOST_NAMED_LINES else ""
        named = ", ".join(map(str, lines[is_bad][:MOST_NAMED_LINES])) + more
        warn(f"{table.path}: left out line {named}, as unreadable or out of order in time.")
    return values[~is_bad, 0], values[~is_bad, 1:]


def _usable_row_count(values: Array) -> int:
    """The number of rows before any padding of zeros, and before a last line that was cut short by a power loss."""
    end = int(np.flatnonzero((values != 0).any(axis=1)).max(initial=-1)) + 1
    is_cut_short = end > 0 and np.isnan(values[end - 1]).any()
    return end - int(is_cut_short)


def _out_of_order(times: Array) -> Array:
    """The misplaced row at each backward step in time.

    It is the row after the step, unless the row before the step had jumped ahead of its neighbours.
    """
    before = np.flatnonzero(np.diff(times) < 0)
    padded = np.concatenate([[-np.inf], times, [-np.inf]])
    earlier, later = padded[before], padded[before + 3]
    leapt = (later < times[before]) & (earlier < times[before + 1])
    return np.where(leapt, before, before + 1)


def _preamble_values(table: Table) -> dict[str, tuple[int, str]]:
    """The line number and the value of each "key,value" row above the header."""
    keys = {}
    for line, row in enumerate(table.preamble, 1):
        if len(row) < 2:
            continue
        key = plain_name(row[0])
        if key in ("tscale", "gscale") and any(row[2:]):  # The value was split at its decimal comma.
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


def _guessed_time_unit(table: Table, ticks: Array) -> float:
    """The size in seconds of the times' unit, guessed from the gaps between them.

    Only one of seconds, ms, µs and ns gives a rate between 10 Hz and 10 kHz. A rate above about 1 kHz could also be a
    very slow log in the next larger unit. The log's length may then decide.
    """
    gaps = np.diff(ticks)
    usual_gap = float(np.median(gaps[gaps > 0]))
    thousands = max(int(np.floor(np.log10(usual_gap / SHORTEST_SAMPLE_GAP_SECONDS) / 3)), 0)
    tick = 1000.0**-thousands
    gap = usual_gap * tick
    if thousands == 0 or gap >= UNAMBIGUOUS_GAP_SECONDS:
        return tick
    could_be_slow = 1000 * gap <= LONGEST_GAP_SECONDS
    could_be_fast = np.ptp(ticks) * tick >= SHORTEST_LOG_SECONDS
    if could_be_slow != could_be_fast:
        return 1000 * tick if could_be_slow else tick
    problem = f"its times have no unit, and could be at {1 / gap:.0f} Hz or at {1e-3 / gap:.2g} Hz"
    remedy = 'Name the unit, as in "time (ms)"'
    if not could_be_fast:
        raise table.header_error(f"{problem}. {remedy}")
    warn(f"{table.path}: {problem}; the faster is taken. {remedy}.")
    return tick
