"""Gyroflow's .gcsv, and plain CSV of t, gx, gy, gz."""

import re
from contextlib import suppress

import numpy as np

from ..errors import L1StabError
from ..hints import Array, PathLike
from ..records.gyro_log import GyroLog
from ..records.settings import is_axes
from .tables import Table, plain_name

CLOCK = re.compile(r"(t|time|timestamp|seconds)(s|sec|ms|us|ns)?")
RATES = [("gx", "gy", "gz"), ("gyrox", "gyroy", "gyroz"), ("wx", "wy", "wz"), ("x", "y", "z")]
DEGREES = re.compile("deg|°|dps")  # in a column's title
SHORTEST_GAP = 1.01e-4  # seconds between samples: just under 10 kHz, so that a gap of 0.1 is in seconds, at 10 Hz


def read_gyro_log(path: PathLike) -> GyroLog:
    table = Table.read(path, lambda names: bool(_columns(names)), "t,gx,gy,gz")
    columns = _columns(table.names)
    ticks, readings = _samples(table, columns)
    keys = _keys(table)

    in_degrees = DEGREES.search(table.titles[columns[1]].lower())
    to_radians = _scale(table, keys, "gscale", np.pi / 180 if in_degrees else 1.0)
    to_seconds = _scale(table, keys, "tscale", _likely_tick(ticks))
    _, axes = keys.get("orientation", (0, ""))
    return GyroLog(str(path), ticks * to_seconds, readings * to_radians, axes if is_axes(axes) else None)


def _columns(names: list[str]) -> list[int]:
    """Where the time and the three rates are; empty unless all are there."""
    clocks = [index for index, name in enumerate(names) if CLOCK.fullmatch(name)]
    trios = [trio for trio in RATES if set(trio) <= set(names)]
    if not (clocks and trios):
        return []
    return [clocks[0], *(names.index(name) for name in trios[0])]


def _samples(table: Table, columns: list[int]) -> tuple[Array, Array]:
    """(n,) times and (n, 3) rates, in the file's own units."""
    values, lines = table.numbers(columns)
    if np.isnan(values[-1]).any():  # a logger that lost power in mid-line
        values, lines = values[:-1], lines[:-1]
    missing = np.isnan(values).any(axis=1)
    if missing.any():
        raise table.error(lines[missing][0], "a value is missing. Fill it in, or delete the line")
    gaps = np.diff(values[:, 0])
    if (gaps < 0).any():
        raise table.error(lines[1:][gaps < 0][0], "time goes backwards. Sort the rows by time")
    if not (gaps > 0).any():
        raise L1StabError(f"{table.path} has too few samples. Export it again.")
    return values[:, 0], values[:, 1:]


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


def _scale(table: Table, keys: dict[str, tuple[int, str]], key: str, otherwise: float) -> float:
    line, text = keys.get(key, (0, str(otherwise)))
    with suppress(ValueError):
        value = float(text.replace(",", "."))
        if 0 < value < np.inf:
            return value
    raise table.error(line, f"{key} is {text!r}. Give a positive number")


def _likely_tick(ticks: Array) -> float:
    """In seconds. Gyros sample between 10 Hz and 10 kHz, which leaves one choice among seconds, ms, µs and ns."""
    gaps = np.diff(ticks)
    usual_gap = np.median(gaps[gaps > 0])
    thousands = np.floor(np.log10(usual_gap / SHORTEST_GAP) / 3)
    return 1000.0 ** -max(thousands, 0)
