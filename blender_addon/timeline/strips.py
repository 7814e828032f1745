"""Reading strips' properties, some of which have different names in Blender 4.5 and 5.2."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, overload

import bpy
import numpy as np

from . import footage_files

OLD_NAMES = {
    "content_start": "frame_start",
    "content_duration": "frame_duration",
    "content_trim_start": "animation_offset_start",
    "content_trim_end": "animation_offset_end",
    "left_handle": "frame_final_start",
    "right_handle": "frame_final_end",
}
# Keys continue this far beyond each end of a strip, which leaves room for a trim or a crossfade.
SPARE_SECONDS = 2.0
RATE_RATIO_TOLERANCE = 2e-7  # In single precision, the ratio of two equal rates can differ from 1 by this much.


@dataclass(frozen=True)
class Timing:
    """The frame of its footage that a strip shows on each timeline frame, if the strip is not retimed."""

    start: float  # The timeline frame at which the content starts.
    length: int  # The length of the content, in timeline frames.
    trim: int  # The source frames that the hard trim cuts off at the start.
    rate: float  # The source frames per timeline frame.
    reverse: bool
    strobe: float
    left: int  # The first timeline frame that is shown, at the left handle.
    right: int  # The timeline frame after the last that is shown, at the right handle.

    @property
    def frames(self) -> np.ndarray:
        return np.arange(self.left, self.right)

    def positions(self, frames: np.ndarray) -> np.ndarray:
        """Blender's number for the source frame that is shown on each of these timeline frames."""
        return self.trim + np.floor(self._indices(frames) + np.float32(0.5)).astype(int)

    @property
    def rounds_up(self) -> bool:
        """Whether any frame falls in the later half of the time between two source frames."""
        return bool((self._indices(self.frames) % 1 >= 0.5).any())

    def _indices(self, frames: np.ndarray) -> np.ndarray:
        """Each frame's fractional index into the footage. Blender works in single precision, so this must as well."""
        offset = self.start + self.length - 1 - frames if self.reverse else frames - self.start
        index = np.maximum(offset, 0).astype(np.float32) * np.float32(self.rate)
        index = np.minimum(index, np.float32(np.ceil(self.length * self.rate - 1e-3) - 1))
        if self.strobe > 1:
            index -= np.fmod(index, np.float32(self.strobe))
        return index


class StripError(Exception):
    """A problem that leaves a strip unchanged. The message completes a sentence that begins with the strip's name."""


WholeFrames = Literal["content_duration", "content_trim_start", "content_trim_end", "left_handle", "right_handle"]


@overload
def get(strip: bpy.types.Strip, name: WholeFrames) -> int: ...
@overload
def get(strip: bpy.types.Strip, name: str) -> float: ...
def get(strip: bpy.types.Strip, name: str) -> float:
    """The value of a property in `OLD_NAMES`, given its new name. Only `content_start` can lie between frames."""
    return getattr(strip, name if hasattr(strip, name) else OLD_NAMES[name])


def scene_of(context: bpy.types.Context) -> bpy.types.Scene:
    return getattr(context, "sequencer_scene", None) or context.scene


def scene_fps(scene: bpy.types.Scene) -> float:
    return scene.render.fps / scene.render.fps_base


def is_footage(strip: bpy.types.Strip) -> bool:
    if strip.type == "MOVIECLIP":
        return strip.clip is not None
    return strip.type == "MOVIE" or (strip.type == "IMAGE" and len(strip.elements) > 1)


def selected(context: bpy.types.Context) -> list[bpy.types.Strip]:
    """The selected footage strips, and all footage inside the selected meta strips."""
    editor = scene_of(context).sequence_editor
    if not editor:
        return []
    level = editor.meta_stack[-1].strips if editor.meta_stack else editor.strips
    chosen = [strip for strip in level if strip.select]
    # A script may select a strip inside a meta strip without entering it.
    if not chosen and bpy.app.background:
        chosen = [strip for strip in editor.strips_all if strip.select]
    return list({strip.name: strip for strip in _footage(chosen)}.values())


