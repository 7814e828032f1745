"""Reading the nodes that show footage: their files, and the position that they show on each frame of the scene."""

from dataclasses import dataclass

import bpy
import numpy as np

from ..stored.properties import NODE_TYPES
from ..timeline import footage_files


@dataclass(frozen=True)
class NodeTiming:
    start: int  # The scene's frame on which the footage starts.
    offset: int  # The frames of the footage that are skipped.
    duration: int | None  # The frames that an Image node plays. A Movie Clip node plays all, and has None.
    is_cyclic: bool


def data_of(node: bpy.types.Node) -> bpy.types.MovieClip | bpy.types.Image | None:
    """The node's movie clip or image, if it is a movie or an image sequence."""
    if node.bl_idname not in NODE_TYPES:
        return None
    data = node.clip if node.type == "MOVIECLIP" else node.image
    return data if data and data.source in ("MOVIE", "SEQUENCE") else None


def is_movie(node: bpy.types.Node) -> bool:
    return bool(getattr(data_of(node), "source", "") == "MOVIE")


def path(node: bpy.types.Node) -> str:
    return footage_files.absolute_path(data_of(node))


def files(node: bpy.types.Node) -> tuple[str, ...]:
    return (path(node),) if is_movie(node) else footage_files.sequence(path(node), from_lowest=True)


def timing(node: bpy.types.Node) -> NodeTiming:
    if node.type == "MOVIECLIP":
        return NodeTiming(node.clip.frame_start, node.clip.frame_offset, None, False)
    return NodeTiming(node.frame_start, node.frame_offset, node.frame_duration, node.use_cyclic)


def positions(node: bpy.types.Node, frames: range, length: int) -> np.ndarray:
    """The position that each of these frames shows, in footage of this length, or -1 where it shows none."""
    now = timing(node)
    played = np.array(frames) - now.start
    lowest_number = footage_files.number_of(files(node)[0])
    if now.duration is None:
        # A clip of images counts from the image that its path names.
        found = played + now.offset + footage_files.number_of(path(node)) - lowest_number
    else:
        # An Image node counts from 1, and holds its picture before its start and after its end.
        played = played % max(now.duration, 1) if now.is_cyclic else played.clip(-1, now.duration - 1)
        number = played + 1 + now.offset
        found = (number - 1).clip(0, length - 1) if is_movie(node) else number - lowest_number
    return np.where((found >= 0) & (found < length), found, -1)
