"""The operators that draw a box or a horizon in the preview, go to one, and delete one."""

from typing import ClassVar

import bpy
import numpy as np

from ..jobs import frame_probe, snapshots
from ..outputs import comparing, holding
from ..stored import boxes, properties
from ..stored.boxes import DrawnBox
from ..timeline import strips
from ..timeline.strips import StripError
from . import overlay, screen

# A box with a shorter side, in the footage's pixels, is only a click and holds nothing to track.
LEAST_DRAWN_SIDE_PX = 4
NAVIGATION_EVENTS = {"MIDDLEMOUSE", "WHEELUPMOUSE", "WHEELDOWNMOUSE", "TRACKPADPAN", "TRACKPADZOOM"}


class _BoxOperator(bpy.types.Operator):
    bl_options: ClassVar = {"UNDO"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        cls.poll_message_set("Select a movie or image sequence strip")
        return strips.active(context) is not None

    def change(self, context: bpy.types.Context, strip: bpy.types.Strip) -> None:
        raise NotImplementedError

    def execute(self, context: bpy.types.Context) -> set[str]:
        strip = strips.active(context)
        assert strip
        try:
            self.change(context, strip)
        except StripError as error:
            self.report({"ERROR"}, f'"{strip.name}" is unchanged: {error}')
            return {"CANCELLED"}
        screen.redraw(context)
        return {"FINISHED"}


class L1STAB_OT_draw_box(_BoxOperator):
    """Drag a box around something in the preview"""

    bl_idname, bl_label = "l1stab.draw_box", "Draw Box"
    __annotations__ = {
        "role": bpy.props.EnumProperty(items=[(role, role.title(), text) for role, text in boxes.ROLES.items()]),
        "box": bpy.props.FloatVectorProperty(
            size=4,
            description="X, Y, width and height on the current frame, in the footage's pixels from the top left. "
            "For a horizon, the X and Y of each end",
        ),
    }

    @classmethod
    def description(cls, context: bpy.types.Context, properties: bpy.types.OperatorProperties) -> str:
        gesture = "along" if properties.role == boxes.HORIZON else "a box around"
        return f"{boxes.ROLES[properties.role]}. Drag {gesture} it in the preview"

    def change(self, context: bpy.types.Context, strip: bpy.types.Strip) -> None:
        scene = strip.id_data
        x, y, third, fourth = (round(value, 1) for value in self.box)
        place = x, y, third, fourth
        if self.role == boxes.HORIZON:
            if abs(third - x) < LEAST_DRAWN_SIDE_PX or not boxes.runs_across(place):
                raise StripError("the line is too short, or too steep. Drag along something that should be level")
        elif min(third, fourth) < LEAST_DRAWN_SIDE_PX:
            raise StripError("the box is too small, or beside the picture. Drag from one corner to the other")
        holding.refresh(scene)
        snapshot = snapshots.read(strip, properties.read(strip) | {"output": properties.TRANSFORM})
        frames = snapshot.state.frames
        if snapshot.has_indirect_speed:
            raise StripError("a speed effect on another effect hides which frame this is. Mute it while you draw")
        position = -1
        if scene.frame_current in frames:
            position = frame_probe.probe_and_wait(scene, snapshot).positions[scene.frame_current - frames.start]
        if position < 0:
            raise StripError("it is not on the current frame. Move the playhead onto it")
        box = DrawnBox(self.role, int(position), scene.frame_current - screen.content_start(strip), place)
        strip.l1stab_boxes = boxes.as_text(boxes.with_box(snapshot.boxes, box))

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        if not screen.regions(context.screen, "PREVIEW"):
            self.report({"ERROR"}, "There is no preview to draw in. Set a sequencer's view to Preview")
            return {"CANCELLED"}
        scene = strips.scene_of(context)
        self._showed_before = comparing.shows_before(scene)
        comparing.show_before(scene)  # A box is in the footage's pixels, so it is drawn on the footage.
        self._region: bpy.types.Region | None = None
        self._start = (0.0, 0.0)
        context.window.cursor_modal_set("CROSSHAIR")
        shape = "line" if self.role == boxes.HORIZON else "box"
        context.workspace.status_text_set(f"Drag a {shape} in the preview for {self.role.title()}. Esc cancels")
        context.window_manager.modal_handler_add(self)
        screen.redraw(context)
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        strip = strips.active(context)
        if strip is None or (event.type in ("ESC", "RIGHTMOUSE") and event.value == "PRESS"):
            self.cancel(context)
            return {"CANCELLED"}
        if event.type in NAVIGATION_EVENTS:
            return {"PASS_THROUGH"}
        if self._region is None:
            if event.type == "LEFTMOUSE" and event.value == "PRESS":
                self._region = screen.region_under_pointer(context, event, "PREVIEW")
                self._start = self._pointer(event) if self._region else self._start
            return {"RUNNING_MODAL"}

        (left, top), (right, bottom) = self._start, self._pointer(event)
        corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
        if self.role == boxes.HORIZON:
            corners = corners[::2]
        overlay.dragged = self.role, corners
        screen.redraw(context)
        if event.type != "LEFTMOUSE" or event.value != "RELEASE":
            return {"RUNNING_MODAL"}
        points = screen.transformed(np.linalg.pinv(screen.pixels_to_view(strip)), corners)
        self.box = points.ravel().tolist() if self.role == boxes.HORIZON else _enclosing_box(strip, points)
        self.cancel(context)
        return self.execute(context)

    def _pointer(self, event: bpy.types.Event) -> tuple[float, float]:
        assert self._region
        x, y = self._region.view2d.region_to_view(event.mouse_x - self._region.x, event.mouse_y - self._region.y)
        return x, y

    def cancel(self, context: bpy.types.Context) -> None:
        overlay.dragged = None
        if not self._showed_before and not self.properties.is_property_set("box", ghost=False):
            comparing.show_after(strips.scene_of(context))
        context.window.cursor_modal_restore()
        context.workspace.status_text_set(None)
        screen.redraw(context)


def _enclosing_box(strip: bpy.types.Strip, points: np.ndarray) -> list[float]:
    """The box that encloses these points in the footage's pixels, clipped to the picture."""
    points = points.clip(0, screen.footage_size(strip))
    return [*points.min(axis=0), *np.ptp(points, axis=0)]


class _OneBoxOperator(_BoxOperator):
    __annotations__ = {"index": bpy.props.IntProperty(min=0, description="The box's place in the strip's list")}

    def drawn(self, strip: bpy.types.Strip) -> list[DrawnBox]:
        found = boxes.parse(strip.l1stab_boxes)
        if self.index >= len(found):
            raise StripError(f"it has no box {self.index}. They count from 0")
        return found


class L1STAB_OT_go_to_box(_OneBoxOperator):
    """Move the playhead to the frame on which this box was drawn"""

    bl_idname, bl_label = "l1stab.go_to_box", "Go to Box"
    __annotations__ = _OneBoxOperator.__annotations__

    def change(self, context: bpy.types.Context, strip: bpy.types.Strip) -> None:
        strip.id_data.frame_set(screen.frame_of(strip, self.drawn(strip)[self.index]))


class L1STAB_OT_delete_box(_OneBoxOperator):
    """Delete this box"""

    bl_idname, bl_label = "l1stab.delete_box", "Delete Box"
    __annotations__ = _OneBoxOperator.__annotations__

    def change(self, context: bpy.types.Context, strip: bpy.types.Strip) -> None:
        strip.l1stab_boxes = boxes.as_text([box for index, box in enumerate(self.drawn(strip)) if index != self.index])
