"""Before: showing the footage as it was shot, to compare with, to draw on, or to trim to.

It ends before a render, a save and any run, so it never reaches a file.
"""

from typing import ClassVar

import bpy

from ..stored import record
from ..stored.properties import RENDERED, TRANSFORM
from ..stored.record import BEFORE, Record
from ..timeline import curves, strips
from . import perspective_output, rendered_output, transform_edits, transform_output
from .keymath import Placement


def shows_before(scene: bpy.types.Scene) -> bool:
    return any(BEFORE in strip for strip in record.stabilized(scene))


def show_before(scene: bpy.types.Scene) -> None:
    for strip in record.stabilized(scene):
        transform_edits.take_up(strip)
        made = record.readable(strip)
        if not made or BEFORE in strip:
            continue
        render = strips.footage_path(strip) if rendered_output.shows_render(strip, made) else ""
        strip[BEFORE] = render
        if render:
            rendered_output.point(strip, rendered_output.original(strip, made))
        _mute_keys(strip, made, True)
        if made.output == TRANSFORM:
            transform_output.put(strip, Placement(*made.placement))
        strip.invalidate_cache("RAW")


def show_after(scene: bpy.types.Scene) -> None:
    for strip in [strip for strip in record.stabilized(scene) if BEFORE in strip]:
        if made := record.readable(strip):
            # A strip that the user has pointed at other footage meanwhile stays so.
            if strip[BEFORE] and strips.footage_path(strip) == rendered_output.original(strip, made):
                rendered_output.point(strip, strip[BEFORE])
            _mute_keys(strip, made, False)
            transform_edits.resume(strip, made)
        del strip[BEFORE]
        strip.invalidate_cache("RAW")


def _mute_keys(strip: bpy.types.Strip, made: Record, is_muted: bool) -> None:
    if made.output == TRANSFORM:
        for curve in filter(
            None, (curves.find(strip.id_data, channel) for channel in transform_output.channels(strip))
        ):
            curve.mute = is_muted
    elif made.output != RENDERED and (modifier := perspective_output.find(strip)):
        modifier.show_preview = not is_muted


class L1STAB_OT_toggle_before(bpy.types.Operator):
    """Show all stabilized strips as they were shot, or stabilized again. Saving and rendering turn this off"""

    bl_idname, bl_label = "l1stab.toggle_before", "Before"
    bl_options: ClassVar = {"UNDO"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        cls.poll_message_set("No strip of this scene is stabilized")
        return bool(record.stabilized(strips.scene_of(context))) and not bpy.app.is_job_running("RENDER")

    def execute(self, context: bpy.types.Context) -> set[str]:
        scene = strips.scene_of(context)
        (show_after if shows_before(scene) else show_before)(scene)
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
        return {"FINISHED"}


CLASSES = (L1STAB_OT_toggle_before,)
