"""Putting a result on a strip, and removing it again."""

from dataclasses import asdict, replace
from typing import Any

import bpy
import numpy as np

from ..stored import boxes, record
from ..stored.properties import HAS_PERSPECTIVE, PERSPECTIVE, RENDERED, TRANSFORM
from ..stored.record import StripRecord
from ..timeline import curves, proxies, strips
from ..timeline.retiming import Route
from ..timeline.strips import StripError
from ..worker.messages import TaskResult
from . import keymath, perspective_output, rendered_output, transform_output
from .keymath import Placement

NO_CROP_NOTICE = "Crop is 0%, and keys cannot fill a border, so nothing can move. Raise Crop, or use Full Frame"


def channels(strip: bpy.types.Strip, output: str) -> list[curves.Channel]:
    """The animation channels that this output keys."""
    if output == RENDERED:
        return []
    return perspective_output.channels(strip) if output == PERSPECTIVE else transform_output.channels(strip)


def load(strip: bpy.types.Strip) -> StripRecord | None:
    """The strip's record, if it has one. Raises `StripError` if this version of Blender cannot use it."""
    old_record = record.load(strip)
    if old_record and old_record.output == PERSPECTIVE and not HAS_PERSPECTIVE:
        raise StripError("it has Perspective keys, which do nothing here. Open the file in Blender 5.2 or newer")
    return old_record


def is_edited(strip: bpy.types.Strip, old_record: StripRecord) -> bool:
    """Whether the user has edited our keys. Deleting all of them is no edit, since it leaves no work to lose."""
    return curves.checksum(strip.id_data, channels(strip, old_record.output)) not in (0, old_record.checksum)


def apply(
    strip: bpy.types.Strip,
    result: TaskResult,
    settings: dict[str, Any],
    frames: range,
    positions: np.ndarray,
    adapts_rate: bool | None,
) -> list[str]:
    """Replace any earlier result with this one. Returns the warnings for the user.

    The strip shows `positions` on the timeline's `frames`. `adapts_rate` is stored in its record.
    """
    scene, old_record, output = strip.id_data, load(strip), str(settings["output"])
    route, base = Route.of(strip), transform_output.own(strip, old_record)
    footage, warnings = rendered_output.original(strip, old_record), []

    # Switching to the render is the only step that can fail, so it comes before the old result is removed.
    rendered = rendered_output.show(strip, old_record, result) if output == RENDERED else None
    if old_record and old_record.output != output:
        _remove_output(strip, old_record)
    if old_record and old_record.output == TRANSFORM and old_record.filter and strip.transform.filter == "BILINEAR":
        strip.transform.filter = old_record.filter  # Release 0.1 replaced the Auto filter with Bilinear.

    if output == PERSPECTIVE:
        perspective_output.put(strip, result, frames, positions)
    elif output == TRANSFORM:
        values = keymath.transform(result.at(positions), result.size, base, tuple(strip.transform.origin))
        curves.write(scene, transform_output.channels(strip), np.array(frames), values)
        # Without this, the transform would look edited until the frame changes.
        transform_output.put(strip, Placement(*values[0]))
        if result.window == result.size and transform_output.leaves_gaps(strip, base, result.size):
            warnings.append(f"it does not fill the frame, so its edges will move. Use {transform_output.OTHER_OUTPUTS}")

    if (
        output != RENDERED
        and result.window != result.size
        and transform_output.shows_beyond(strip, base, result.size, result.window)
    ):
        warnings.append(
            f"the scene shows more than its {settings['aspect']} window, so its edges will move. Give the scene that "
            "shape, and use Image > Scale To Fill"
        )
    is_new_render = rendered and not (old_record and old_record.rendered == rendered)
    if is_new_render and proxies.exist(strip, footage):
        warnings.append("its proxies are of the footage. Use Strip > Proxy > Rebuild to make them for the render")
    if output != RENDERED and not settings["crop"] and not settings["aspect"]:
        warnings.append(NO_CROP_NOTICE)

    origin = strips.get(route.outermost, "content_start")
    timing = strips.timing(strip, bool(adapts_rate))
    drawn = boxes.parse(settings["boxes"])
    strip_record = StripRecord(
        settings=settings,
        source=strips.source_name(strip),
        timing=asdict(timing if route.retimers else replace(timing, left=frames.start, right=frames.stop)),
        adapts_rate=adapts_rate,
        checksum=curves.checksum(scene, channels(strip, output)),
        placement=list(base),
        filter=None,
        shake_before=result.shake_before,
        shake_after=result.shake_after,
        kept=result.kept,
        retiming=route.signature(),
        span=[frames.start - origin, frames.stop - origin],
        framing=transform_output.framing(strip, base) if output == TRANSFORM else None,
        rendered=rendered,
        filled=result.filled,
        deinterlaces=rendered["deinterlace"] if rendered else strips.deinterlaces(strip),
        corrections={str(box.position): result.at(np.array(box.position)).tolist() for box in drawn},
        size=list(result.size),
    )
    record.store(strip, strip_record)
    strip.invalidate_cache("RAW")
    return warnings


def remove(strip: bpy.types.Strip) -> list[str]:
    """Restore the strip. Returns the warnings for the user."""
    if not (old_record := load(strip)):
        return []
    was_edited = is_edited(strip, old_record)
    _remove_output(strip, old_record)
    del strip[record.KEY]
    strip.invalidate_cache("RAW")
    return ["your edits to its stabilizing keys went with them. Undo brings them back"] if was_edited else []


def _remove_output(strip: bpy.types.Strip, old_record: StripRecord) -> None:
    if old_record.output == RENDERED:
        rendered_output.restore(strip, old_record)
        return
    curves.remove(strip.id_data, channels(strip, old_record.output))
    if old_record.output == PERSPECTIVE:
        perspective_output.remove(strip)
    else:
        transform_output.put(strip, Placement(*old_record.placement))
        strip.transform.filter = old_record.filter or strip.transform.filter
