"""The project's file, which docs/formats.md describes. It is turned into the fields of `Project`, and back."""

import base64
import json
import math
import os
from dataclasses import fields
from pathlib import Path, PureWindowsPath
from typing import Any

from ...errors import L1StabError, UsageError
from ...records.direction import MAX_STRENGTH
from ...records.settings import Gyro, Settings
from ...system import atomic
from ..guidance.marks import SOUGHT_WORDS, Marks, Moment, Sought, StrengthCurve, TimedBox
from .footage import LOOK_GRID, Footage
from .located import Entry, read_json

FORMAT = "l1stab project"
VERSION = 2
SUFFIX = ".l1stab.json"  # A clip's own project has the clip's name, with this in place of the extension or after it.
DECIMALS = 9  # A share with this many comes back as the same pixel position, to a ten-thousandth at 8K.
FURTHEST_SHARE = 10.0  # A place that is further out than this was written in pixels by mistake.
LATEST_SECONDS = 1e7  # This is the limit of a clip's start and end too.
LINE_CHARACTERS = 110  # A list or an object is written on one line if that is no longer than this.
PAIRS = "size", "offset"  # Each of these settings is a list of two numbers.
_MARKS = "anchor", "keep", "follow", "ignore", "horizons", "locks", "strengths", "gyro"


def read(path: Path) -> dict[str, Any]:
    root = read_json(path)
    head = {name: entry.value for name, entry in root.value} if isinstance(root.value, tuple) else {}
    if head.get("format") != FORMAT:
        raise L1StabError(f'{path} is not an l1stab project, which has "format": "{FORMAT}". Name one that is.')
    if type(head.get("version")) is int and head["version"] > VERSION:
        raise L1StabError(f"{path} has project format {head['version']}, from a newer l1stab. Upgrade to read it.")
    top = root.fields(["format", "version"], ["settings", *_MARKS, "footage"])
    top["version"].number(1, VERSION)

    def listed(name: str) -> list[Entry]:
        return top[name].items() if name in top else []

    marks = Marks(
        keep=[_subject(entry) for entry in listed("keep")],
        follow=_subject(top["follow"]) if "follow" in top else None,
        horizons=tuple(_timed(entry, "line") for entry in listed("horizons")),
        lock_ranges=[_lock(entry) for entry in listed("locks")],
        strengths=_strengths(top["strengths"]) if "strengths" in top else None,
    )
    anchor = _subject(top["anchor"]) if "anchor" in top else None
    if isinstance(anchor, Sought):
        top["anchor"].fail("cannot be found by itself. Give boxes or a file")
    return {
        "settings": _record(Settings, top["settings"]) if "settings" in top else Settings(),
        "marks": marks,
        "anchor": anchor,
        "ignore": tuple(_region(entry) for entry in listed("ignore")),
        "gyro": _record(Gyro, top["gyro"]) if "gyro" in top else None,
        "footage": _footage(top["footage"]) if "footage" in top else None,
    }


def _record(kind: Any, entry: Entry) -> Any:
    """`Settings` or a `Gyro`. Each value is tried alone first, so that a wrong one is named with its own line."""
    declared = {item.name: item.metadata["type"] for item in fields(kind) if item.metadata}
    values: dict[str, Any] = {}
    for name, item in entry.fields((), [*declared, *["file"] * (kind is Gyro)]).items():
        if name == "file":
            values["path"] = _file(item)
            continue
        values[name] = item.value
        if declared[name] in (float, tuple):
            values[name] = item.number() if declared[name] is float else item.numbers(3)
        elif name in PAIRS and isinstance(item.value, list):
            values[name] = item.numbers(2)
        elif isinstance(item.value, list | tuple):
            item.fail("must be one value")
        _made(kind, {name: values[name]}, item)
    return _made(kind, values, entry)


def _made(kind: Any, values: dict[str, Any], entry: Entry) -> Any:
    try:
        return kind(**values)
    except UsageError as error:
        raise L1StabError(f"{entry.path}, line {entry.line}, in {entry.key}: {error}") from None


def _one_of(entry: Entry, *names: str) -> tuple[str, Entry]:
    found = entry.fields((), names)
    if len(found) != 1:
        entry.fail(f"must have one key, which is {' or '.join(names)}")
    return next(iter(found.items()))


def _file(entry: Entry) -> Path:
    name = PureWindowsPath(entry.text())  # It takes either kind of slash.
    if name.anchor:
        entry.fail("must be a path from the project's folder, so that the two can be moved together")
    return Path(os.path.normpath(Path(os.path.realpath(entry.path)).parent.joinpath(*name.parts)))


def _subject(entry: Entry) -> Any:
    if isinstance(entry.value, str):
        if entry.value not in SOUGHT_WORDS:
            entry.fail('must be "subject", "face", "faces", or an object with boxes or a file')
        return Sought(entry.value)
    kind, value = _one_of(entry, "boxes", "file")
    if kind == "file":
        return _file(value)
    return tuple(_timed(item, "box") for item in value.items()) or value.fail("is empty. Give a box")


def _box(entry: Entry) -> tuple[float, ...]:
    box = entry.numbers(4, -FURTHEST_SHARE, FURTHEST_SHARE)
    return box if min(box[2:]) > 0 else entry.fail("must be x, y, width and height, with a positive size")


