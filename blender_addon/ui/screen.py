"""Where things lie on the screen: the editors' regions, and a strip's footage in the preview, in space and in time."""

import math
from dataclasses import replace

import bpy
import numpy as np

from ..outputs import keymath, rendered_output, transform_output
from ..stored import record
from ..stored.boxes import HORIZON, DrawnBox
from ..timeline import strips
from ..timeline.retiming import Route

TAB = "Stabilize"  # This is the name of our tab in the sidebar.
EDITORS = ("SEQUENCE_EDITOR", "NODE_EDITOR")


def footage_size(strip: bpy.types.Strip) -> tuple[int, int]:
    """The footage's width and height, even while the strip shows a render of another shape."""
    strip_record = record.readable(strip)
    if strip_record and strip_record.size and rendered_output.shows_render(strip, strip_record):
        return strip_record.size[0], strip_record.size[1]
    return strips.footage_size(strip)


def pixels_to_view(strip: bpy.types.Strip) -> np.ndarray:
    """The matrix from the strip's picture, with (0, 0) at its top left corner, to the preview's view coordinates."""
    width, height = footage_size(strip)
    matrix = np.array([[1.0, 0, -width / 2], [0, -1, height / 2], [0, 0, 1]])
    render, open_metas = strip.id_data.render, list(strip.id_data.sequence_editor.meta_stack)
    while strip is not None and strip not in open_metas:
        matrix = _placed(strip, width, height) @ matrix
        strip, width, height = strip.parent_meta(), render.resolution_x, render.resolution_y
    return np.diag([render.pixel_aspect_x / render.pixel_aspect_y, 1, 1]) @ matrix


def _placed(strip: bpy.types.Strip, width: int, height: int) -> np.ndarray:
    """The matrix of the strip's own transform, with (0, 0) at the picture's centre. Blender applies flips last."""
    own = transform_output.own(strip, None if record.BEFORE in strip else record.readable(strip))
    pivot = (np.array(strip.transform.origin) - 0.5) * [width, height]
    matrix = np.eye(3)
    matrix[:2, :2] = keymath.rotation_matrix(own.rotation).T * [own.scale_x, own.scale_y]
    matrix[:2, 2] = pivot + own[:2] - matrix[:2, :2] @ pivot
    return np.diag([-1 if strip.use_flip_x else 1, -1 if strip.use_flip_y else 1, 1]) @ matrix


def outline_in_view(strip: bpy.types.Strip, box: DrawnBox) -> np.ndarray:
    """The box's (4, 2) corners in the view, clockwise from its top left, or a horizon's (2, 2) ends.

    While the strip is shown stabilized, they are moved by the correction of the box's frame.
    """
    if box.role == HORIZON:
        corners = np.reshape(box.place, (2, 2))
    else:
        x, y, width, height = box.place
        corners = np.array([[x, y], [x + width, y], [x + width, y + height], [x, y + height]])
    strip_record = None if record.BEFORE in strip else record.readable(strip)
    if strip_record and (correction := strip_record.corrections.get(str(box.position))):
        # The correction's origin is the centre of the first pixel, and the box's origin is that pixel's corner.
        corners = transformed(np.linalg.inv(correction), corners - 0.5) + 0.5
    return transformed(pixels_to_view(strip), corners)


def transformed(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    mapped = np.column_stack([points, np.ones(len(points))]) @ matrix.T
    return mapped[:, :2] / mapped[:, 2:]


def content_start(strip: bpy.types.Strip) -> int:
    """The timeline frame that a box's `offset` counts from."""
    return math.floor(strips.get(Route.of(strip).outermost, "content_start"))


def frame_of(strip: bpy.types.Strip, box: DrawnBox) -> int:
    """The timeline frame that shows the box's source frame. For a retimed strip, it is where the box was drawn."""
    drawn_on, strip_record = content_start(strip) + box.offset, record.readable(strip)
    adapts_rate = strip_record.adapts_rate if strip_record else None
    if Route.of(strip).retimers or (adapts_rate is None and strips.own_rate(strip) != 1):
        return drawn_on
    timing = strips.timing(strip, bool(adapts_rate))
    whole = replace(timing, left=math.floor(timing.start), right=math.floor(timing.start) + timing.length)
    errors = np.abs(whole.positions(whole.frames) - box.position)
    nearest = whole.frames[errors == errors.min()]
    return int(nearest[np.abs(nearest - drawn_on).argmin()])


def regions(screen: bpy.types.Screen, kind: str) -> list[bpy.types.Region]:
    """The sequencers' and node editors' visible regions of this kind. A hidden region is one pixel wide."""
    areas = (area for area in screen.areas if area.type in EDITORS)
    return [region for area in areas for region in area.regions if region.type == kind and region.width > 1]


def region_under_pointer(context: bpy.types.Context, event: bpy.types.Event, kind: str) -> bpy.types.Region | None:
    for region in regions(context.screen, kind):
        if 0 <= event.mouse_x - region.x < region.width and 0 <= event.mouse_y - region.y < region.height:
            return region
    return None


def redraw(context: bpy.types.Context) -> None:
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            if area.type in EDITORS:
                area.tag_redraw()
