"""Drawing the active strip's boxes and horizons in the sequencer's preview."""

from contextlib import suppress

import bpy
import numpy as np

from ..stored import boxes
from ..timeline import strips
from ..timeline.retiming import Route
from ..timeline.strips import StripError
from . import screen

ROLE_COLOURS = {
    boxes.ANCHOR: (0.3, 0.8, 1.0, 1.0),
    boxes.KEEP: (0.4, 1.0, 0.4, 1.0),
    boxes.FOLLOW: (1.0, 0.9, 0.1, 1.0),
    boxes.IGNORE: (1.0, 0.35, 0.3, 1.0),
    boxes.HORIZON: (1.0, 0.55, 1.0, 1.0),
}
# This colour is drawn under each line, so that the line can be seen on any picture.
SHADOW = (0.0, 0.0, 0.0, 0.7)
LINE_WIDTH_PX = 2  # The line's width and the label's size are both multiplied by the interface's scale.
LABEL_POINTS = 12

dragged: tuple[str, np.ndarray] | None = None  # The role of the box that is being drawn, and its corners in the view.
_handles: list[object] = []


def outlines(strip: bpy.types.Strip) -> list[tuple[str, np.ndarray]]:
    """The role and the view corners of each box on the current frame. A box to ignore is shown on every frame."""
    frame = strip.id_data.frame_current
    if frame not in strips.frames(Route.of(strip).outermost) or not all(screen.footage_size(strip)):
        return []
    drawn = boxes.parse(strip.l1stab_boxes)
    shown = [box for box in drawn if box.role == boxes.IGNORE or screen.frame_of(strip, box) == frame]
    return [(box.role, screen.outline_in_view(strip, box)) for box in shown]


def _draw() -> None:
    context = bpy.context
    shown = [dragged] if dragged else []
    strip = strips.active(context)
    if strip and strip.l1stab_boxes and context.space_data.show_overlays:
        with suppress(StripError):  # The panel reports what is wrong.
            shown += outlines(strip)
    for role, corners in shown:
        _draw_box(context, role, [context.region.view2d.view_to_region(x, y, clip=False) for x, y in corners])


def _draw_box(context: bpy.types.Context, role: str, corners: list[tuple[int, int]]) -> None:
    import blf
    import gpu
    from gpu_extras.batch import batch_for_shader

    scale = context.preferences.system.ui_scale
    shader = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    path = corners if role == boxes.HORIZON else [*corners, corners[0]]
    batch = batch_for_shader(shader, "LINE_STRIP", {"pos": [(x, y, 0) for x, y in path]})
    gpu.state.blend_set("ALPHA")
    shader.bind()
    shader.uniform_float("viewportSize", gpu.state.viewport_get()[2:])
    for colour, width in (SHADOW, 2 * LINE_WIDTH_PX), (ROLE_COLOURS[role], LINE_WIDTH_PX):
        shader.uniform_float("color", colour)
        shader.uniform_float("lineWidth", width * scale)
        batch.draw(shader)
    gpu.state.blend_set("NONE")

    blf.size(0, LABEL_POINTS * scale)
    blf.color(0, *ROLE_COLOURS[role])
    blf.enable(0, blf.SHADOW)
    blf.shadow(0, 6, *SHADOW)  # Level 6 is an outline.
    left, top = min(corners) if role == boxes.HORIZON else (min(x for x, _ in corners), max(y for _, y in corners))
    blf.position(0, left, top + 3 * LINE_WIDTH_PX * scale, 0)
    blf.draw(0, role.title())
    blf.disable(0, blf.SHADOW)


def register() -> None:
    _handles.append(bpy.types.SpaceSequenceEditor.draw_handler_add(_draw, (), "PREVIEW", "POST_PIXEL"))


def unregister() -> None:
    while _handles:
        bpy.types.SpaceSequenceEditor.draw_handler_remove(_handles.pop(), "PREVIEW")
