"""The Stabilize tab in the sequencer's sidebar."""

import textwrap
from typing import ClassVar

import bpy

from . import keying, operators, properties, record, strips
from .properties import PREFIX

EVERYDAY = ("crop", "strength", "lock")


def status(strip: bpy.types.Strip) -> list[tuple[str, str]]:
    """Lines of text about the strip's result, each with its icon."""
    try:
        old = record.load(strip)
    except strips.Refusal as why:
        return [(line, "ERROR") for line in textwrap.wrap(f"Unavailable: {why}", 32)]
    if not old:
        return []
    removed = max(1 - old.shake_after / old.shake_before, 0) if old.shake_before else 0
    lines = [(f"Shake removed: {removed:.0%}", "CHECKMARK"), (f"Field of view kept: {old.kept:.0%}", "VIEW_CAMERA")]
    if stale := keying.staleness(strip, old):
        lines += [("Keys are stale; press Update", "ERROR"), (stale.capitalize(), "BLANK1")]
    return lines


class _Panel(bpy.types.Panel):
    bl_space_type, bl_region_type, bl_category = "SEQUENCE_EDITOR", "UI", "Stabilize"

    def show(self, strip: bpy.types.Strip, names: list[str] | tuple[str, ...]) -> None:
        column = self.layout.column()
        column.use_property_split = True
        for name in names:
            column.prop(strip, PREFIX + name)


class L1STAB_PT_main(_Panel):
    bl_label = "Stabilize"

    def draw(self, context: bpy.types.Context) -> None:
        layout, strip = self.layout, strips.active(context)
        if strip:
            self.show(strip, EVERYDAY)
        else:
            layout.label(text="Select a movie strip")
        if job := operators.running:
            layout.progress(factor=job.fraction, text=job.status)
            layout.label(text="Esc cancels")
            return
        layout.operator("l1stab.stabilize", icon="CON_CAMERASOLVER")
        row = layout.row(align=True)
        row.operator("l1stab.update", icon="FILE_REFRESH")
        row.operator("l1stab.remove", icon="X")
        if strip and (lines := status(strip)):
            box = layout.box().column(align=True)
            for text, icon in lines:
                box.label(text=text, icon=icon)


class L1STAB_PT_subject(_Panel):
    bl_label, bl_parent_id = "Subject", "L1STAB_PT_main"
    bl_options: ClassVar = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        if strip := strips.active(context):
            self.layout.use_property_split = True
            self.layout.prop_search(strip, PREFIX + "clip", bpy.data, "movieclips")
            if clip := bpy.data.movieclips.get(strip.l1stab_clip):
                self.layout.prop_search(strip, PREFIX + "track", clip.tracking, "tracks")
            self.show(strip, ("keep", "follow"))


class L1STAB_PT_more(_Panel):
    bl_label, bl_parent_id = "More Settings", "L1STAB_PT_main"
    bl_options: ClassVar = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        if strip := strips.active(context):
            self.show(strip, [name for name in properties.NAMES if name not in EVERYDAY + properties.SUBJECT])


CLASSES = (L1STAB_PT_main, L1STAB_PT_subject, L1STAB_PT_more)
