"""The Transform output: keys on the strip's position, rotation and scale, composed with its own placement."""

import bpy
import numpy as np

from ..stored.properties import HAS_PERSPECTIVE, TRANSFORM
from ..stored.record import StripRecord
from ..timeline import curves
from ..timeline.strips import StripError
from .keymath import Placement, rotation_matrix

CROP_SIDES = ("min_x", "max_y", "max_x", "min_y")  # These are the left, top, right and bottom.
# One of a strip's scales may be at most this many times the other. The core accepts a pixel aspect of twice this.
MOST_SCALE_RATIO = 50.0
# A window's sides are rounded to even numbers, so a scene of its shape may show this much more at each side.
WINDOW_ROUNDING_PX = 1.0
# These outputs move the picture within the strip, and leave its transform alone.
OTHER_OUTPUTS = "Perspective or Rendered" if HAS_PERSPECTIVE else "Rendered"


def channels(strip: bpy.types.Strip) -> list[curves.Channel]:
    return [(strip.transform.path_from_id(name), 0) for name in Placement._fields]


def current(strip: bpy.types.Strip) -> Placement:
    return Placement(*(getattr(strip.transform, name) for name in Placement._fields))


def put(strip: bpy.types.Strip, placement: Placement) -> None:
    for name, value in placement._asdict().items():
        setattr(strip.transform, name, value)


def own(strip: bpy.types.Strip, strip_record: StripRecord | None) -> Placement:
    """The placement that the user gave the strip. Our keys may since have overridden its transform."""
    return Placement(*strip_record.placement) if strip_record and strip_record.output == TRANSFORM else current(strip)


def is_visible(placement: Placement) -> bool:
    return bool(placement.scale_y) and 1 / MOST_SCALE_RATIO < aspect(placement) < MOST_SCALE_RATIO


def aspect(placement: Placement) -> float:
    """The ratio of the horizontal scale to the vertical scale, to four significant digits."""
    return float(f"{abs(placement.scale_x / placement.scale_y):.4g}")


def check(strip: bpy.types.Strip, strip_record: StripRecord | None) -> None:
    """Raise `StripError` unless the transform is free to be keyed."""
    scene, placed = strip.id_data, channels(strip)
    pivot = [(strip.transform.path_from_id("origin"), axis) for axis in (0, 1)]
    must_be_unkeyed = pivot if strip_record and strip_record.output == TRANSFORM else pivot + placed
    is_driven = any(curves.is_driven(scene, channel) for channel in pivot + placed)
    if is_driven or any(curves.find(scene, channel) for channel in must_be_unkeyed):
        raise StripError(f"its transform has your own keyframes. Use {OTHER_OUTPUTS}, or move them to a meta strip")
    if not is_visible(own(strip, strip_record)):
        raise StripError("it is scaled to nothing. Reset its scale")


def crop(strip: bpy.types.Strip) -> tuple[int, ...]:
    """The pixels cropped at each of `CROP_SIDES`. An animated crop counts with its largest value."""
    most = []
    for side in CROP_SIDES:
        curve = curves.find(strip.id_data, (strip.crop.path_from_id(side), 0))
        value = curves.keys(curve)[:, 1].max(initial=0) if curve else getattr(strip.crop, side)
        most.append(max(int(np.ceil(value)), 0))
    return tuple(most)


def framing(strip: bpy.types.Strip, placement: Placement) -> dict[str, list[float]]:
    """The crop, origin, shape and scene size that keys depend on, each under the name that the panel uses for it."""
    render = strip.id_data.render
    return {
        "strip's crop": list(crop(strip)),
        "strip's origin": list(strip.transform.origin),
        "strip's shape": [aspect(placement)],
        "scene's size": [render.resolution_x, render.resolution_y],
    }


def leaves_gaps(strip: bpy.types.Strip, placement: Placement, size: tuple[int, int]) -> bool:
    """Whether a corner of the scene lies outside the strip, so that the strip's edges can be seen."""
    left, top, right, bottom = crop(strip)
    in_source = _scene_corners(strip, placement, size) + np.divide(size, 2)
    return bool((in_source < [left, bottom]).any() or (in_source > np.subtract(size, [right, top])).any())


def shows_beyond(strip: bpy.types.Strip, placement: Placement, size: tuple[int, int], window: tuple[int, int]) -> bool:
    """Whether a corner of the scene lies outside a window in the middle of the strip's picture."""
    return bool((np.abs(_scene_corners(strip, placement, size)) > np.divide(window, 2) + WINDOW_ROUNDING_PX).any())


def _scene_corners(strip: bpy.types.Strip, placement: Placement, size: tuple[int, int]) -> np.ndarray:
    """The scene's (4, 2) corners, in the footage's pixels from the centre of its picture, with y up."""
    render = strip.id_data.render
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 * [render.resolution_x - 2, render.resolution_y - 2]
    pivot = (np.array(strip.transform.origin) - 0.5) * size
    unturned = (corners - pivot - placement[:2]) @ rotation_matrix(-placement.rotation)
    return unturned / placement[3:] + pivot
