"""The Stabilize tab in the sequencer's sidebar."""

from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

import bpy

from ..outputs import comparing, perspective_output, rendered_output
from ..stored import boxes, properties, record
from ..stored.properties import (
    ANALYSIS,
    ANIMATABLE,
    FRAMING,
    IN_PERCENT,
    PERSPECTIVE,
    PREFIX,
    SUBJECT_SETTINGS,
    WEIGHT_SETTINGS,
)
from ..timeline import strips
from ..timeline.strips import StripError
from . import operators, screen, status

ROLE_ICONS = {
    boxes.ANCHOR: "PINNED",
    boxes.KEEP: "SELECT_SET",
    boxes.FOLLOW: "TRACKER",
    boxes.IGNORE: "CANCEL",
    boxes.HORIZON: "REMOVE",
}

_SHOWN_ELSEWHERE = (
    "output",
    *IN_PERCENT,
    *ANIMATABLE,
    *FRAMING,
    "faces",
    *SUBJECT_SETTINGS,
    *ANALYSIS,
    *WEIGHT_SETTINGS,
)
MORE_SETTINGS = [name for name in properties.SETTING_NAMES if name not in _SHOWN_ELSEWHERE]


def draw_main_button(layout: bpy.types.UILayout, operator: str) -> bool:
    """Draw the large button, or the progress if a job is running. Returns whether the button was drawn."""
    if job := operators.running:
        layout.progress(factor=job.fraction, text=job.status)
        layout.operator("l1stab.cancel", icon="X")
        return False
    main = layout.row()
    main.scale_y = 1.5
    main.operator(operator, icon="CON_CAMERASOLVER")
    return True


def draw_status(layout: bpy.types.UILayout, lines: list[status.StatusLine]) -> None:
    if not lines:
        return
    box = layout.box().column(align=True)
    for text, icon in lines:
        line = box.row()
        line.active = icon != "QUESTION"  # That icon marks a figure that is out of date, which is greyed out.
        line.label(text=text, icon=icon)


def draw_project_buttons(layout: bpy.types.UILayout, importer: str, exporter: str) -> None:
    row = layout.row(align=True)
    row.operator(importer, icon="IMPORT")
    row.operator(exporter, icon="EXPORT")


def draw_track_choice(layout: bpy.types.UILayout, owner: bpy.types.Strip | bpy.types.Node) -> None:
    layout.use_property_split = True
    layout.prop_search(owner, PREFIX + "clip", bpy.data, "movieclips")
    if clip := bpy.data.movieclips.get(owner.l1stab_clip):
        layout.prop_search(owner, PREFIX + "track", clip.tracking, "tracks")


def main_operator(context: bpy.types.Context) -> str:
    """The id of the main button's operator: Update if all selected strips are stabilized, and otherwise Stabilize."""
    chosen = strips.selected(context)
    return "l1stab.update" if chosen and all(record.KEY in strip for strip in chosen) else "l1stab.stabilize"


class _SidebarPanel(bpy.types.Panel):
    bl_space_type, bl_region_type, bl_category = "SEQUENCE_EDITOR", "UI", screen.TAB

    def show(self, strip: bpy.types.Strip, names: Sequence[str]) -> None:
        column = self.layout.column()
        column.use_property_split = True
        for name in names:
            column.prop(strip, PREFIX + name)


class _StripPanel(_SidebarPanel):
    """A part of the main panel that is shown only while footage is selected."""

    bl_parent_id = "L1STAB_PT_main"
    bl_options: ClassVar = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return strips.active(context) is not None


class L1STAB_PT_main(_SidebarPanel):
    bl_label = "Stabilize"

    def draw(self, context: bpy.types.Context) -> None:
        layout, strip = self.layout, strips.active(context)
        if strip:
            layout.row().prop(strip, PREFIX + "output", expand=True)
            unused = properties.unused(strip.l1stab_output)
            shares = [f"{name}_percent" for name in IN_PERCENT if name not in unused]
            self.show(strip, [*shares, *ANIMATABLE, *FRAMING])
        else:
            layout.label(text="Select a movie strip")
        if not draw_main_button(layout, main_operator(context)):
            return
        row = layout.row(align=True)
        row.operator("l1stab.full_frame")
        row.operator("l1stab.toggle_before", depress=comparing.shows_before(strips.scene_of(context)))
        row.operator("l1stab.remove")
        layout.operator("l1stab.copy_settings", icon="COPYDOWN")
        draw_project_buttons(layout, "l1stab.import_project", "l1stab.export_project")
        draw_status(layout, status.lines_about(strip) if strip else [])


