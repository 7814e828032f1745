"""Per-frame boxes and strengths, from CSV or JSON."""

import json
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ..errors import L1StabError, UsageError, warn
from ..hints import Array, PathLike
from ..records.direction import MAX_STRENGTH, Subject, outline
from ..records.motion import Motion
from .tables import Table, plain_name, read_text

FRAME = ("frame", "frameid", "frameindex", "frameidx", "framenumber", "frameno", "framenum", "imageid")
TIME = ("time", "t", "seconds", "timestamp", "times")
SIZES = [("w", "h"), ("width", "height")]
NEAR_CORNERS = [("x", "y"), ("left", "top")]
CENTRES = [("cx", "cy"), ("xcenter", "ycenter"), ("centerx", "centery")]
BOTH_CORNERS = [
    ("x1", "y1", "x2", "y2"),
    ("x0", "y0", "x1", "y1"),
    ("xmin", "ymin", "xmax", "ymax"),
    ("left", "top", "right", "bottom"),
]
POINT = ("x", "y")

# A row of four numbers, times one of these, is x, y, width and height.
_FROM_NEAR_CORNER = np.eye(4)
_FROM_BOTH_CORNERS = np.eye(4) - np.eye(4, k=2)  # size = far corner - near corner
_FROM_CENTRE = np.eye(4) - np.eye(4, k=-2) / 2  # near corner = centre - size / 2
# Each layout's columns and its matrix. The first that a file has is taken.
LAYOUTS: dict[tuple[str, ...], Array] = {
    **{(*corner, *size): _FROM_NEAR_CORNER for corner in NEAR_CORNERS for size in SIZES},
    ("bbleft", "bbtop", "bbwidth", "bbheight"): _FROM_NEAR_CORNER,
    **dict.fromkeys(BOTH_CORNERS, _FROM_BOTH_CORNERS),
    **{(*centre, *size): _FROM_CENTRE for centre in CENTRES for size in SIZES},
    POINT: np.eye(2),
}
BOX_KEYS, POLYGON_KEYS = ("bbox", "box", "rect", "xywh"), ("polygon", "points", "point")
GROUP_KEYS = ("boxes", "detections", "objects")  # of an entry that holds several shapes
ENTRIES_KEYS = ("frames", "boxes", "detections", "annotations")  # of a document that wraps its entries
HULL_POINTS = 16  # each costs the solver constraints on every frame; these come within 2% of a circle's radius
HULL_TURN = 0.01  # of the step between directions, so that the two ends of an upright side do not tie

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"


class _Found(NamedTuple):
    """A shape as the file gives it."""

    where: str  # its line or entry, for messages
    by_time: bool
    at: float
    shape: Array


@dataclass(frozen=True)
class Marks:
    """Outlines, each at a frame number or at a time."""

    at: Array
    outlines: list[Array]
    by_time: bool


def read_marks(path: PathLike, size: tuple[int, int]) -> Marks:
    """If every number lies from 0 to 1, they are shares of the frame."""
    is_json = Path(path).suffix.lower() in (".json", ".jsonl") or read_text(path).lstrip()[:1] in ("[", "{")
    found = list(_json_shapes(path) if is_json else _csv_shapes(path))
    if not found:
        raise L1StabError(f"{path} holds no boxes. Export it again.")
    are_shares = max(np.abs(item.shape).max() for item in found) <= 1
    scale = size if are_shares else (1, 1)
    all_by_time = found[0].by_time
    outlines = []
    for where, by_time, at, shape in found:
        is_moment = np.isfinite(at) and (by_time or at == round(at))
        if by_time != all_by_time or not is_moment:
            raise L1StabError(f"{path}, {where}: {at:g} is not a frame number or a time like the others. Correct it.")
        try:
            outlines.append(outline(shape * np.resize(scale, shape.shape)))
        except UsageError:
            raise L1StabError(
                f"{path}, {where}: the box has no positive size, or lacks a number. Correct it."
            ) from None
    return Marks(np.array([item.at for item in found]), outlines, all_by_time)


def read_subject(path: PathLike, motion: Motion) -> Subject:
    """A subject from a CSV or JSON file of per-frame shapes. Those on one frame count as one."""
    marks = read_marks(path, motion.size)
    frames = motion.frames_at(marks.at) if marks.by_time else marks.at.round()
    shapes: dict[int, list[Array]] = {}
    for frame, corners in zip(frames, marks.outlines, strict=True):
        if 0 <= frame < len(motion):
            shapes.setdefault(int(frame), []).append(corners)
    if not shapes:
        raise L1StabError(f"{path} has no box within the clip's {len(motion)} frames. Check that it is this clip's.")
    if not marks.by_time and frames.max() >= len(motion):
        warn(f"{path} goes on to frame {frames.max():.0f}, and the clip from 0 to {len(motion) - 1}.")
    hulls = {frame: _hull(np.vstack(parts)) for frame, parts in shapes.items()}
    subject = Subject.from_shapes(hulls, motion)
    from_centre = np.abs(subject.points / motion.size - 0.5)
    is_in_picture = (from_centre < 0.5).all(axis=2)
    if not is_in_picture.any():
        raise L1StabError(f"{path} has no box in the {motion.size[0]}x{motion.size[1]} picture. Scale them to it.")
    return subject


