"""The Before button, which shows the footage as it was shot, for comparing, drawing boxes and trimming.

Before is turned off ahead of every render, save and run, so it never affects a file.
"""

from typing import ClassVar

import bpy

from ..stored import record
from ..stored.properties import RENDERED, TRANSFORM
from ..stored.record import BEFORE, StripRecord
from ..timeline import curves, strips
from . import perspective_output, rendered_output, transform_edits, transform_output
from .keymath import Placement


def shows_before(scene: bpy.types.Scene) -> bool:
    return any(BEFORE in strip for strip in record.stabilized(scene))


def show_before(scene: bpy.types.Scene) -> None:
    for strip in record.stabilized(scene):
        transform_edits.absorb(strip)
        strip_record = record.readable(strip)
        if not strip_record or BEFORE in strip:
            continue
        render = strips.footage_path(strip) if rendered_output.shows_render(strip, strip_record) else ""
        strip[BEFORE] = render
        if render:
            rendered_output.restore(strip, strip_record)
        _mute_keys(strip, strip_record, True)
        if strip_record.output == TRANSFORM:
            transform_output.put(strip, Placement(*strip_record.placement))
        strip.invalidate_cache("RAW")


def show_after(scene: bpy.types.Scene) -> None:
    for strip in [strip for strip in record.stabilized(scene) if BEFORE in strip]:
        if strip_record := record.readable(strip):
            # If the user has pointed the strip at other footage meanwhile, the strip keeps that footage.
            if strip[BEFORE] and strips.footage_path(strip) == rendered_output.original(strip, strip_record):
                rendered_output.resume(strip, strip_record, strip[BEFORE])
            _mute_keys(strip, strip_record, False)
            transform_edits.resume(strip, strip_record)
        del strip[BEFORE]
        strip.invalidate_cache("RAW")


def _mute_keys(strip: bpy.types.Strip, strip_record: StripRecord, is_muted: bool) -> None:
    if strip_record.output == TRANSFORM:
        for curve in filter(
            None, (curves.find(strip.id_data, channel) for channel in transform_output.channels(strip))
        ):
            curve.mute = is_muted
    elif strip_record.output != RENDERED and (modifier := perspective_output.find(strip)):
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
