"""Putting a result on a strip, and taking it off again."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import bpy
import numpy as np

from ..stored import record
from ..stored.properties import HAS_PERSPECTIVE, PERSPECTIVE, RENDERED, TRANSFORM
from ..stored.record import Record
from ..timeline import curves, strips
from ..timeline.retiming import Route
from ..timeline.strips import StripError
from ..worker.messages import Result
from . import keymath, perspective_output, rendered_output, transform_output
from .keymath import Placement

if TYPE_CHECKING:
    from ..jobs.frame_probe import FrameMap

NO_ROOM = "Crop is 0%, and keys cannot fill a border, so nothing can move. Raise Crop, or use Full Frame"


def channels(strip: bpy.types.Strip, output: str) -> list[curves.Channel]:
    if output == RENDERED:
        return []
    return perspective_output.channels(strip) if output == PERSPECTIVE else transform_output.channels(strip)


def load(strip: bpy.types.Strip) -> Record | None:
    old = record.load(strip)
    if old and old.output == PERSPECTIVE and not HAS_PERSPECTIVE:
        raise StripError("it has Perspective keys, which do nothing here. Open the file in Blender 5.2 or newer")
    return old


def is_edited(strip: bpy.types.Strip, old: Record) -> bool:
    """Whether our curves hold the user's work. Deleting them all leaves none to lose."""
    return curves.checksum(strip.id_data, channels(strip, old.output)) not in (0, old.checksum)


def apply(strip: bpy.types.Strip, showing: "FrameMap", result: Result) -> list[str]:
    """Replace any earlier result with this one. Returns what to warn of."""
    settings, frames = showing.piece.settings, showing.known_frames
    scene, old, output = strip.id_data, load(strip), str(settings["output"])
    route, base = Route.of(strip), transform_output.own(strip, old)
    matrices, warnings = result.at(showing.positions_to_key()), []

    # The swap is the one step that can refuse, so it comes before anything is taken off.
    rendered = rendered_output.show(strip, old, result) if output == RENDERED else None
    if old and old.output != output:
        _take_off(strip, old)
    if old and old.output == TRANSFORM and old.filter and strip.transform.filter == "BILINEAR":
        strip.transform.filter = old.filter  # release 0.1 put Bilinear in place of Auto

    if output == PERSPECTIVE:
        perspective_output.put_first(strip)
        values = keymath.corner_pin(matrices, result.size)
        curves.write(scene, perspective_output.channels(strip), np.array(frames), values)
    elif output == TRANSFORM:
        values = keymath.transform(matrices, result.size, base, tuple(strip.transform.origin))
        curves.write(scene, transform_output.channels(strip), np.array(frames), values)
        transform_output.put(strip, Placement(*values[0]))  # or the transform would look edited until the next frame
        if transform_output.leaves_gaps(strip, base, result.size):
            warnings.append(f"it does not fill the frame, so its edges will move. Use {transform_output.OTHER_OUTPUTS}")

    if output == RENDERED and strip.use_proxy and not (old and old.rendered == rendered):
        warnings.append("its proxies are of the footage. Use Strip > Proxy > Rebuild to make them for the render")
    if output != RENDERED and not settings["crop"]:
        warnings.append(NO_ROOM)

    origin = strips.get(route.outermost, "content_start")
    timing = strips.timing(strip, bool(showing.adapts_rate))
    made = Record(
        settings=settings,
        source=strips.source_name(strip),
        timing=asdict(timing if route.retimers else replace(timing, left=frames.start, right=frames.stop)),
        adapts_rate=showing.adapts_rate,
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
        deinterlaces=strips.deinterlaces(strip),
        corrections={str(box.position): result.at(np.array(box.position)).tolist() for box in showing.piece.boxes},
    )
    record.store(strip, made)
    strip.invalidate_cache("RAW")
    return warnings


def remove(strip: bpy.types.Strip) -> list[str]:
    """Restore the strip. Returns what the user should be warned of."""
    if not (old := load(strip)):
        return []
    warnings = ["your edits to its stabilizing keys went with them. Undo brings them back"] * is_edited(strip, old)
    _take_off(strip, old)
    del strip[record.KEY]
    strip.invalidate_cache("RAW")
    return warnings


def _take_off(strip: bpy.types.Strip, old: Record) -> None:
    if old.output == RENDERED:
        rendered_output.restore(strip, old)
        return
    curves.remove(strip.id_data, channels(strip, old.output))
    if old.output == PERSPECTIVE:
        perspective_output.remove(strip)
    else:
        transform_output.put(strip, Placement(*old.placement))
        strip.transform.filter = old.filter or strip.transform.filter
