"""Putting a result on a strip, taking it off again, and telling whether it still fits."""

from dataclasses import asdict
from typing import Any

import bpy
import numpy as np

from . import curves, directing, keymath, pinning, properties, record, strips
from .job import Request, Result
from .keymath import Placement
from .properties import HAS_PERSPECTIVE, PERSPECTIVE, TRANSFORM
from .record import Record
from .strips import Refusal
from .timing import Timing


def _channels(strip: bpy.types.Strip, output: str) -> list[curves.Channel]:
    if output == PERSPECTIVE:
        return pinning.channels(strip)
    return [(strip.transform.path_from_id(name), 0) for name in Placement._fields]


def _own_transform(strip: bpy.types.Strip, old: Record | None) -> tuple[Placement, str]:
    if old and old.settings["output"] == TRANSFORM:
        return Placement(*old.placement), old.filter
    return Placement(*(getattr(strip.transform, name) for name in Placement._fields)), strip.transform.filter


def _load(strip: bpy.types.Strip) -> Record | None:
    old = record.load(strip)
    if old and old.settings["output"] == PERSPECTIVE and not HAS_PERSPECTIVE:
        raise Refusal("it has Perspective keys. Open the file in Blender 5.2 or newer")
    return old


def _edited(strip: bpy.types.Strip, old: Record) -> bool:
    """Whether our curves hold the user's work. Deleting them all leaves none to lose."""
    return curves.checksum(strip.id_data, _channels(strip, old.settings["output"])) not in (0, old.checksum)


def request(strip: bpy.types.Strip, settings: dict[str, Any]) -> Request:
    """All that the background job needs to know. Raises `Refusal` if the strip cannot be keyed rightly."""
    scene, old = strip.id_data, _load(strip)
    strips.check_supported(strip)
    if old and _edited(strip, old):
        raise Refusal("its stabilizing keys were edited. Press Remove first to give up the edits")
    aspect = None
    if settings["output"] == TRANSFORM:
        ours = old is not None and old.settings["output"] == TRANSFORM
        pivot = [(strip.transform.path_from_id("origin"), axis) for axis in (0, 1)]
        for channel in _channels(strip, TRANSFORM) + pivot:
            if curves.is_driven(scene, channel) or (curves.find(scene, channel) and (channel in pivot or not ours)):
                raise Refusal("its transform has your own keyframes. Use Perspective, or move them to a meta strip")
        base = _own_transform(strip, old)[0]
        if not base.scale_y or not 0.02 < abs(base.scale_x / base.scale_y) < 50:
            raise Refusal("it is scaled to nothing. Reset its scale")
        aspect = abs(base.scale_x / base.scale_y)
    adapts, is_movie = strips.adapts_rate(strip), strip.type == "MOVIE"
    fps = strip.fps if is_movie else strips.scene_fps(scene)
    timing = strips.timing(strip, adapts)
    guidance = directing.read(strip, settings, timing)
    return Request(strip.name, strips.files(strip), is_movie, fps, adapts, timing, settings, guidance, aspect)


def apply(strip: bpy.types.Strip, job: Request, result: Result) -> list[str]:
    """Replace any earlier result. Returns what the user should be warned of."""
    scene, old, output, warnings = strip.id_data, _load(strip), job.settings["output"], list(result.warnings)
    base, own_filter = _own_transform(strip, old)
    if old and old.settings["output"] != output:
        remove(strip)
    if output == PERSPECTIVE:
        if not pinning.find(strip):
            pinning.add(strip)
        values = keymath.corner_pin(result.output_to_source, result.size)
    else:
        values = keymath.transform(result.output_to_source, result.size, base, tuple(strip.transform.origin))
        if strip.transform.filter == "AUTO":  # which shifts the picture at reduced render sizes
            strip.transform.filter = "BILINEAR"
        if strips.leaves_gaps(strip, (base.scale_x, base.scale_y)):
            warnings.append("it does not fill the frame, so its edges will move. Scale it up, or use Perspective")
    channels = _channels(strip, output)
    curves.write(scene, channels, job.timing.frames, values)
    properties.write(strip, job.settings)
    made = Record(
        settings=job.settings,
        source=strips.source_name(strip),
        timing=asdict(job.timing),
        adapts_rate=job.adapts_rate,
        checksum=curves.checksum(scene, channels),
        placement=list(base),
        filter=own_filter,
        shake_before=result.shake_before,
        shake_after=result.shake_after,
        kept=result.kept,
    )
    record.store(strip, made)
    strip.invalidate_cache("RAW")
    return warnings


def remove(strip: bpy.types.Strip) -> list[str]:
    """Restore the strip. Returns what the user should be warned of."""
    if not (old := _load(strip)):
        return []
    warnings = ["your edits to its stabilizing keys went with them. Undo brings them back"] * _edited(strip, old)
    curves.remove(strip.id_data, _channels(strip, old.settings["output"]))
    if old.settings["output"] == PERSPECTIVE:
        pinning.remove(strip)
    else:
        for name, value in zip(Placement._fields, old.placement, strict=True):
            setattr(strip.transform, name, value)
        strip.transform.filter = old.filter
    del strip[record.KEY]
    strip.invalidate_cache("RAW")
    return warnings


def staleness(strip: bpy.types.Strip, old: Record) -> str | None:
    """Why the keys no longer fit the strip, if they do not. Changes nothing, so a panel may ask."""
    channels = _channels(strip, old.settings["output"])
    curve = curves.find(strip.id_data, channels[0]) if channels else None
    if not curve or not curve.keyframe_points:
        return "they were deleted"
    if strips.source_name(strip) != old.source:
        return "the footage changed"
    if strips.retiming(strip):
        return "the strip is retimed"
    then, now = Timing(**old.timing), strips.timing(strip, old.adapts_rate)
    keyed_at = now.frames - round(curve.keyframe_points[0].co[0] - then.left)
    if not np.array_equal(then.positions(keyed_at.clip(then.left, then.right - 1)), now.positions(now.frames)):
        return "the strip shows other frames"
    if any(old.settings.get(name, value) != value for name, value in properties.read(strip).items()):
        return "the settings changed"
    return None
