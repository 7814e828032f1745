"""The Rendered output: the strip shows a rendered file, and its record keeps the path of the original footage.

The record also keeps the strip's Deinterlace. A render is progressive, and with that box ticked Blender would blur it
and show its frames one too early.
"""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

import bpy

from ..stored import record
from ..stored.record import StripRecord
from ..timeline import strips
from ..timeline.strips import StripError
from ..worker.messages import TaskResult
from .transform_output import CROP_SIDES

FOLDER = "//l1stab_renders"


def folder() -> str:
    if not bpy.data.filepath:
        raise StripError("Rendered puts its file beside the project. Save the project first")
    return os.path.abspath(bpy.path.abspath(FOLDER))


def check(strip: bpy.types.Strip, settings: dict[str, Any]) -> None:
    """Raise `StripError` unless a render can be written, and would lie where the footage does."""
    folder()
    is_cropped = any(getattr(strip.crop, side) for side in CROP_SIDES)
    # Blender measures both from the picture's edges, and those of a render in another shape lie elsewhere.
    if settings["aspect"] and (is_cropped or tuple(strip.transform.origin) != (0.5, 0.5)):
        raise StripError("its crop or its origin would move a render of another Aspect. Reset them, or use keys")


def shown_path(strip: bpy.types.Strip) -> str:
    """The strip's `footage_path`. While Before is on, this is the path that the strip will go back to."""
    return str(strip.get(record.BEFORE) or strips.footage_path(strip))


def shows_render(strip: bpy.types.Strip, strip_record: StripRecord | None) -> bool:
    """Whether the strip shows our render. If the user has pointed it at other footage, that choice is left alone."""
    if not strip_record or not strip_record.rendered:
        return False
    return os.path.basename(strips.absolute(strip, shown_path(strip))) == strip_record.rendered["name"]


def holds_deinterlace(strip: bpy.types.Strip, strip_record: StripRecord | None) -> bool:
    """Whether Deinterlace was unticked for our render. While Before is on, the strip has its own tick."""
    if not strip_record or not strip_record.rendered or record.BEFORE in strip:
        return False
    return bool(strip_record.rendered.get("deinterlace")) and shows_render(strip, strip_record)


def deinterlaces(strip: bpy.types.Strip, strip_record: StripRecord | None) -> bool:
    """Whether the strip would have Deinterlace ticked without our render."""
    return strips.deinterlaces(strip) or holds_deinterlace(strip, strip_record)


def original(strip: bpy.types.Strip, strip_record: StripRecord | None) -> str:
    """The `footage_path` that the strip would have without our render.

    A movie clip holds that path, so that Blender can remap and relink it. The record's copy is the fallback.
    """
    if not (strip_record and strip_record.rendered and shows_render(strip, strip_record)):
        return strips.footage_path(strip)
    recorded = _recorded_original(strip, strip_record.rendered)
    clip = clip_of_original(strip, strip_record)
    if clip is None:
        return recorded
    held = clip.filepath if strip.type == "MOVIE" else clip.filepath.removesuffix(bpy.path.basename(clip.filepath))
    is_only_recorded = os.path.exists(strips.absolute(strip, recorded)) > os.path.exists(strips.absolute(strip, held))
    return recorded if is_only_recorded else str(held)


def clip_of_original(strip: bpy.types.Strip, strip_record: StripRecord | None) -> bpy.types.MovieClip | None:
    if not strip_record or not strip_record.rendered:
        return None
    return record.references(strip.id_data).get((record.ORIGINAL_CLIP, strip_record.rendered["name"]))


def _recorded_original(strip: bpy.types.Strip, rendered: dict[str, Any]) -> str:
    """The original's path according to the record.

    Saving the project elsewhere changes the strip's relative path, but not the path in the record. So a relative
    original is first looked for by its path from the render.
    """
    written = str(rendered["original"])
    if not written.startswith("//"):
        return written
    render = strips.absolute(strip, shown_path(strip))
    places = [os.path.normpath(os.path.join(render, rendered["from_render"])), strips.absolute(strip, written)]
    found = next(filter(os.path.exists, places), places[0])
    return written if found == places[1] else _as_strip_path(strip, found)


def show(strip: bpy.types.Strip, strip_record: StripRecord | None, result: TaskResult) -> dict[str, Any]:
    """Point the strip at a render. Returns the value for `StripRecord.rendered`."""
    render = result.rendered
    source, previous, before = original(strip, strip_record), strips.footage_path(strip), _extent(strip)
    deinterlace = deinterlaces(strip, strip_record)
    _point(strip, _as_strip_path(strip, render))
    if _extent(strip) != before:
        _point(strip, previous)
        raise StripError("Blender gives the render another length than the footage. Use keys, or convert the footage")
    _set_deinterlace(strip, False)
    from_render = strips.absolute(strip, source)
    with suppress(ValueError):  # A path on another drive cannot be made relative.
        from_render = os.path.relpath(from_render, render).replace(os.sep, "/")
    return {
        "name": os.path.basename(render),
        "covers": list(result.covers),
        "is_whole": result.is_whole,
        "original": source,
        "from_render": from_render,
        "deinterlace": deinterlace,
    }


def restore(strip: bpy.types.Strip, strip_record: StripRecord) -> None:
    """Point the strip back at its footage. The render is kept, since an undo or a saved project may show it."""
    if strip_record.rendered and shows_render(strip, strip_record):
        _point(strip, original(strip, strip_record))
        if strip_record.rendered.get("deinterlace"):
            _set_deinterlace(strip, True)


def resume(strip: bpy.types.Strip, strip_record: StripRecord, render: str) -> None:
    """Point the strip at its render again after Before, and keep its Deinterlace as the user has left it."""
    rendered, is_ticked = strip_record.rendered or {}, strips.deinterlaces(strip)
    if is_ticked != rendered.get("deinterlace", False):
        record.store(strip, replace(strip_record, rendered=rendered | {"deinterlace": is_ticked}))
    _point(strip, render)
    _set_deinterlace(strip, False)


def _extent(strip: bpy.types.Strip) -> tuple[range, int]:
    return strips.frames(strip), strips.get(strip, "content_duration")


def _as_strip_path(strip: bpy.types.Strip, path: str) -> str:
    with suppress(ValueError):  # A path on another drive cannot be made relative.
        path = bpy.path.relpath(path)
    return path if strip.type == "MOVIE" else path + os.sep


def _set_deinterlace(strip: bpy.types.Strip, is_ticked: bool) -> None:
    if strips.deinterlaces(strip) != is_ticked:  # Setting it makes Blender reopen its movies.
        strip.use_deinterlace = is_ticked


def _point(strip: bpy.types.Strip, path: str) -> None:
    setattr(strip, "filepath" if strip.type == "MOVIE" else "directory", path)
