"""Checking that a node can be stabilized, and describing it to a job as if it were a strip."""

from typing import Any

import bpy
import numpy as np

from ..jobs import directing
from ..jobs.snapshots import Snapshot, StripState, check_inputs
from ..stored import boxes, properties
from ..stored.properties import PERSPECTIVE
from ..timeline import footage_files, strips
from ..timeline.strips import StripError, Timing
from . import footage_nodes

# With Restore Motion nothing is zoomed or cut off, and the picture may move as far as the core allows.
WHOLE_FRAME = {"crop": 0.0, "fill": 0.3, "border": "black", "aspect": None, "offset": None, "fixed_zoom": False}


def settings_of(node: bpy.types.Node) -> dict[str, Any]:
    """The node's settings. Its keys do what those of the Perspective output do."""
    return properties.read(node) | {
        "output": PERSPECTIVE,
        "restore": node.l1stab_restore,
        "reference": node.l1stab_reference,
    }


def unused(restores: bool) -> set[str]:
    """The settings that a node hides, and that must therefore have no effect on it."""
    return {"output", *properties.unused(PERSPECTIVE), *(WHOLE_FRAME if restores else ["reference"])}


def frames_with_spare(scene: bpy.types.Scene) -> range:
    spare = round(strips.SPARE_SECONDS * strips.scene_fps(scene))
    return range(scene.frame_start - spare, scene.frame_end + 1 + spare)


def read(node: bpy.types.Node, settings: dict[str, Any], scene: bpy.types.Scene) -> Snapshot:
    """A snapshot of the node over the scene's frames. Raises `StripError` for any problem that can be foreseen."""
    _check(node, settings)
    files, is_movie, keyed = footage_nodes.files(node), footage_nodes.is_movie(node), frames_with_spare(scene)
    length, fps = footage_files.measure(files, is_movie, scene)
    if not length:
        raise StripError(f"Blender cannot read {files[0]}. Choose other footage")
    positions = footage_nodes.positions(node, keyed, length)
    seen = [
        frame for frame in np.array(keyed)[positions >= 0].tolist() if scene.frame_start <= frame <= scene.frame_end
    ]
    if not seen:
        raise StripError("it shows nothing in the scene's frame range. Check its start frame and its offset")
    frames = range(seen[0], seen[-1] + 1)
    if settings["restore"]:
        nearest = min(seen, key=lambda frame: abs(frame - scene.frame_current))
        settings = settings | {"reference": settings["reference"] or int(positions[nearest - keyed.start]) + 1}
        if settings["reference"] > length:
            raise StripError(f"its Reference Frame lies beyond the footage's {length} frames. Choose one of those")
    timing = Timing(frames.start, len(frames), 0, 1.0, False, 1.0, frames.start, frames.stop)
    return Snapshot(
        name=node.name,
        settings=settings,
        state=StripState(files, timing, "", frames, keyed, deinterlaces=False, aspect=None, crop=(0, 0, 0, 0)),
        is_movie=is_movie,
        fps=fps,
        length=length,
        adapts_rate=False,
        route=[],
        outermost=node.name,
        has_indirect_speed=False,
        strengths=directing.values(node, settings, "strength", frames),
        locked=directing.values(node, settings, "lock", frames),
        track=directing.track(settings),
        ignore=directing.ignored(settings),
        boxes=boxes.parse(settings["boxes"]),
        gyro=settings["gyro"] and strips.absolute(node, settings["gyro"]),
        known_positions=positions,
        overrides=WHOLE_FRAME if settings["restore"] else {},
    )


def _check(node: bpy.types.Node, settings: dict[str, Any]) -> None:
    data = footage_nodes.data_of(node)
    if data is None:
        raise StripError("it shows no movie and no image sequence. Open one in it")
    if node.id_data.library:
        raise StripError("it is linked from another file. Make its node tree local first")
    if getattr(data, "type", "") == "MULTILAYER" or getattr(data, "use_multiview", False):
        raise StripError("only a file's single layer and view can be analysed. Export the one that you want first")
    check_inputs(
        node, footage_nodes.path(node), settings | ({"aspect": "", "offset": ""} if settings["restore"] else {})
    )
