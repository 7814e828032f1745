"""Reading the files behind a movie, a movie clip or an image sequence."""

import os
import re
from functools import cache

import bpy

# Blender takes the last digits before the extension as an image's number.
NUMBERED_NAME = re.compile(r"(.*?)([0-9]+)([^0-9]*\.[^.]*)")


def number_of(path: str) -> int:
    """The number in an image's name, or 0 if it has none."""
    parts = NUMBERED_NAME.fullmatch(os.path.basename(path))
    return int(parts[2]) if parts else 0


def sequence(path: str, from_lowest: bool = False) -> tuple[str, ...]:
    """The images of a sequence up to its last, from this one or from the lowest. Any that are missing are named too."""
    folder, name = os.path.split(path)
    parts = NUMBERED_NAME.fullmatch(name)
    if not parts or not os.path.isdir(folder):
        return (path,)
    head, digits, tail = parts.groups()
    sibling = re.compile(f"{re.escape(head)}([0-9]+){re.escape(tail)}")
    numbers = [int(digits), *(int(found[1]) for found in map(sibling.fullmatch, os.listdir(folder)) if found)]
    first = min(numbers) if from_lowest else int(digits)
    names = (f"{head}{number:0{len(digits)}}{tail}" for number in range(first, max(numbers) + 1))
    return tuple(os.path.join(folder, name) for name in names)


def of_clip(clip: bpy.types.MovieClip) -> tuple[str, ...]:
    path = absolute_path(clip)
    return (path,) if clip.source == "MOVIE" else sequence(path)


def absolute_path(data: bpy.types.MovieClip | bpy.types.Image) -> str:
    return os.path.abspath(bpy.path.abspath(data.filepath, library=data.library))


def measure(files: tuple[str, ...], is_movie: bool, scene: bpy.types.Scene) -> tuple[int, float]:
    """How many positions Blender finds in the footage, and its rate. Both are 0 for a movie that cannot be read.

    Images have the scene's rate.
    """
    if not is_movie:
        return len(files), scene.render.fps / scene.render.fps_base
    try:
        stat = os.stat(files[0])
    except OSError:
        return 0, 0.0
    return _measure_movie(files[0], (stat.st_size, stat.st_mtime_ns))


@cache  # Opening a movie decodes a frame, and an edit may have hundreds of strips of one file.
def _measure_movie(path: str, version: tuple[int, int]) -> tuple[int, float]:
    """The movie is opened apart from the user's project, which stays unchanged. `version` only keys the cache."""
    with bpy.data.temp_data() as data:
        try:
            clip = data.movieclips.load(path)
        except RuntimeError:
            return 0, 0.0
        return clip.frame_duration, clip.fps
