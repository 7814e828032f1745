"""The regions of the sequencer and the node editor on the screen."""

import bpy

TAB = "Stabilize"  # This is the name of our tab in the sidebar.
EDITORS = ("SEQUENCE_EDITOR", "NODE_EDITOR")


def of_kind(screen: bpy.types.Screen, kind: str) -> list[bpy.types.Region]:
    """Those editors' visible regions of this kind. A hidden region is one pixel wide."""
    areas = (area for area in screen.areas if area.type in EDITORS)
    return [region for area in areas for region in area.regions if region.type == kind and region.width > 1]


def under_pointer(context: bpy.types.Context, event: bpy.types.Event, kind: str) -> bpy.types.Region | None:
    for region in of_kind(context.screen, kind):
        if 0 <= event.mouse_x - region.x < region.width and 0 <= event.mouse_y - region.y < region.height:
            return region
    return None


def redraw(context: bpy.types.Context) -> None:
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            if area.type in EDITORS:
                area.tag_redraw()
