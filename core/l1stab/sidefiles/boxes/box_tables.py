"""Reading boxes from a table. It either has a header, or has the columns of the MOT Challenge."""

import re
from collections.abc import Iterator

import numpy as np

from ...errors import L1StabError
from ...types import Array, PathLike
from ..text.clocks import find_clock_name, is_time, timed_numbers
from ..text.tables import MISSING, Table
from ..text.units import UnitError
from .shapes import POINT, FileShape, bare, find_shape_columns, is_placeholder, pixels_per_unit
from .tracks import LABEL, TRACK, first_of, track_name

BOX_CELLS = ("bbox", "box", "xywh")  # These columns hold a whole box in one cell, as in "[10, 20, 30, 40]".
MOT_COLUMN_COUNTS = (9, 10)  # MOT's ground truth has 9 columns, and its results have 10.
MOT_DETECTION_COLUMN_COUNTS = range(7, 11)  # Its detections may stop after the confidence.


def table_shapes(path: PathLike, size: tuple[int, int]) -> Iterator[FileShape]:
    table = Table.read(path, _is_header, "frame,x,y,w,h", may_lack_header=True)
    return _titled_shapes(table, size) if _is_header(table.names) else _mot_shapes(table)


def _is_header(names: list[str]) -> bool:
    has_shape = first_of(BOX_CELLS, names) or find_shape_columns([bare(name) for name in names])
    return bool(has_shape and find_clock_name(names))


def _titled_shapes(table: Table, size: tuple[int, int]) -> Iterator[FileShape]:
    names = [bare(name) for name in table.names]
    clock = find_clock_name(table.names) or ""
    shape_columns = find_shape_columns(names)
    if (cell := first_of(BOX_CELLS, names)) and (shape_columns is None or shape_columns.names == POINT):
        shape_columns = None
        moments, _, lines = timed_numbers(table, clock, [])
        rows = _box_cells(table, names.index(cell), lines)
        titles = [table.titles[names.index(cell)]] * 4
    else:
        assert shape_columns is not None
        columns = [names.index(name) for name in shape_columns.names]
        moments, rows, lines = timed_numbers(table, clock, columns)
        titles = [table.titles[column] for column in columns]
    try:
        scale = pixels_per_unit(titles, size)
    except UnitError as error:
        raise table.header_error(str(error)) from None

    def texts(*wanted: str) -> list[str]:
        name = first_of(wanted, names)
        return table.texts(names.index(name)) if name else [""] * len(lines)

    is_mot = "bbleft" in names
    tracks = texts(*TRACK, "id") if is_mot else texts(*TRACK)
    by_time = is_time(clock)
    from_one = not by_time and (is_mot or clock == "imageid")
    for at, row, line, track, label, serial in zip(
        moments, rows, lines, tracks, texts(*LABEL), texts("id"), strict=True
    ):
        if is_placeholder(row):
            continue
        if np.isnan(row).any() or np.isnan(at):
            raise table.error(line, "a value is missing. Fill it in, or leave the whole box empty")
        numbers = row if scale is None else row * scale
        yield FileShape(
            f"line {line}",
            at,
            shape_columns.shape(numbers) if shape_columns else numbers,
            by_time,
            in_pixels=scale is not None,
            track=track_name(track),
            label=label,
            serial="" if clock == "imageid" else track_name(serial),
            from_one=from_one,
        )


def _box_cells(table: Table, column: int, lines: Array) -> Array:
    """(rows, 4) boxes, from cells that each hold x, y, width and height."""
    boxes = np.full((len(lines), 4), np.nan)
    for box, text, line in zip(boxes, table.texts(column), lines, strict=True):
        inside = text.strip("[]() ")
        if inside.lower() in MISSING:
            continue
        try:
            x, y, width, height = map(float, re.split(r"[,;\s]+", inside))
        except ValueError:
            raise table.error(line, 'this is not a box. Write it as "[x, y, width, height]"') from None
        box[:] = x, y, width, height
    return boxes


def _mot_shapes(table: Table) -> Iterator[FileShape]:
    """The shapes in MOT's rows, which begin with a frame, a track, a box and a confidence."""
    if len(table.titles) in MOT_DETECTION_COLUMN_COUNTS:
        rows, lines = table.numbers(list(range(7)))
        is_untracked = (rows[:, 1] == -1).all()
        has_confidence = len(table.titles) in MOT_COLUMN_COUNTS and (np.abs(rows[:, 6]) <= 1).all()
        has_counts = (rows[:, :2] % 1 == 0).all()
        if has_counts and (is_untracked or has_confidence):
            return (
                FileShape(f"line {line}", row[0], row[2:6], track=track_name(row[1]), from_one=True)
                for row, line in zip(rows, lines, strict=True)
                if not is_placeholder(row[2:6])
            )
    raise L1StabError(
        f"{table.path} has no header row, and its {len(table.titles)} columns are not the MOT Challenge's. "
        "Add one, such as frame,x,y,w,h; for YOLO's labels, name their folder."
    )
