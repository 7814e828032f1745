"""Checking whether a result still fits its strip. Nothing here changes anything, so a panel may call it."""

import os

import bpy
import numpy as np

from ..stored import properties
from ..stored.properties import PERSPECTIVE, RENDERED
from ..stored.record import BEFORE, StripRecord
from ..timeline import curves, strips
from ..timeline.retiming import Route
from ..timeline.strips import Timing
from . import keying, perspective_output, raw_cache, rendered_output, transform_output
from .keymath import Placement

OTHER_FRAMES = "the strip shows other frames"
# The panel always mentions this many unused keys on each curve. They take over half a megabyte of the file.
MANY_UNUSED_KEYS = 1000


def cause(strip: bpy.types.Strip, strip_record: StripRecord) -> str | None:
    """The reason why the result no longer fits the strip, or None if it still fits."""
    output_cause = (
        _cause_in_render(strip, strip_record)
        if strip_record.output == RENDERED
        else _cause_in_keys(strip, strip_record)
    )
    if not output_cause and rendered_output.deinterlaces(strip, strip_record) != strip_record.deinterlaces:
        return "deinterlacing changed"
    return output_cause or _cause_in_settings(strip, strip_record)


def has_unused_keys(strip: bpy.types.Strip, strip_record: StripRecord) -> bool:
    """Whether the strip has many keys that it does not use. A split copies all of a strip's keys to both halves."""
    curve = _first_curve(strip, strip_record)
    in_use = len(strips.frames_with_spare(Route.of(strip).outermost))
    return curve is not None and len(curve.keyframe_points) - in_use >= min(in_use, MANY_UNUSED_KEYS)


def _first_curve(strip: bpy.types.Strip, strip_record: StripRecord) -> bpy.types.FCurve | None:
    channels = keying.channels(strip, strip_record.output)
    return curves.find(strip.id_data, channels[0]) if channels else None


def _cause_in_keys(strip: bpy.types.Strip, strip_record: StripRecord) -> str | None:
    curve = _first_curve(strip, strip_record)
    if not curve or not curve.keyframe_points:
        return "they were deleted"
    if strips.source_name(strip) != strip_record.source:
        return "the footage changed"
    route = Route.of(strip)
    if route.signature() != strip_record.retiming or (route.obstacle and strip_record.retiming):
        return "the strip's speed changed"
    first_key = round(curve.keyframe_points[0].co[0])
    if not (
        _span_fits(route, strip_record, first_key)
        if strip_record.retiming
        else _timing_fits(strip, strip_record, first_key)
    ):
        return OTHER_FRAMES
    if strip.id_data.sequence_editor.use_cache_raw and raw_cache.shows_wrong_frames(strip, strip_record):
        return "the raw cache is on"
    if strip_record.output == PERSPECTIVE and not perspective_output.is_first(strip):
        return "another modifier comes first"
    if strip_record.framing:
        now = transform_output.framing(strip, Placement(*strip_record.placement))
        return next(
            (f"the {name} changed" for name, value in strip_record.framing.items() if now.get(name) != value), None
        )
    return None


def _timing_now(strip: bpy.types.Strip, strip_record: StripRecord) -> Timing | None:
    """The strip's timing, or None if that now depends on whether the strip adapts its rate, which is not known."""
    if strip_record.adapts_rate is None and strips.own_rate(strip) != 1:
        return None
    return strips.timing(strip, bool(strip_record.adapts_rate))


def _timing_fits(strip: bpy.types.Strip, strip_record: StripRecord, first_key: int) -> bool:
    """Whether each frame of a strip that is not retimed still shows the position that its key was made for."""
    then, now = Timing(**strip_record.timing), _timing_now(strip, strip_record)
    if now is None:
        return False
    keyed_at = (now.frames - (first_key - then.left)).clip(then.left, then.right - 1)
    return np.array_equal(then.positions(keyed_at), now.positions(now.frames))


def _span_fits(route: Route, strip_record: StripRecord, first_key: int | None = None) -> bool:
    """Whether a retimed strip stays within the frames that were probed, and its keys have moved with it."""
    start, stop = np.add(strip_record.span or [0, 0], strips.get(route.outermost, "content_start"))
    frames = strips.frames(route.outermost)
    return bool(first_key in (None, start) and start <= frames.start and frames.stop <= stop)


def _cause_in_render(strip: bpy.types.Strip, strip_record: StripRecord) -> str | None:
    if not strip_record.rendered or not rendered_output.shows_render(strip, strip_record):
        return "the footage changed"
    if not os.path.exists(strips.absolute(strip, rendered_output.shown_path(strip))):
        return "its file is missing"
    if strips.deinterlaces(strip) and BEFORE not in strip:
        return "Deinterlace is ticked"
    if strip_record.rendered["is_whole"]:
        return None
    route = Route.of(strip)
    if route.signature() != strip_record.retiming:
        return "the strip's speed changed"
    if strip_record.retiming:
        return None if _span_fits(route, strip_record) else OTHER_FRAMES
    now, (first, last) = _timing_now(strip, strip_record), strip_record.rendered["covers"]
    if now is None:
        return OTHER_FRAMES
    positions = now.positions(now.frames)
    return None if first <= positions.min() and positions.max() <= last else OTHER_FRAMES


def _cause_in_settings(strip: bpy.types.Strip, strip_record: StripRecord) -> str | None:
    then, unused = properties.with_defaults(strip_record.settings), properties.unused(strip_record.output)
    now = {name: value for name, value in properties.read(strip).items() if name not in unused}
    return "the settings changed" if any(then.get(name, value) != value for name, value in now.items()) else None
