"""What the add-on keeps in custom properties: the records of strips and nodes, and the scene's references.

A record is JSON in a property of its strip or its node group, so it is saved and copied with that.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import bpy

from ..timeline import strips
from ..timeline.strips import StripError

KEY = "l1stab"
STRIP_VERSION = 5
# A strip has this property while Before is on. For the Rendered output, it holds the path of the render.
BEFORE = "l1stab_before"

NODE_KEY = "l1stab_steady"
RESTORE_KEY = "l1stab_restore"  # This property marks a group that restores the motion, and holds its keys' checksum.
NODE_VERSION = 3
_JSON_ERRORS = (ValueError, TypeError, KeyError, AttributeError)

REFERENCES_KEY = "l1stab_references"
CLIP, MASK = "clip", "ignore"  # These two roles are also the names of the settings that name the data.
ORIGINAL_CLIP = "original"  # This is the role of a movie clip that holds the path of a render's footage.

# The key is a role and a name. The name is the one that strips use for the data, or else the render's.
References = dict[tuple[str, str], bpy.types.ID]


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
    with suppress(*_JSON_ERRORS):
        values = _values(strip[KEY], STRIP_VERSION)
        if "output" not in values["settings"]:
            raise ValueError
        return StripRecord(**values)
    raise StripError(f'its custom property "{KEY}" is damaged. Delete that and the old keys')


def readable(strip: bpy.types.Strip) -> StripRecord | None:
    """The strip's record, or None if it has none or the record cannot be read."""
    try:
        return load(strip)
    except StripError:
        return None


def store(strip: bpy.types.Strip, record: StripRecord) -> None:
    strip[KEY] = json.dumps({"version": STRIP_VERSION, **asdict(record)})


def stabilized(scene: bpy.types.Scene) -> list[bpy.types.Strip]:
    """Every strip of the scene that has a record, in the order of the timeline."""
    everything = scene.sequence_editor.strips_all if scene.sequence_editor else ()
    found = [strip for strip in everything if KEY in strip and strips.is_footage(strip)]
    return sorted(found, key=lambda strip: strips.frames(strip).start)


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


def load_node(group: bpy.types.NodeTree) -> NodeRecord:
    """The group's record. Raises `StripError` if it is damaged or too new."""
    with suppress(*_JSON_ERRORS):
        return NodeRecord(**_values(group[NODE_KEY], NODE_VERSION))
    raise StripError(f'the custom property "{NODE_KEY}" of its group is damaged. Press Remove, and start again')


def store_node(group: bpy.types.NodeTree, record: NodeRecord) -> None:
    group[NODE_KEY] = json.dumps({"version": NODE_VERSION, **asdict(record)})


def _values(text: str, newest_version: int) -> dict[str, Any]:
    values = json.loads(text)
    if values.pop("version") > newest_version:
        raise StripError("a newer l1stab stabilized it. Upgrade the add-on")
    return values


def references(scene: bpy.types.Scene) -> References:
    """The movie clips and masks that the scene holds for its strips.

    A strip refers to its movie clip and its mask by name. Blender does not count a name as a user of the data, so it
    would drop them on saving. The references are kept on the scene, because Blender does not count the references of a
    strip that it splits.
    """
    return {
        (entry["role"], entry["name"]): entry["data"] for entry in scene.get(REFERENCES_KEY, ()) if entry.get("data")
    }


def hold(scene: bpy.types.Scene, wanted: References) -> None:
    """Replace the scene's references."""
    if REFERENCES_KEY in scene:
        del scene[REFERENCES_KEY]
    if wanted:
        scene[REFERENCES_KEY] = [{"role": role, "name": name, "data": data} for (role, name), data in wanted.items()]
