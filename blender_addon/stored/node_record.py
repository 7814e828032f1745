"""The record of a stabilized compositor node. It is JSON in a custom property of the group that steadies it."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import bpy

from ..timeline.strips import StripError

KEY = "l1stab_steady"
RESTORE_KEY = "l1stab_restore"  # This property marks a group that restores the motion, and holds its keys' checksum.
VERSION = 1


@dataclass(frozen=True, kw_only=True)
class NodeRecord:
    """What was applied to a node. docs/formats.md describes each field."""

    settings: dict[str, Any]
    source: str
    timing: dict[str, Any]
    span: list[int] | None
    first_key: int
    checksum: int
    shake_before: float
    shake_after: float
    kept: float


def load(group: bpy.types.NodeTree) -> NodeRecord:
    """The group's record. Raises `StripError` if it is damaged or too new."""
    try:
        values = json.loads(group[KEY])
        if values.pop("version") > VERSION:
            raise StripError("a newer l1stab stabilized it. Upgrade the add-on")
        return NodeRecord(**values)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise StripError(
            f'the custom property "{KEY}" of its group is damaged. Press Remove, and start again'
        ) from None


def store(group: bpy.types.NodeTree, record: NodeRecord) -> None:
    group[KEY] = json.dumps({"version": VERSION, **asdict(record)})