def active(context: bpy.types.Context) -> bpy.types.Strip | None:
    """The strip whose settings the panel shows: the active strip if it is selected footage, or else the first such."""
    chosen = selected(context)
    return next(
        (strip for strip in chosen if strip == strip.id_data.sequence_editor.active_strip), next(iter(chosen), None)
    )


def _footage(strips: Iterable[bpy.types.Strip]) -> Iterator[bpy.types.Strip]:
    for strip in strips:
        if strip.type == "META":
            yield from _footage(strip.strips)
        elif is_footage(strip):
            yield strip


def footage_path(strip: bpy.types.Strip) -> str:
    """The path of a movie's file or of the images' folder, as it is written in the strip."""
    if strip.type == "MOVIECLIP":
        return footage_files.absolute_path(strip.clip)
    return str(strip.filepath if strip.type == "MOVIE" else strip.directory)


def absolute(strip: bpy.types.Strip, path: str) -> str:
    return os.path.abspath(bpy.path.abspath(path, library=strip.id_data.library))


def source_name(strip: bpy.types.Strip) -> str:
    """The name of the strip's first file. It changes with the footage, but not when the project is moved."""
    if strip.type == "MOVIECLIP":
        return bpy.path.basename(strip.clip.filepath)
    return bpy.path.basename(strip.filepath) if strip.type == "MOVIE" else strip.elements[0].filename


def files(strip: bpy.types.Strip, path: str) -> tuple[str, ...]:
    """The files that the strip would show if its `footage_path` were `path`."""
    if strip.type == "MOVIECLIP":
        return footage_files.of_clip(strip.clip)
    path = absolute(strip, path)
    if strip.type == "MOVIE":
        return (path,)
    return tuple(os.path.join(path, element.filename) for element in strip.elements)


def footage_size(strip: bpy.types.Strip) -> tuple[int, int]:
    """The width and height of what the strip shows. Both may be 0 until Blender has shown one of its frames."""
    if strip.type == "MOVIECLIP":
        return strip.clip.size[0], strip.clip.size[1]
    shown = strip.strip_elem_from_frame(strip.id_data.frame_current) if strip.type == "IMAGE" else None
    element = shown if shown and shown.orig_width else strip.elements[0]
    return element.orig_width, element.orig_height


def own_rate(strip: bpy.types.Strip) -> float:
    """The source frames per timeline frame, if the strip keeps its own speed. No property tells whether it does."""
    if strip.type != "MOVIE":
        return 1.0
    rate = (strip.elements[0].orig_fps or strip.fps) / scene_fps(strip.id_data)
    return 1.0 if abs(rate - 1) < RATE_RATIO_TOLERANCE else rate


def timing(strip: bpy.types.Strip, adapts_rate: bool) -> Timing:
    return Timing(
        start=get(strip, "content_start"),
        length=get(strip, "content_duration"),
        trim=get(strip, "content_trim_start") + (strip.clip.frame_offset if strip.type == "MOVIECLIP" else 0),
        rate=own_rate(strip) if adapts_rate else 1.0,
        reverse=strip.use_reverse_frames,
        strobe=strip.strobe,
        left=get(strip, "left_handle"),
        right=get(strip, "right_handle"),
    )


def frames(strip: bpy.types.Strip) -> range:
    return range(get(strip, "left_handle"), get(strip, "right_handle"))


def frames_with_spare(strip: bpy.types.Strip) -> range:
    """The strip's frames, and the spare frames beyond them that dragging an end would reveal."""
    shown = frames(strip)
    if strip.type == "SPEED":  # Its ends are those of its input, and moving them would change the speed.
        return shown
    spare = round(SPARE_SECONDS * scene_fps(strip.id_data))
    first = math.floor(get(strip, "content_start"))
    stop = first + get(strip, "content_duration")
    return range(min(max(shown.start - spare, first), shown.start), max(min(shown.stop + spare, stop), shown.stop))


def deinterlaces(strip: bpy.types.Strip) -> bool:
    return bool(strip.type == "MOVIE" and strip.use_deinterlace)
