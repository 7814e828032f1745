"""The Stabilize tab in the compositor's sidebar."""

from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

import bpy

from ..compositor import snapshots
from ..stored import boxes
from ..stored.properties import ANIMATABLE, FRAMING, HAS_PERSPECTIVE, PREFIX, WEIGHT_SETTINGS
from ..timeline.strips import StripError
from . import panels, screen, status
from .node_operators import active_chain


class _NodePanel(bpy.types.Panel):
    bl_space_type, bl_region_type, bl_category = "NODE_EDITOR", "UI", screen.TAB

    def show(self, node: bpy.types.Node, names: Sequence[str]) -> None:
        """Show those of these settings that the node uses."""
        column, unused = self.layout.column(), snapshots.unused(node.l1stab_restore)
        column.use_property_split = True
        for name in names:
            if name.removesuffix("_percent") not in unused:
                column.prop(node, PREFIX + name)


class L1STAB_PT_node(_NodePanel):
    bl_label = "Stabilize"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return bool(context.space_data.tree_type == "CompositorNodeTree")

    def draw(self, context: bpy.types.Context) -> None:
        layout, chain = self.layout, active_chain(context)
        if chain.source:
            self.show(chain.source, ["restore", "reference", "crop_percent", *ANIMATABLE, *FRAMING])
        else:
            layout.label(text="Select a Movie Clip or Image node")
        if panels.draw_main_button(layout, "l1stab.update_node" if chain.steady else "l1stab.stabilize_node"):
            layout.operator("l1stab.remove_node")
            panels.draw_project_buttons(layout, "l1stab.import_node_project", "l1stab.export_node_project")
            lines = status.lines_about_chain(chain, context.scene)
            if chain.source and not HAS_PERSPECTIVE:
                lines += status.wrapped("This is a corner pin. Dewobbling needs Blender 5.2", "INFO")
            panels.draw_status(layout, lines)


class _NodeSubPanel(_NodePanel):
    bl_parent_id = "L1STAB_PT_node"
    bl_options: ClassVar = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return active_chain(context).source is not None


class L1STAB_PT_node_subject(_NodeSubPanel):
    bl_label = "Subject"

    def draw(self, context: bpy.types.Context) -> None:
        node = active_chain(context).source
        assert node
        column = self.layout.column(align=True)
        with suppress(StripError):  # Stabilize reports what is wrong.
            for index, box in enumerate(boxes.parse(node.l1stab_boxes)):
                row = column.row(align=True)
                row.label(text=f"{boxes.label(box)}, clip frame {box.position + 1}", icon=panels.ROLE_ICONS[box.role])
                row.operator("l1stab.delete_node_box", text="", icon="X", emboss=False).index = index
        self.show(node, ["faces"])
        panels.draw_track_choice(self.layout, node)
        self.show(node, ["keep", "follow", "anchor"])


class L1STAB_PT_node_more(_NodeSubPanel):
    bl_label = "More Settings"

    def draw(self, context: bpy.types.Context) -> None:
        node = active_chain(context).source
        self.layout.use_property_split = True
        self.layout.prop_search(node, PREFIX + "ignore", bpy.data, "masks")
        self.show(node, ["gyro", *panels.MORE_SETTINGS, *WEIGHT_SETTINGS])
