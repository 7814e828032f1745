"""Gyroflow's .gcsv, and plain CSV of t, gx, gy, gz."""

import re

import numpy as np

from ..errors import L1StabError
from ..hints import PathLike
from ..records.gyro_log import GyroLog
from ..records.settings import is_axes
from .tables import Table, plain_name

CLOCK = re.compile(r"(t|time|timestamp|seconds)(s|sec|ms|us|ns)?")
RATES = [("gx", "gy", "gz"), ("gyrox", "gyroy", "gyroz"), ("wx", "wy", "wz"), ("x", "y", "z")]


def _columns(names: list[str]) -> list[int] | None:
    clock = [index for index, name in enumerate(names) if CLOCK.fullmatch(name)]
    rates = [[names.index(name) for name in trio] for trio in RATES if set(trio) <= set(names)]
    return [clock[0], *rates[0]] if clock and rates else None


def read_gyro_log(path: PathLike) -> GyroLog:
    table = Table.read(path, lambda names: bool(_columns(names)), "t,gx,gy,gz")
    columns = _columns(table.names) or []
    values, lines = table.numbers(columns)
    if np.isnan(values[-1]).any():  # a logger that lost power in mid-line
        values, lines = values[:-1], lines[:-1]
    if (missing := np.isnan(values).any(axis=1)).any():
        raise table.error(lines[missing][0], "a value is missing. Fill it in, or delete the line")
    gaps = np.diff(values[:, 0])
    if (gaps < 0).any():
        raise table.error(lines[1:][gaps < 0][0], "time goes backwards. Sort the rows by time")
    if not (gaps > 0).any():
        raise L1StabError(f"{path} has too few samples. Export it again.")

    keys = {plain_name(row[0]): (line, row[1]) for line, row in enumerate(table.preamble, 1) if len(row) > 1}
    for line, row in enumerate(table.preamble, 1):
        if row and plain_name(row[0]) in ("tscale", "gscale") and any(row[2:]):
            raise table.error(line, f"{row[0]} has more than one value. Write it with a decimal point")

    def scale(key: str, otherwise: float) -> float:
        line, text = keys.get(key, (0, str(otherwise)))
        try:
            if 0 < (value := float(text.replace(",", "."))) < np.inf:
                return value
        except ValueError:
            pass
        raise table.error(line, f"{key} is {text!r}. Give a positive number")

    # Gyros sample between 10 Hz and 10 kHz, which leaves one choice among seconds, ms, µs and ns.
    unit = 1000.0 ** -max(np.floor(np.log10(np.median(gaps[gaps > 0]) / 1.01e-4) / 3), 0)
    degrees = re.search("deg|°|dps", table.titles[columns[1]].lower())
    axes = keys.get("orientation", (0, ""))[1]
    rates = values[:, 1:] * scale("gscale", np.pi / 180 if degrees else 1.0)
    return GyroLog(str(path), values[:, 0] * scale("tscale", unit), rates, axes if is_axes(axes) else None)
