"""Which settings pass from one strip to another, when several are stabilized together or settings are copied."""

from typing import Any

import bpy

from ..jobs import snapshots
from ..stored import properties, record
from ..stored.properties import ANALYSIS, ANIMATABLE, HAS_PERSPECTIVE, PERSPECTIVE, SUBJECT_SETTINGS, TRANSFORM

# These settings suit any footage. The others are marks, which belong to one clip.
SHARED = [name for name in properties.SETTING_NAMES if name not in (*SUBJECT_SETTINGS, *ANALYSIS)]
DEFAULTS = properties.rounded(properties.with_defaults({"output": PERSPECTIVE if HAS_PERSPECTIVE else TRANSFORM}))


def is_tuned(strip: bpy.types.Strip) -> bool:
    """Whether the strip has settings of its own: it is stabilized, or a setting is animated or not the default."""
    own = properties.read(strip)
    return record.KEY in strip or any(own[name] != DEFAULTS[name] for name in SHARED)


def animated(strip: bpy.types.Strip) -> list[str]:
    """The names of the strip's animated settings. Their keys are timed to one clip, as marks are."""
    own = properties.read(strip)
    return [name for name in ANIMATABLE if isinstance(own[name], str)]


def copied(source: bpy.types.Strip, target: bpy.types.Strip) -> dict[str, Any]:
    """The settings that `target` can take from `source`. That leaves out marks, and what either has animated."""
    values, left_out = properties.read(source), {*animated(source), *animated(target)}
    return {name: values[name] for name in SHARED if name not in left_out}


def inherited(source: bpy.types.Strip, target: bpy.types.Strip) -> dict[str, Any]:
    """The settings of a strip that is not tuned, when it is stabilized together with `source`.

    A part of the same footage also takes the mask and the gyro log, unless it has its own.
    """
    settings = properties.read(target) | copied(source, target)
    if snapshots.original_files(source) == snapshots.original_files(target):
        offered = properties.read(source)
        settings |= {name: settings[name] or offered[name] for name in ANALYSIS}
    return settings
