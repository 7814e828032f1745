"""Keeping the scene's references in step with its strips, and the strips in step with renamed data."""

import os
from contextlib import suppress
from dataclasses import replace

import bpy

from ..stored import record, references
from ..stored.properties import PREFIX
from ..stored.references import CLIP, MASK, ORIGINAL, References
from ..timeline import strips
from ..timeline.curves import OURS
from . import rendered_output


def refresh(scene: bpy.types.Scene) -> None:
    """It writes nothing unless something has changed."""
    if not scene.sequence_editor or scene.library:
        return
    held: References = references.held(scene)
    wanted: References = {}
    for strip in filter(strips.is_footage, scene.sequence_editor.strips_all):
        for role, collection in (CLIP, bpy.data.movieclips), (MASK, bpy.data.masks):
            name = getattr(strip, PREFIX + role)
            if data := name and (held.get((role, name)) or collection.get(name)):
                wanted[role, data.name] = data
                if data.name != name:
                    _follow_rename(strip, role, name, data.name)
        made = record.readable(strip)
        if made and made.rendered and rendered_output.shows_render(strip, made):
            key = ORIGINAL, made.rendered["name"]
            if clip := wanted.get(key) or held.get(key) or _new_clip_of_original(strip, made, held | wanted):
                wanted[key] = clip
    if wanted != held or len(held) != len(scene.get(references.KEY, ())):
        references.hold(scene, wanted)
        for data in set(held.values()):
            if data.get(OURS) and not data.users and not data.tracking.tracks:
                bpy.data.movieclips.remove(data)


def _follow_rename(strip: bpy.types.Strip, role: str, old: str, new: str) -> None:
    setattr(strip, PREFIX + role, new)
    made = record.readable(strip)
    if made and made.settings.get(role) == old:
        record.store(strip, replace(made, settings=made.settings | {role: new}))


def _new_clip_of_original(strip: bpy.types.Strip, made: record.Record, known: References) -> bpy.types.MovieClip | None:
    """Blender's tools for paths see a movie clip's, and do not see one that is only in our record."""
    first_image = "" if strip.type == "MOVIE" else strip.elements[0].filename
    path = rendered_output.original(strip, made) + first_image
    for (role, _), clip in known.items():
        if role == ORIGINAL and clip.filepath == path:
            return clip
    for candidate in path, rendered_output.shown_path(strip) + first_image:  # Only a file that exists can be loaded.
        with suppress(RuntimeError):
            if os.path.isfile(strips.absolute(strip, candidate)):
                clip = bpy.data.movieclips.load(strips.absolute(strip, candidate))
                clip.name, clip.filepath, clip[OURS] = f"Original of {bpy.path.basename(path)}", path, True
                return clip
    return None
