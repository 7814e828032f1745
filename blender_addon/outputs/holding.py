"""Keeping the scene's references up to date with its strips, and the strips up to date with renamed data."""

import os
from contextlib import suppress
from dataclasses import replace

import bpy

from ..stored import record
from ..stored.properties import PREFIX
from ..stored.record import CLIP, MASK, ORIGINAL_CLIP, References
from ..timeline import strips
from ..timeline.curves import OWNER_MARK
from . import rendered_output


def refresh(scene: bpy.types.Scene) -> None:
    """Update the references to movie clips and masks. Nothing is written unless something has changed."""
    if not scene.sequence_editor or scene.library:
        return
    held = record.references(scene)
    wanted: References = {}
    for strip in filter(strips.is_footage, scene.sequence_editor.strips_all):
        for role, collection in (CLIP, bpy.data.movieclips), (MASK, bpy.data.masks):
            name = getattr(strip, PREFIX + role)
            if data := name and (held.get((role, name)) or collection.get(name)):
                wanted[role, data.name] = data
                if data.name != name:
                    _follow_rename(strip, role, name, data.name)
        strip_record = record.readable(strip)
        if strip_record and strip_record.rendered and rendered_output.shows_render(strip, strip_record):
            key = ORIGINAL_CLIP, strip_record.rendered["name"]
            if clip := wanted.get(key) or held.get(key) or _new_clip_of_original(strip, strip_record, held | wanted):
                wanted[key] = clip
    if wanted != held or len(held) != len(scene.get(record.REFERENCES_KEY, ())):
        record.hold(scene, wanted)
        for data in set(held.values()):
            if data.get(OWNER_MARK) and not data.users and not data.tracking.tracks:
                bpy.data.movieclips.remove(data)


def _follow_rename(strip: bpy.types.Strip, role: str, old: str, new: str) -> None:
    setattr(strip, PREFIX + role, new)
    strip_record = record.readable(strip)
    if strip_record and strip_record.settings.get(role) == old:
        record.store(strip, replace(strip_record, settings=strip_record.settings | {role: new}))


def _new_clip_of_original(
    strip: bpy.types.Strip, strip_record: record.StripRecord, known: References
) -> bpy.types.MovieClip | None:
    """A movie clip with the path of a render's original footage, or None if no file can be loaded.

    Blender's tools for paths, such as Find Missing Files, see a movie clip's path but not one in our record.
    """
    first_image = "" if strip.type == "MOVIE" else strip.elements[0].filename
    path = rendered_output.original(strip, strip_record) + first_image
    for (role, _), clip in known.items():
        if role == ORIGINAL_CLIP and clip.filepath == path:
            return clip
    for candidate in path, rendered_output.shown_path(strip) + first_image:  # Only a file that exists can be loaded.
        with suppress(RuntimeError):
            if os.path.isfile(strips.absolute(strip, candidate)):
                clip = bpy.data.movieclips.load(strips.absolute(strip, candidate))
                clip.name, clip.filepath, clip[OWNER_MARK] = f"Original of {bpy.path.basename(path)}", path, True
                return clip
    return None
