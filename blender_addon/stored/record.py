"""The record of a stabilized strip. It is JSON in a custom property, so it is saved and copied with the strip."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import bpy

from ..timeline import strips
from ..timeline.strips import StripError

KEY = "l1stab"
VERSION = 3
# A strip has this property while Before is on. For the Rendered output, it holds the path of the render.
BEFORE = "l1stab_before"


@dataclass(frozen=True, kw_only=True)
class StripRecord:
    """What was applied to a strip. docs/formats.md describes each field. Version 1 lacks those that have a default."""

    settings: dict[str, Any]
    source: str
    timing: dict[str, Any]
    adapts_rate: bool | None
    checksum: int
    placement: list[float]
    filter: str | None
    shake_before: float
    shake_after: float
    kept: float
    retiming: str = ""
    span: list[float] | None = None
    framing: dict[str, list[float]] | None = None
    rendered: dict[str, Any] | None = None
    filled: float = 0.0
    deinterlaces: bool = False
    corrections: dict[str, list[list[float]]] = field(default_factory=dict)
    size: list[int] | None = None

    @property
    def output(self) -> str:
        return str(self.settings["output"])


def load(strip: bpy.types.Strip) -> StripRecord | None:
    """The strip's record, or None if it has none. Raises `StripError` if the record is damaged or too new."""
    if KEY not in strip:
        return None
    try:
        values = json.loads(strip[KEY])
        if values.pop("version") > VERSION:
            raise StripError("a newer l1stab stabilized it. Upgrade the add-on")
        if "output" not in values["settings"]:
            raise ValueError
        return StripRecord(**values)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise StripError(f'its custom property "{KEY}" is damaged. Delete that and the old keys') from None


def readable(strip: bpy.types.Strip) -> StripRecord | None:
    """The strip's record, or None if it has none or the record cannot be read."""
    try:
        return load(strip)
    except StripError:
        return None


def store(strip: bpy.types.Strip, record: StripRecord) -> None:
    strip[KEY] = json.dumps({"version": VERSION, **asdict(record)})


def stabilized(scene: bpy.types.Scene) -> list[bpy.types.Strip]:
    """Every strip of the scene that has a record, in the order of the timeline."""
    everything = scene.sequence_editor.strips_all if scene.sequence_editor else ()
    found = [strip for strip in everything if KEY in strip and strips.is_footage(strip)]
    return sorted(found, key=lambda strip: strips.frames(strip).start)
