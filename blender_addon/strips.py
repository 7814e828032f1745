"""Reading strips, in Blender 4.5's names and in 5.2's."""

import os
from collections.abc import Iterator
from typing import Any

import bpy

from .timing import Timing

OLD_NAMES = {
    "content_start": "frame_start",
    "content_duration": "frame_duration",
    "content_trim_start": "animation_offset_start",
    "left_handle": "frame_final_start",
    "right_handle": "frame_final_end",
}


class Refusal(Exception):
    """Why a strip is left as it is."""


def _get(strip: bpy.types.Strip, name: str) -> Any:
    return getattr(strip, name if hasattr(strip, name) else OLD_NAMES[name])


def scene_of(context: bpy.types.Context) -> bpy.types.Scene:
    return getattr(context, "sequencer_scene", None) or context.scene


def scene_fps(scene: bpy.types.Scene) -> float:
    return scene.render.fps / scene.render.fps_base


def is_footage(strip: bpy.types.Strip) -> bool:
    return strip.type == "MOVIE" or (strip.type == "IMAGE" and len(strip.elements) > 1)


def selected(context: bpy.types.Context) -> list[bpy.types.Strip]:
    """The selected footage, and all that is inside selected metas."""
    editor = scene_of(context).sequence_editor
    if not editor:
        return []
    level = editor.meta_stack[-1].strips if editor.meta_stack else editor.strips
    chosen = [strip for strip in level if strip.select]
    if not chosen and bpy.app.background:  # a script may select inside a meta without entering it
        chosen = [strip for strip in editor.strips_all if strip.select]
    return list({strip.name: strip for strip in _footage(chosen)}.values())


def active(context: bpy.types.Context) -> bpy.types.Strip | None:
    """The strip whose settings the panel shows: the active one if it is selected footage, or else the first that is."""
    chosen = selected(context)
    return next(
        (strip for strip in chosen if strip == strip.id_data.sequence_editor.active_strip), next(iter(chosen), None)
    )


def _footage(strips: Any) -> Iterator[bpy.types.Strip]:
    for strip in strips:
        if strip.type == "META":
            yield from _footage(strip.strips)
        elif is_footage(strip):
            yield strip


def source_name(strip: bpy.types.Strip) -> str:
    """Enough to notice that a strip was pointed at other footage, yet the same when the project moves."""
    return bpy.path.basename(strip.filepath) if strip.type == "MOVIE" else strip.elements[0].filename


def files(strip: bpy.types.Strip) -> tuple[str, ...]:
    def absolute(path: str) -> str:
        return os.path.abspath(bpy.path.abspath(path, library=strip.id_data.library))

    if strip.type == "MOVIE":
        return (absolute(strip.filepath),)
    return tuple(os.path.join(absolute(strip.directory), element.filename) for element in strip.elements)


def adapts_rate(strip: bpy.types.Strip) -> bool:
    """Whether a movie keeps its own speed in a scene of another rate. No property says; its length shows it."""
    if strip.type != "MOVIE":
        return False
    render, length = strip.id_data.render, _get(strip, "content_duration")
    base, render.fps_base = render.fps_base, render.fps_base / 4
    try:
        return _get(strip, "content_duration") != length
    finally:
        render.fps_base = base


def timing(strip: bpy.types.Strip, adapts: bool) -> Timing:
    return Timing(
        start=_get(strip, "content_start"),
        length=_get(strip, "content_duration"),
        trim=_get(strip, "content_trim_start"),
        rate=strip.elements[0].orig_fps / scene_fps(strip.id_data) if adapts else 1.0,
        reverse=strip.use_reverse_frames,
        strobe=strip.strobe,
        left=_get(strip, "left_handle"),
        right=_get(strip, "right_handle"),
    )


def retiming(strip: bpy.types.Strip) -> str | None:
    """What, if anything, shows the strip's frames at other times than those at which its keys are read."""
    chain = [strip]
    while parent := chain[-1].parent_meta():
        chain.append(parent)
    for member in chain:
        if len(getattr(member, "retiming_keys", ())):
            return f'the retiming of "{member.name}"'
        if member != strip and (member.use_reverse_frames or member.strobe > 1):
            return f'the reverse or strobe of "{member.name}"'
    for other in strip.id_data.sequence_editor.strips_all:
        if other.type == "SPEED" and other.input_1 in chain and not other.mute:
            return f'the speed effect "{other.name}"'
    return None


def check_supported(strip: bpy.types.Strip) -> None:
    if strip.lock:
        raise Refusal("it is locked. Unlock it first")
    if what := retiming(strip):
        raise Refusal(f"keys cannot follow {what}. Stabilize and render the strip first, and retime the result")
    if strip.use_multiview or getattr(strip, "stream_index", 0):
        raise Refusal("only a file's main, single view can be analysed. Export the view that you want first")


def leaves_gaps(strip: bpy.types.Strip, scale: tuple[float, float]) -> bool:
    """Whether the strip, at this scale, is smaller than the scene, so that its edges can be seen."""
    render, element, crop = strip.id_data.render, strip.elements[0], strip.crop
    width = (element.orig_width - crop.min_x - crop.max_x) * abs(scale[0])
    height = (element.orig_height - crop.min_y - crop.max_y) * abs(scale[1])
    return element.orig_width > 0 and (width < render.resolution_x - 1 or height < render.resolution_y - 1)
