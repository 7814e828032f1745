"""What the user marked for a strip: animated settings, a motion-tracking track and a mask."""

from typing import Any

import bpy
import numpy as np
from mathutils.geometry import interpolate_bezier

from ..stored.properties import channel
from ..timeline import curves
from ..timeline.strips import StripError
from ..worker.messages import MarkerTrack, Outline

# Each segment of a mask is sampled at this many points, which keeps a round mask within 0.5% of its radius.
POINTS_PER_SEGMENT = 9


def values(strip: bpy.types.Strip, settings: dict[str, Any], name: str, frames: range) -> np.ndarray:
    """The value of a setting on each of these timeline frames. The setting may be animated."""
    if curve := curves.find(strip.id_data, channel(strip, name)):
        return np.array([curve.evaluate(frame) for frame in frames])
    return np.full(len(frames), float(settings[name]))


def find_track(settings: dict[str, Any]) -> bpy.types.MovieTrackingTrack | None:
    """The motion-tracking track that the settings name, or None if they name none."""
    if not settings["track"]:
        return None
    clip = bpy.data.movieclips.get(settings["clip"])
    found = clip.tracking.tracks.get(settings["track"]) if clip else None
    if found is None:
        raise StripError(
            f'there is no track "{settings["track"]}" in the movie clip "{settings["clip"]}". Choose another, or none'
        )
    return found


def track(settings: dict[str, Any]) -> MarkerTrack:
    """The outline of each enabled marker of the chosen track, by its position in the footage."""
    found = find_track(settings)
    return {
        marker.frame - 1: tuple((marker.co[0] + x, marker.co[1] + y) for x, y in marker.pattern_corners)
        for marker in (found.markers if found else ())  # A movie clip counts its frames from 1.
        if not marker.mute
    }


def ignored(settings: dict[str, Any]) -> tuple[Outline, ...]:
    """The outlines of the mask that marks what to ignore, as they are on the current frame."""
    if not settings["ignore"]:
        return ()
    mask = bpy.data.masks.get(settings["ignore"])
    if mask is None:
        raise StripError(f'there is no mask "{settings["ignore"]}" to ignore. Choose another, or none')
    splines = [spline for layer in mask.layers if not layer.hide_render for spline in layer.splines]
    outlines = tuple(_outline(list(spline.points)) for spline in splines if len(spline.points) > 1)
    if not outlines:
        raise StripError(f'the mask "{mask.name}" is empty. Draw around what to ignore, or choose no mask')
    return outlines


def _outline(points: list[bpy.types.MaskSplinePoint]) -> Outline:
    segments = zip(points, [*points[1:], points[0]], strict=True)
    return tuple((place.x, place.y) for start, end in segments for place in _segment(start, end))


def _segment(start: bpy.types.MaskSplinePoint, end: bpy.types.MaskSplinePoint) -> list[Any]:
    """The points along a segment, without its end. A straight one needs only its start."""
    if start.handle_right_type == end.handle_left_type == "VECTOR":
        return [start.co]
    return list(interpolate_bezier(start.co, start.handle_right, end.handle_left, end.co, POINTS_PER_SEGMENT)[:-1])