def _hull(points: Array) -> Array:
    """At most `HULL_POINTS` points: those furthest out in as many directions."""
    if len(points) <= 4:  # no more than a box has
        return points
    angles = (np.arange(HULL_POINTS) + HULL_TURN) * 2 * np.pi / HULL_POINTS
    reaches = points @ [np.cos(angles), np.sin(angles)]
    return points[reaches.argmax(axis=0)]


def read_strengths(path: PathLike, motion: Motion) -> Array:
    """(n,) from rows of a frame or a time and a strength, with straight lines between them."""
    table = Table.read(path, lambda names: "strength" in names and bool(_clock(names)), "frame,strength")
    clock = _clock(table.names) or ""
    values, lines = table.numbers([table.names.index(clock), table.names.index("strength")])
    middle = MAX_STRENGTH / 2
    out_of_range = np.abs(values[:, 1] - middle) > middle
    wrong = np.isnan(values).any(axis=1) | out_of_range
    if wrong.any():
        raise table.error(lines[wrong][0], f"give a {clock} and a strength from 0 to {MAX_STRENGTH}")
    order = values[:, 0].argsort(kind="stable")
    at, strength = values[order].T
    moments = motion.times if clock in TIME else np.arange(len(motion))
    return np.interp(moments, at, strength)


def _clock(names: Collection[str]) -> str | None:
    return next((name for name in FRAME + TIME if name in names), None)


def _layout(names: Collection[str]) -> tuple[str, ...] | None:
    """A lone x and y are a point, unless half a size is there too."""
    layout = next((columns for columns in LAYOUTS if set(columns) <= set(names)), None)
    has_size = any(name in names for size in SIZES for name in size)
    return None if layout == POINT and has_size else layout


def _csv_shapes(path: PathLike) -> Iterator[_Found]:
    table = Table.read(path, lambda names: bool(_clock(names) and _layout(names)), "frame,x,y,w,h")
    clock = _clock(table.names) or ""
    layout = _layout(table.names) or ()
    rows, lines = table.numbers([table.names.index(name) for name in (clock, *layout)])
    for row, line in zip(rows, lines, strict=True):
        at, numbers = row[0], row[1:]
        if _means_nothing(numbers):
            continue
        if np.isnan(row).any():
            raise table.error(line, "a value is missing. Fill it in, or leave the whole box empty")
        yield _Found(f"line {line}", clock in TIME, at, numbers @ LAYOUTS[layout])


def _means_nothing(numbers: Array) -> bool:
    """Detectors write "nothing here" as empty cells, or as a box that is all 0 or all -1."""
    if np.isnan(numbers).all():
        return True
    is_box = len(numbers) == 4
    return is_box and bool((numbers == 0).all() or (numbers == -1).all())


def _json_shapes(path: PathLike) -> Iterator[_Found]:
    for number, (key, entry) in enumerate(_entries(_read_json(path)), 1):
        try:
            yield from _entry_shapes(entry, f"entry {number}", by_time=False, at=float(key))
        except (TypeError, ValueError, RecursionError):
            example = '{"frame": 0, "bbox": [x, y, width, height]}'
            raise L1StabError(f"{path}, entry {number}: this is not a box. Write it as {example}.") from None


def _read_json(path: PathLike) -> Json:
    """One document, or a list of those that the file has one to a line."""
    text = read_text(path)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise L1StabError(f"{path} is not valid JSON: {error}. Correct it.") from None


def _entries(document: Json) -> Iterable[tuple[str | int, Json]]:
    """Pairs of a frame and an entry. The frame is its key or its place in the list; an entry may name another."""
    if isinstance(document, dict):
        is_by_frame = all(key.strip().isdigit() for key in document)
        if not is_by_frame:
            wrapped = [value for key, value in document.items() if plain_name(key) in ENTRIES_KEYS]
            document = wrapped[0] if wrapped else [document]
    if isinstance(document, dict):
        return document.items()
    return enumerate(document if isinstance(document, list) else [document])


def _entry_shapes(entry: Json, where: str, by_time: bool, at: float) -> Iterator[_Found]:
    """Every shape in one entry, which is a shape, a record of one, or a list of either."""
    if isinstance(entry, dict):
        record = {plain_name(key): value for key, value in entry.items()}
        if clock := _clock(record):
            by_time = clock in TIME
            at = _number(record.pop(clock))
        yield from _entry_shapes(_contents(record), where, by_time, at)
    elif isinstance(entry, list) and all(isinstance(part, list | dict | None) for part in entry):
        for part in entry:
            yield from _entry_shapes(part, where, by_time, at)
    elif entry is not None:
        shape = np.array(entry, float)
        if shape.shape not in ((2,), (4,)):  # a point or a box
            raise ValueError
        yield _Found(where, by_time, at, shape)


def _contents(record: dict[str, Json]) -> Json:
    """The shape or shapes of a record without its clock; None if it says that there are none."""
    if layout := _layout(record):
        if record[layout[0]] is None:
            return None
        numbers = np.array([_number(record[name]) for name in layout])
        return list(numbers @ LAYOUTS[layout])
    if record.get("xyxy"):
        return list(np.array(record["xyxy"], float) @ _FROM_BOTH_CORNERS)
    for key in (*BOX_KEYS, *POLYGON_KEYS, *GROUP_KEYS):
        if key in record:
            return record[key]
    if record:
        raise ValueError
    return None


def _number(value: Json) -> float:
    if not isinstance(value, str | int | float):
        raise TypeError
    return float(value)
