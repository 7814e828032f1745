"""The Rendered output: the strip shows a file in place of its footage, and the record remembers the way back."""

import os
from contextlib import suppress
from typing import Any

import bpy

from ..stored import record, references
from ..stored.record import Record
from ..timeline import strips
from ..timeline.strips import StripError
from ..worker.messages import Result

FOLDER = "//l1stab_renders"


def folder() -> str:
    if not bpy.data.filepath:
        raise StripError("Rendered puts its file beside the project. Save the project first")
    return os.path.abspath(bpy.path.abspath(FOLDER))


def shown_path(strip: bpy.types.Strip) -> str:
    """The strip's `footage_path`, or while Before is on, the one that it will go back to."""
    return str(strip.get(record.BEFORE) or strips.footage_path(strip))


def shows_render(strip: bpy.types.Strip, old: Record | None) -> bool:
    """False too once the user has pointed the strip at other footage, which is then theirs to keep."""
    if not old or not old.rendered:
        return False
    return os.path.basename(strips.absolute(strip, shown_path(strip))) == old.rendered["name"]


def original(strip: bpy.types.Strip, old: Record | None) -> str:
    """The strip's `footage_path` without us. A movie clip holds it, so that Blender can remap and relink it."""
    if not (old and old.rendered and shows_render(strip, old)):
        return strips.footage_path(strip)
    recorded = _recorded_original(strip, old.rendered)
    clip = clip_of_original(strip, old)
    if clip is None:
        return recorded
    held = clip.filepath if strip.type == "MOVIE" else clip.filepath.removesuffix(bpy.path.basename(clip.filepath))
    is_only_recorded = os.path.exists(strips.absolute(strip, recorded)) > os.path.exists(strips.absolute(strip, held))
    return recorded if is_only_recorded else str(held)


def clip_of_original(strip: bpy.types.Strip, old: Record | None) -> bpy.types.MovieClip | None:
    if not old or not old.rendered:
        return None
    return references.held(strip.id_data).get((references.ORIGINAL, old.rendered["name"]))


def _recorded_original(strip: bpy.types.Strip, rendered: dict[str, Any]) -> str:
    """Saving the project elsewhere changes the strip's relative path and not the record's.

    So a relative original is looked for first by the way that led to it from the render.
    """
    written = str(rendered["original"])
    if not written.startswith("//"):
        return written
    render = strips.absolute(strip, shown_path(strip))
    places = [os.path.normpath(os.path.join(render, rendered["from_render"])), strips.absolute(strip, written)]
    found = next(filter(os.path.exists, places), places[0])
    return written if found == places[1] else _as_strip_path(strip, found)


def show(strip: bpy.types.Strip, old: Record | None, result: Result) -> dict[str, Any]:
    """Point the strip at a render. Returns `Record.rendered`."""
    render = result.rendered
    source, previous, before = original(strip, old), strips.footage_path(strip), _extent(strip)
    point(strip, _as_strip_path(strip, render))
    if _extent(strip) != before:
        point(strip, previous)
        raise StripError("Blender gives the render another length than the footage. Use keys, or convert the footage")
    from_render = strips.absolute(strip, source)
    with suppress(ValueError):  # it is on another drive
        from_render = os.path.relpath(from_render, render).replace(os.sep, "/")
    return {
        "name": os.path.basename(render),
        "covers": list(result.covers),
        "is_whole": result.is_whole,
        "original": source,
        "from_render": from_render,
    }


def restore(strip: bpy.types.Strip, old: Record) -> None:
    """The file stays, since an undo or a saved version of the project may show it."""
    if shows_render(strip, old):
        point(strip, original(strip, old))


def _extent(strip: bpy.types.Strip) -> tuple[range, int]:
    return strips.frames(strip), strips.get(strip, "content_duration")


def _as_strip_path(strip: bpy.types.Strip, path: str) -> str:
    with suppress(ValueError):  # it is on another drive
        path = bpy.path.relpath(path)
    return path if strip.type == "MOVIE" else path + os.sep


def point(strip: bpy.types.Strip, path: str) -> None:
    setattr(strip, "filepath" if strip.type == "MOVIE" else "directory", path)