class L1STAB_PT_subject(_StripPanel):
    bl_label = "Subject"
    bl_options: ClassVar = set()

    def draw(self, context: bpy.types.Context) -> None:
        strip = strips.active(context)
        assert strip
        buttons = self.layout.grid_flow(row_major=True, columns=2, even_columns=True, align=True)
        for role, icon in ROLE_ICONS.items():
            buttons.operator("l1stab.draw_box", text=role.title(), icon=icon).role = role
        column = self.layout.column(align=True)
        with suppress(StripError):  # The main panel reports what is wrong.
            for index, box in enumerate(boxes.parse(strip.l1stab_boxes)):
                row = column.row(align=True)
                text = f"{boxes.label(box)}, frame {screen.frame_of(strip, box)}"
                row.operator("l1stab.go_to_box", text=text, icon=ROLE_ICONS[box.role], emboss=False).index = index
                row.operator("l1stab.delete_box", text="", icon="X", emboss=False).index = index
        self.show(strip, ("faces",))


class L1STAB_PT_track(_StripPanel):
    bl_label, bl_parent_id = "From a Motion Track", "L1STAB_PT_subject"

    def draw(self, context: bpy.types.Context) -> None:
        strip = strips.active(context)
        assert strip
        draw_track_choice(self.layout, strip)
        self.show(strip, ("keep", "follow", "anchor"))


class L1STAB_PT_analysis(_StripPanel):
    bl_label = "Analysis"

    def draw(self, context: bpy.types.Context) -> None:
        strip = strips.active(context)
        assert strip
        self.layout.use_property_split = True
        self.layout.prop_search(strip, PREFIX + "ignore", bpy.data, "masks")
        self.show(strip, ("gyro",))
        if clip := rendered_output.clip_of_original(strip, record.readable(strip)):
            self.layout.prop(clip, "filepath", text="Original")


class L1STAB_PT_more(_StripPanel):
    bl_label = "More Settings"

    def draw(self, context: bpy.types.Context) -> None:
        strip = strips.active(context)
        assert strip
        unused = properties.unused(strip.l1stab_output)
        self.show(strip, [name for name in MORE_SETTINGS if name not in unused])
        if strip.l1stab_output == PERSPECTIVE:
            self.layout.use_property_split = True
            self.layout.prop(strip.id_data.render, "compositor_device", text="Compositor")


class L1STAB_PT_weights(_StripPanel):
    bl_label = "Weights"

    def draw(self, context: bpy.types.Context) -> None:
        self.show(strips.active(context), WEIGHT_SETTINGS)


class L1STAB_PT_scene(_SidebarPanel):
    bl_label = "Stabilized Strips"

    def draw(self, context: bpy.types.Context) -> None:
        scene, column = strips.scene_of(context), self.layout.column(align=True)
        for strip in record.stabilized(scene):
            row = column.row()
            row.alignment, row.alert = "LEFT", status.problem(strip) is not None
            icon = "ERROR" if row.alert else "CHECKMARK"
            row.operator("l1stab.select", text=strip.name, icon=icon, emboss=False, translate=False).name = strip.name
        self.layout.operator("l1stab.update_all", icon="FILE_REFRESH")
        self.layout.operator("l1stab.delete_unused_renders", icon="TRASH")
        if perspective_output.needs_gpu(scene):
            for text, icon in status.wrapped("To render without a GPU, set More Settings > Compositor to CPU", "INFO"):
                column.label(text=text, icon=icon)


class L1STAB_OT_select(bpy.types.Operator):
    """Select this strip, or the meta that holds it, and move the playhead to it"""

    bl_idname, bl_label = "l1stab.select", "Select Strip"
    bl_options: ClassVar = {"UNDO", "INTERNAL"}
    __annotations__ = {"name": bpy.props.StringProperty()}

    def execute(self, context: bpy.types.Context) -> set[str]:
        scene = strips.scene_of(context)
        editor = scene.sequence_editor
        strip = editor.strips_all.get(self.properties.name) if editor else None
        if strip is None:
            return {"CANCELLED"}
        while strip.parent_meta() and strip.parent_meta() not in list(editor.meta_stack):
            strip = strip.parent_meta()
        for other in editor.strips_all:
            other.select = other == strip
        editor.active_strip = strip
        if scene.frame_current not in strips.frames(strip):
            scene.frame_set(strips.frames(strip).start)
        return {"FINISHED"}
