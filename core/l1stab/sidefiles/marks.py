"""Per-frame boxes and strengths, from CSV or JSON."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import L1StabError, UsageError, warn
from ..hints import Array, PathLike
from ..records.direction import Subject, outline
from ..records.motion import Motion
from .tables import Table, plain_name, read_text

FRAME = ("frame", "frameid", "frameindex", "frameidx", "framenumber", "frameno", "framenum", "imageid")
TIME = ("time", "t", "seconds", "timestamp", "times")
SIZES = [("w", "h"), ("width", "height")]
# Each layout's columns, and the matrix from them to x, y, width and height.
_SAME, _FAR, _MIDDLE = np.eye(4), np.eye(4) - np.eye(4, k=2), np.eye(4) - np.eye(4, k=-2) / 2
LAYOUTS: dict[tuple[str, ...], Array] = {
    **{(*corner, *size): _SAME for corner in [("x", "y"), ("left", "top")] for size in SIZES},
    ("bbleft", "bbtop", "bbwidth", "bbheight"): _SAME,
    **dict.fromkeys(
        [
            ("x1", "y1", "x2", "y2"),
            ("x0", "y0", "x1", "y1"),
            ("xmin", "ymin", "xmax", "ymax"),
            ("left", "top", "right", "bottom"),
        ],
        _FAR,
    ),
    **{
        (*centre, *size): _MIDDLE
        for centre in [("cx", "cy"), ("xcenter", "ycenter"), ("centerx", "centery")]
        for size in SIZES
    },
    ("x", "y"): np.eye(2),
}
BOX_KEYS, POLYGON_KEYS = ("bbox", "box", "rect", "xywh"), ("polygon", "points", "point")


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
    scale = size if max(np.abs(shape).max() for *_, shape in found) <= 1 else (1, 1)
    outlines = []
    for where, by_time, at, shape in found:
        if by_time != found[0][1] or not np.isfinite(at) or (not by_time and at != round(at)):
            raise L1StabError(f"{path}, {where}: {at:g} is not a frame number or a time like the others. Correct it.")
        try:
            outlines.append(outline(shape * np.resize(scale, shape.shape)))
        except UsageError:
            raise L1StabError(
                f"{path}, {where}: the box has no positive size, or lacks a number. Correct it."
            ) from None
    return Marks(np.array([at for _, _, at, _ in found]), outlines, found[0][1])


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
    subject = Subject.from_shapes({frame: _hull(np.vstack(parts)) for frame, parts in shapes.items()}, motion)
    if not (np.abs(subject.points / motion.size - 0.5) < 0.5).all(axis=2).any():
        raise L1StabError(f"{path} has no box in the {motion.size[0]}x{motion.size[1]} picture. Scale them to it.")
    return subject


def _hull(points: Array) -> Array:
    """At most 16 points: those furthest out in as many directions."""
    angles = (np.arange(16) + 0.01) * np.pi / 8
    return points if len(points) <= 4 else points[(points @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)]


def read_strengths(path: PathLike, motion: Motion) -> Array:
    """(n,) from rows of a frame or a time and a strength, with straight lines between them."""
    table = Table.read(path, lambda names: "strength" in names and bool(_clock(names)), "frame,strength")
    clock = _clock(table.names) or ""
    values, lines = table.numbers([table.names.index(clock), table.names.index("strength")])
    wrong = np.isnan(values).any(axis=1) | (np.abs(values[:, 1] - 5) > 5)
    if wrong.any():
        raise table.error(lines[wrong][0], f"give a {clock} and a strength from 0 to 10")
    at, strength = values[values[:, 0].argsort(kind="stable")].T
    return np.interp(motion.times if clock in TIME else np.arange(len(motion)), at, strength)


def _clock(names: Any) -> str | None:
    return next((name for name in FRAME + TIME if name in names), None)


def _layout(names: Any) -> tuple[str, ...] | None:
    """A lone x and y are a point, unless half a size is there too."""
    broken = any(name in names for size in SIZES for name in size)
    return next(
        (columns for columns in LAYOUTS if set(columns) <= set(names) and not (len(columns) == 2 and broken)), None
    )


def _csv_shapes(path: PathLike) -> Iterator[tuple[str, bool, float, Array]]:
    table = Table.read(path, lambda names: bool(_clock(names) and _layout(names)), "frame,x,y,w,h")
    clock, layout = _clock(table.names) or "", _layout(table.names) or ()
    for row, line in zip(*table.numbers([table.names.index(name) for name in (clock, *layout)]), strict=True):
        if np.isnan(row[1:]).all() or (len(layout) == 4 and row[1] in (0, -1) and (row[1:] == row[1]).all()):
            continue  # how detectors write "nothing here"
        if np.isnan(row).any():
            raise table.error(line, "a value is missing. Fill it in, or leave the whole box empty")
        yield f"line {line}", clock in TIME, row[0], row[1:] @ LAYOUTS[layout]


def _json_shapes(path: PathLike) -> Iterator[tuple[str, bool, float, Array]]:
    text = read_text(path)
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise L1StabError(f"{path} is not valid JSON: {error}. Correct it.") from None
    if isinstance(document, dict) and not all(key.strip().isdigit() for key in document):
        document = next(
            (document[key] for key in document if plain_name(key) in ("frames", "boxes", "detections", "annotations")),
            [document],
        )
    entries = (
        document.items()
        if isinstance(document, dict)
        else enumerate(document if isinstance(document, list) else [document])
    )
    for number, (key, entry) in enumerate(entries, 1):
        try:
            for by_time, at, shape in _entry_shapes(entry, False, float(key)):
                yield f"entry {number}", by_time, at, shape
        except (TypeError, ValueError, RecursionError):
            example = '{"frame": 0, "bbox": [x, y, width, height]}'
            raise L1StabError(f"{path}, entry {number}: this is not a box. Write it as {example}.") from None


def _entry_shapes(entry: Any, by_time: bool, at: float) -> Iterator[tuple[bool, float, Array]]:
    """Every shape in one entry, which is a shape, a record of one, or a list of either."""
    if isinstance(entry, dict):
        record = {plain_name(key): value for key, value in entry.items()}
        if clock := _clock(record):
            by_time, at = clock in TIME, float(record.pop(clock))
        inner = [record[key] for key in (*BOX_KEYS, *POLYGON_KEYS, "boxes", "detections", "objects") if key in record]
        if layout := _layout(record):
            inner = (
                []
                if record[layout[0]] is None
                else [list(np.array([float(record[n]) for n in layout]) @ LAYOUTS[layout])]
            )
        elif record.get("xyxy"):
            inner = [list(np.array(record["xyxy"], float) @ _FAR)]
        elif record and not inner:
            raise ValueError
        yield from _entry_shapes(inner[0] if inner else None, by_time, at)
    elif isinstance(entry, list) and all(isinstance(part, list | dict | None) for part in entry):
        for part in entry:
            yield from _entry_shapes(part, by_time, at)
    elif entry is not None:
        if (shape := np.array(entry, float)).shape not in ((2,), (4,)):
            raise ValueError
        yield by_time, at, shape
