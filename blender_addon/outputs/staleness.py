"""Whether a result still fits its strip. Nothing here changes anything, so a panel may ask."""

import os

import bpy
import numpy as np

from ..stored import properties
from ..stored.properties import PERSPECTIVE, RENDERED
from ..stored.record import Record
from ..timeline import curves, strips
from ..timeline.retiming import Route
from ..timeline.timing import Timing
from . import keying, perspective_output, raw_cache, rendered_output, transform_output
from .keymath import Placement

OTHER_FRAMES = "the strip shows other frames"
UNUSED_KEYS = 1000  # unused keys on each curve from which they are worth a word: over half a megabyte of the file


def cause(strip: bpy.types.Strip, made: Record) -> str | None:
    """Why the result no longer fits, if it does not."""
    of_output = _of_render(strip, made) if made.output == RENDERED else _of_keys(strip, made)
    if not of_output and strips.deinterlaces(strip) != made.deinterlaces:
        return "deinterlacing changed"
    return of_output or _of_settings(strip, made)


def has_unused_keys(strip: bpy.types.Strip, made: Record) -> bool:
    """A split copies all of a strip's keys to both halves."""
    curve = _first_curve(strip, made)
    in_use = len(strips.frames_with_spare(Route.of(strip).outermost))
    return curve is not None and len(curve.keyframe_points) - in_use >= min(in_use, UNUSED_KEYS)


def _first_curve(strip: bpy.types.Strip, made: Record) -> bpy.types.FCurve | None:
    channels = keying.channels(strip, made.output)
    return curves.find(strip.id_data, channels[0]) if channels else None


def _of_keys(strip: bpy.types.Strip, made: Record) -> str | None:
    curve = _first_curve(strip, made)
    if not curve or not curve.keyframe_points:
        return "they were deleted"
    if strips.source_name(strip) != made.source:
        return "the footage changed"
    route = Route.of(strip)
    if route.signature() != made.retiming or (route.obstacle and made.retiming):
        return "the strip's speed changed"
    first_key = round(curve.keyframe_points[0].co[0])
    if not (_span_holds(route, made, first_key) if made.retiming else _timing_holds(strip, made, first_key)):
        return OTHER_FRAMES
    if strip.id_data.sequence_editor.use_cache_raw and raw_cache.misleads(strip, made):
        return "the raw cache is on"
    if made.output == PERSPECTIVE and not perspective_output.is_first(strip):
        return "another modifier comes first"
    if made.framing:
        now = transform_output.framing(strip, Placement(*made.placement))
        return next((f"the {name} changed" for name, value in made.framing.items() if now.get(name) != value), None)
    return None


def _timing_now(strip: bpy.types.Strip, made: Record) -> Timing | None:
    """None if it depends on whether the strip adapts its rate, which has not mattered before."""
    if made.adapts_rate is None and strips.own_rate(strip) != 1:
        return None
    return strips.timing(strip, bool(made.adapts_rate))


def _timing_holds(strip: bpy.types.Strip, made: Record, first_key: int) -> bool:
    then, now = Timing(**made.timing), _timing_now(strip, made)
    if now is None:
        return False
    keyed_at = (now.frames - (first_key - then.left)).clip(then.left, then.right - 1)
    return np.array_equal(then.positions(keyed_at), now.positions(now.frames))


def _span_holds(route: Route, made: Record, first_key: int | None = None) -> bool:
    """For a retimed strip: whether it stays within the frames that were surveyed, and the keys have moved with it."""
    start, stop = np.add(made.span or [0, 0], strips.get(route.outermost, "content_start"))
    frames = strips.frames(route.outermost)
    return bool(first_key in (None, start) and start <= frames.start and frames.stop <= stop)


def _of_render(strip: bpy.types.Strip, made: Record) -> str | None:
    if not made.rendered or not rendered_output.shows_render(strip, made):
        return "the footage changed"
    if not os.path.exists(strips.absolute(strip, rendered_output.shown_path(strip))):
        return "its file is missing"
    if made.rendered["is_whole"]:
        return None
    route = Route.of(strip)
    if route.signature() != made.retiming:
        return "the strip's speed changed"
    if made.retiming:
        return None if _span_holds(route, made) else OTHER_FRAMES
    now, (first, last) = _timing_now(strip, made), made.rendered["covers"]
    if now is None:
        return OTHER_FRAMES
    positions = now.positions(now.frames)
    return None if first <= positions.min() and positions.max() <= last else OTHER_FRAMES


def _of_settings(strip: bpy.types.Strip, made: Record) -> str | None:
    then, unused = properties.with_defaults(made.settings), properties.unused(made.output)
    now = {name: value for name, value in properties.read(strip).items() if name not in unused}
    return "the settings changed" if any(then.get(name, value) != value for name, value in now.items()) else None
