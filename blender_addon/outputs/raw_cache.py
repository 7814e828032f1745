"""Working around Blender's cache of source frames, which can pair a key with the wrong picture.

From Blender 5.0, a time between two source frames is decoded from the nearer frame, but cached under the earlier one.
Which of the two is shown then depends on what was played before, so no keys can be right while that cache is on.
Blender 4.5 has a similar fault under a speed effect or a retimed meta strip.
"""

import bpy

from ..stored import record
from ..stored.properties import RENDERED
from ..stored.record import StripRecord
from ..timeline import strips
from ..timeline.retiming import Route

# The scene has this custom property while the add-on keeps off a cache that the user had turned on.
TURNED_OFF_KEY = "l1stab_turned_off_raw_cache"


def shows_wrong_frames(strip: bpy.types.Strip, strip_record: StripRecord) -> bool:
    """Whether the cache, if it were on, could show frames of this strip that do not match its keys."""
    if strip_record.output == RENDERED:
        return False
    if bpy.app.version < (5, 0):
        return bool(strip_record.retiming) and Route.of(strip).outermost != strip
    return bool(strip_record.retiming) or strips.timing(strip, bool(strip_record.adapts_rate)).rounds_up


def update(scene: bpy.types.Scene) -> bool:
    """Turn the cache off while any strip's keys need that, and back on afterwards.

    Returns whether this call turned it off.
    """
    editor = scene.sequence_editor
    needed = any(
        shows_wrong_frames(strip, strip_record)
        for strip in editor.strips_all
        if (strip_record := record.readable(strip))
    )
    if needed and editor.use_cache_raw:
        editor.use_cache_raw, scene[TURNED_OFF_KEY] = False, True
        return True
    if not needed and TURNED_OFF_KEY in scene:
        editor.use_cache_raw = True
        del scene[TURNED_OFF_KEY]
    return False
