"""Blender's cache of source frames, which can hand a key the wrong picture.

From 5.0, a frame between two source frames is decoded from the nearer one but cached under the earlier one. Which of
them shows then depends on what was played before, so no keys can be right while that cache is on. Under a speed
effect or a retimed meta, 4.5 does the like.
"""

import bpy

from ..stored import record
from ..stored.properties import RENDERED
from ..stored.record import Record
from ..timeline import strips
from ..timeline.retiming import Route

TURNED_OFF = "l1stab_turned_off_raw_cache"  # a custom property of the scene, while the user's setting is "on"


def misleads(strip: bpy.types.Strip, made: Record) -> bool:
    if made.output == RENDERED:
        return False
    if bpy.app.version < (5, 0):
        return bool(made.retiming) and Route.of(strip).outermost != strip
    return bool(made.retiming) or strips.timing(strip, bool(made.adapts_rate)).rounds_up


def settle(scene: bpy.types.Scene) -> bool:
    """Turn the cache off while any strip's keys need that, and on again after. Returns whether it went off now."""
    editor = scene.sequence_editor
    needed = any(misleads(strip, made) for strip in editor.strips_all if (made := record.readable(strip)))
    if needed and editor.use_cache_raw:
        editor.use_cache_raw, scene[TURNED_OFF] = False, True
        return True
    if not needed and TURNED_OFF in scene:
        editor.use_cache_raw = True
        del scene[TURNED_OFF]
    return False
