"""Putting an imported project's settings and marks on a strip or a node."""

import os
from dataclasses import fields
from typing import Any, TypeAlias

import bpy
import numpy as np

from ..stored import boxes, properties
from ..stored.boxes import DrawnBox
from ..stored.properties import ANIMATABLE, Settings
from ..timeline import curves
from ..worker import knots
from ..worker.messages import ImportedMarks, Outline, ProjectResult
from .frame_probe import FrameMap

Owner: TypeAlias = bpy.types.Strip | bpy.types.Node
# With these settings, a strip or a node has no marks.
NO_MARKS = {"boxes": "", "track": "", "keep": True, "follow": False, "anchor": False, "ignore": "", "gyro": ""}


def apply(owner: Owner, result: ProjectResult, frame_map: FrameMap, origin: int, unused: set[str]) -> list[str]:
    """Set the settings, and replace the marks if the project has any. Returns the warnings.

    `origin` is the frame that a box's offset counts from, and `unused` names the settings that have no effect here.
    """
    settings = {name: value for name, value in result.settings.items() if name in properties.SETTING_NAMES}
    texts = {"aspect": str(settings["aspect"] or ""), "offset": ",".join(map(str, settings["offset"] or ()))}
    properties.write(owner, settings | texts)
    changed = [item.name for item in fields(Settings) if result.settings[item.name] != item.default]
    warnings = [
        f"Blender cannot use the project's setting {name}, so that is left out"
        for name in changed
        if name not in settings and name != "size"
    ]
    if size := result.settings["size"]:
        warnings.append(
            "Blender takes only the shape of the project's size. Set the scene's resolution to {}x{}".format(*size)
        )
    # An output that cannot dewobble already does what a project asks for by turning that off.
    if idle := [name for name in changed if name in unused and name != "dewobble"]:
        warnings.append(f"these settings of the project have no effect on its present output: {', '.join(idle)}")
    if result.marks is not None:
        _replace_marks(owner, ImportedMarks(**result.marks), frame_map, origin)
        return warnings
    keyed = [name for name in ANIMATABLE if curves.find(owner.id_data, properties.channel(owner, name))]
    return warnings + [f"its keys on {name.title()} stay, so the project's {name} is not used" for name in keyed]


def _replace_marks(owner: Owner, marks: ImportedMarks, frame_map: FrameMap, origin: int) -> None:
    is_seen = frame_map.positions >= 0
    frames, positions = np.array(frame_map.snapshot.state.frames)[is_seen], frame_map.positions[is_seen]
    gyro = (
        bpy.path.relpath(marks.gyro)
        if marks.gyro and bpy.data.filepath and _is_on_our_drive(marks.gyro)
        else marks.gyro
    )
    mask = _new_mask(f"Ignore in {owner.name}", marks.ignore).name if marks.ignore else ""
    drawn = boxes.as_text(_boxes(marks, frames - origin, positions))
    properties.write(owner, NO_MARKS | {"boxes": drawn, "ignore": mask, "gyro": gyro})
    _set(owner, "strength", frames, marks.strengths, knots.of_lines(marks.strengths), curves.LINEAR_INTERPOLATION)
    _set(owner, "lock", frames, marks.locked, knots.of_steps(marks.locked), curves.CONSTANT_INTERPOLATION)


def _is_on_our_drive(path: str) -> bool:
    return os.path.splitdrive(path)[0].lower() == os.path.splitdrive(bpy.data.filepath)[0].lower()


def _boxes(marks: ImportedMarks, offsets: np.ndarray, positions: np.ndarray) -> list[DrawnBox]:
    subjects: list[tuple[str, dict[int, Any], int]] = [
        (boxes.ANCHOR, marks.anchor, 0),
        *((boxes.KEEP, places, number * (len(places) > 1)) for number, places in enumerate(marks.keep, 1)),
        (boxes.FOLLOW, marks.follow, 0),
        *((boxes.IGNORE, {int(positions[0]): place}, 0) for place in marks.ignore_boxes),
        (boxes.HORIZON, marks.horizons, 0),
    ]
    return [
        DrawnBox(role, position, int(offsets[np.abs(positions - position).argmin()]), place, subject)
        for role, places, subject in subjects
        for position, place in places.items()
    ]


def _new_mask(name: str, outlines: tuple[Outline, ...]) -> bpy.types.Mask:
    mask = bpy.data.masks.new(name)
    mask.use_fake_user = True  # Only its name refers to it, which would not keep it in a saved file.
    layer = mask.layers.new()
    for outline in outlines:
        spline = layer.splines.new()
        spline.points.add(len(outline) - len(spline.points))
        spline.use_cyclic = True
        for point, corner in zip(spline.points, outline, strict=True):
            point.handle_type = "VECTOR"
            point.co = point.handle_left = point.handle_right = corner
    return mask


def _set(owner: Owner, name: str, frames: np.ndarray, values: np.ndarray, keys: np.ndarray, interpolation: int) -> None:
    """Give a setting these values on these frames. It gets keys only if the values differ."""
    channel = properties.channel(owner, name)
    curves.remove(owner.id_data, [channel])
    properties.write(owner, {name: values[0].item()})
    if (values != values[0]).any():
        curves.write(owner.id_data, [channel], frames[keys], values[keys, None], interpolation)
