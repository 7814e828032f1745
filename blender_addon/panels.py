"""The Stabilize tab in the sequencer's sidebar."""

import textwrap
from typing import ClassVar

import bpy

from . import keying, operators, pieces, properties, raw_cache, staleness, strips
from .properties import ANALYSIS, ANIMATABLE, IN_PERCENT, PREFIX, RENDERED, SUBJECT
from .strips import Refusal

Line = tuple[str, str]  # a text and its icon
LINE_LENGTH = 32  # characters that the sidebar holds at its usual width


def status(strip: bpy.types.Strip) -> list[Line]:
    """What there is to say about the strip's result."""
    try:
        made = keying.load(strip)
    except Refusal as why:
        return _wrapped(f"Unavailable: {why}", "ERROR")
    if not made:
        return []
    stale = staleness.cause(strip, made)
    removed = max(1 - made.shake_after / made.shake_before, 0) if made.shake_before else 0
    lines = [
        (f"Shake removed: {removed:.0%}", "QUESTION" if stale else "CHECKMARK"),
        (f"Field of view kept: {made.kept:.0%}", "VIEW_CAMERA"),
    ]
    if made.filled:
        lines.append((f"Border filled: {made.filled:.1%}", "FULLSCREEN_ENTER"))
    if stale:
        what = "The render is stale" if made.output == RENDERED else "Keys are stale"
        if obstacle := _obstacle_to_update(strip):
            return [*lines, (what, "ERROR"), (stale.capitalize(), "BLANK1"), *_wrapped(f"But {obstacle}", "BLANK1")]
        return [*lines, (f"{what}; press Update", "ERROR"), (stale.capitalize(), "BLANK1")]
    if staleness.has_spare_keys(strip, made) and not _obstacle_to_update(strip):
        lines += _wrapped("Unused keys swell the file; Update prunes them", "INFO")
    if raw_cache.misleads(strip, made):
        lines += _wrapped("These keys need the raw cache to stay off", "INFO")
    return lines


def _obstacle_to_update(strip: bpy.types.Strip) -> str | None:
    try:
        pieces.check(strip, properties.read(strip))
    except Refusal as why:
        return str(why)
    return None


def _wrapped(text: str, icon: str) -> list[Line]:
    first, *rest = textwrap.wrap(text, LINE_LENGTH)
    return [(first, icon), *((line, "BLANK1") for line in rest)]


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
            layout.row().prop(strip, PREFIX + "output", expand=True)
            unused = properties.unused(strip.l1stab_output)
            shares = [f"{name}_percent" for name in IN_PERCENT if name not in unused]
            self.show(strip, [*shares, *ANIMATABLE])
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
                line = box.row()
                line.active = icon != "QUESTION"  # a figure that no longer holds
                line.label(text=text, icon=icon)


class L1STAB_PT_subject(_Panel):
    bl_label, bl_parent_id = "Subject", "L1STAB_PT_main"
    bl_options: ClassVar = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        if strip := strips.active(context):
            self.layout.use_property_split = True
            self.layout.prop_search(strip, PREFIX + "clip", bpy.data, "movieclips")
            if clip := bpy.data.movieclips.get(strip.l1stab_clip):
                self.layout.prop_search(strip, PREFIX + "track", clip.tracking, "tracks")
            self.show(strip, ("keep", "follow", "anchor"))


class L1STAB_PT_analysis(_Panel):
    bl_label, bl_parent_id = "Analysis", "L1STAB_PT_main"
    bl_options: ClassVar = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        if strip := strips.active(context):
            self.layout.use_property_split = True
            self.layout.prop_search(strip, PREFIX + "ignore", bpy.data, "masks")
            self.show(strip, ("gyro",))


class L1STAB_PT_more(_Panel):
    bl_label, bl_parent_id = "More Settings", "L1STAB_PT_main"
    bl_options: ClassVar = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        if strip := strips.active(context):
            elsewhere = ("output", *IN_PERCENT, *ANIMATABLE, *SUBJECT, *ANALYSIS)
            unused = properties.unused(strip.l1stab_output)
            self.show(strip, [name for name in properties.NAMES if name not in elsewhere + unused])


CLASSES = (L1STAB_PT_main, L1STAB_PT_subject, L1STAB_PT_analysis, L1STAB_PT_more)
