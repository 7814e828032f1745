"""What is remembered on a stabilized strip: JSON in a custom property, which is saved and copied with it."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import bpy

from .strips import Refusal

KEY, VERSION = "l1stab", 1


@dataclass(frozen=True)
class Record:
    settings: dict[str, Any]  # as keyed, including the output
    source: str
    timing: dict[str, Any]
    adapts_rate: bool
    checksum: int  # of the keys as written
    placement: list[float]  # the strip's own transform and filter, to restore
    filter: str
    shake_before: float
    shake_after: float
    kept: float


def load(strip: bpy.types.Strip) -> Record | None:
    if KEY not in strip:
        return None
    try:
        values = json.loads(strip[KEY])
        if values.pop("version") > VERSION:
            raise Refusal("a newer l1stab stabilized it. Upgrade the add-on")
        return Record(**values)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise Refusal(f'its custom property "{KEY}" is damaged. Delete that and the old keys') from None


def store(strip: bpy.types.Strip, record: Record) -> None:
    strip[KEY] = json.dumps({"version": VERSION, **asdict(record)})