def _timed(entry: Entry, name: str) -> TimedBox:
    found = entry.fields(["time", name])
    place = _box(found[name]) if name == "box" else found[name].numbers(4, -FURTHEST_SHARE, FURTHEST_SHARE)
    return TimedBox(place, _moment(found["time"]))


def _moment(entry: Entry) -> Moment:
    return Moment(entry.number(-LATEST_SECONDS, LATEST_SECONDS), True)


def _lock(entry: Entry) -> tuple[Moment, Moment]:
    found = entry.fields(["from", "to"])
    first, last = _moment(found["from"]), _moment(found["to"])
    return (first, last) if first <= last else found["to"].fail("must not come before from")


def _region(entry: Entry) -> Any:
    kind, value = _one_of(entry, "box", "polygon", "file")
    if kind != "polygon":
        return _file(value) if kind == "file" else _box(value)
    points = tuple(point.numbers(2, -FURTHEST_SHARE, FURTHEST_SHARE) for point in value.items())
    return points if len(points) >= 3 else value.fail("must have at least three points")


def _strengths(entry: Entry) -> Path | StrengthCurve:
    kind, value = _one_of(entry, "keys", "file")
    if kind == "file":
        return _file(value)
    keys = [item.fields(["time", "strength"]) for item in value.items()] or value.fail("is empty. Give a key")
    pairs = sorted((_moment(key["time"]).value, key["strength"].number(0, MAX_STRENGTH)) for key in keys)
    return StrengthCurve(*zip(*pairs, strict=True))


def _footage(entry: Entry) -> Footage:
    found, looks = entry.fields([item.name for item in fields(Footage)]), []
    for item in found["looks"].items():
        look = item.fields(["time", "look"])
        try:
            cells = base64.b64decode(look["look"].text(), validate=True)
        except ValueError:
            cells = b""
        if len(cells) != math.prod(LOOK_GRID):
            look["look"].fail("is damaged. Remove that line, or save the project again")
        looks.append((_moment(look["time"]).value, cells))
    width, height = map(int, found["size"].numbers(2, 1, 1e6))
    seconds, first, start = (_moment(found[name]).value for name in ("seconds", "first", "start"))
    return Footage((width, height), found["rate"].number(1e-3, 1e5), seconds, first, start, tuple(sorted(looks)))


def write(path: Path, project: Any) -> None:
    """Write a `Project`, with only what differs from the defaults."""
    folder, marks, gyro, footage = os.path.realpath(path.parent), project.marks, project.gyro, project.footage

    def file(name: Any) -> dict[str, str]:
        try:
            place = os.path.join(os.path.realpath(Path(name).parent), Path(name).name)
            return {"file": Path(os.path.relpath(place, folder)).as_posix()}
        except ValueError:
            raise L1StabError(f"{name} is on another drive than {path}. Put the two on one drive.") from None

    def subject(given: Any) -> Any:
        if isinstance(given, tuple):
            return {"boxes": [{"time": at.value, "box": box} for box, at in given]}
        return given.value if isinstance(given, Sought) else given and file(given)

    def region(given: Any) -> dict[str, Any]:
        return file(given) if isinstance(given, Path) else {"polygon" if isinstance(given[0], tuple) else "box": given}

    curve = marks.strengths if isinstance(marks.strengths, StrengthCurve) else None
    keys = curve and [{"time": time, "strength": value} for time, value in zip(curve.times, curve.values, strict=True)]
    looks = footage and [{"time": time, "look": base64.b64encode(look).decode()} for time, look in footage.looks]
    document = {
        "format": FORMAT,
        "version": VERSION,
        "settings": _changed(project.settings),
        "anchor": subject(project.anchor),
        "keep": list(map(subject, marks.keep)),
        "follow": subject(marks.follow),
        "ignore": list(map(region, project.ignore)),
        "horizons": [{"time": at.value, "line": line} for line, at in marks.horizons],
        "locks": [{"from": first.value, "to": last.value} for first, last in marks.lock_ranges],
        "strengths": {"keys": keys} if keys else marks.strengths and file(marks.strengths),
        "gyro": gyro and (file(gyro.path) if gyro.path else {}) | _changed(gyro),
        "footage": footage and vars(footage) | {"looks": looks},
    }
    text = _laid_out({key: value for key, value in document.items() if value not in (None, [])})
    with atomic.writing(path) as unfinished:
        unfinished.write_text(text + "\n", encoding="utf-8", errors="backslashreplace", newline="\n")


def _changed(record: Any) -> dict[str, Any]:
    declared = (item for item in fields(record) if item.metadata)
    return {item.name: getattr(record, item.name) for item in declared if getattr(record, item.name) != item.default}


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON in which each mark has a line of its own, so that a person can read it."""
    if not isinstance(value, dict | list | tuple):
        plain = value.item() if hasattr(value, "item") else value  # A host may have given one of NumPy's numbers.
        return json.dumps(round(plain, DECIMALS) if isinstance(plain, float) else plain, ensure_ascii=False)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    named = (
        [(f'"{key}": ', item) for key, item in value.items()] if isinstance(value, dict) else [("", v) for v in value]
    )
    parts = [name + _laid_out(item, indent + "  ") for name, item in named]
    line = f"{opening}{', '.join(parts)}{closing}"
    if indent and "\n" not in line and (len(line) <= LINE_CHARACTERS or "look" in value):
        return line
    return f"{opening}\n{indent}  " + f",\n{indent}  ".join(parts) + f"\n{indent}{closing}"
