"""The Perspective output: a compositor modifier that applies a homography, and the wobble if there is one.

All strips without a wobble share one group, which holds a Corner Pin. A group that dewobbles holds the image of one
result, and is shared only with the strip's duplicates and split halves. So a group is replaced, and never changed.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import bpy
import numpy as np

from ..timeline import curves
from ..timeline.curves import OWNER_MARK, Channel
from ..worker.messages import TaskResult
from . import group_builder, keymath
from .dewobbling import KEYED, Dewobbler, Tiles
from .group_builder import PICTURE, GroupBuilder
from .keymath import CORNER_NAMES

# These are the inputs of the Corner Pin's group, with values that move nothing.
CORNERS = {name: ("Right" in name, "Upper" in name) for name in CORNER_NAMES}
GPU_NOTICE = (
    "Perspective uses the compositor, which is set to the GPU. Without a graphics driver, as on a render node, that "
    "crashes Blender. For such a machine, set Render Properties > Performance > Compositor > Device to CPU"
)


def needs_gpu(scene: bpy.types.Scene) -> bool:
    everything = scene.sequence_editor.strips_all if scene.sequence_editor else ()
    return scene.render.compositor_device == "GPU" and any(map(find, everything))


def find(strip: bpy.types.Strip) -> bpy.types.StripModifier | None:
    """The modifier that this add-on put on the strip, if there is one."""
    ours = (m for m in strip.modifiers if m.type == "COMPOSITOR" and m.node_group and m.node_group.get(OWNER_MARK))
    return next(ours, None)


def is_first(strip: bpy.types.Strip) -> bool:
    """Whether our modifier is the strip's first. A mask that came before it would move with the correction."""
    return bool(strip.modifiers) and strip.modifiers[0] == find(strip)


def put(strip: bpy.types.Strip, result: TaskResult, frames: range, positions: np.ndarray) -> None:
    """Key the result on a strip that shows these positions on these frames, in place of any earlier result."""
    if result.wobble is None:
        group = next((group for group in _our_groups() if _inputs(group) is CORNERS), None) or _corner_pin_group()
        values = keymath.corner_pin(result.at(positions), result.size)
    else:
        tiles = Tiles.pack(result, positions)
        group, values = _dewobbling_group(tiles, result.size), tiles.keys(result.at(positions), result.size)
    if (modifier := find(strip)) and _inputs(modifier.node_group) is not _inputs(group):
        curves.remove(strip.id_data, channels(strip))
    _put_first(strip, group)
    curves.write(strip.id_data, channels(strip), np.array(frames), values)
    delete_unused_groups()


def _put_first(strip: bpy.types.Strip, group: bpy.types.NodeTree) -> None:
    """Add the modifier if it is missing, give it this group, and bring it to the top of the stack."""
    with _as_sequencer_scene(strip.id_data), _made_active(strip):
        modifier = find(strip) or strip.modifiers.new("l1stab", "COMPOSITOR")
        modifier.node_group = group
        if not is_first(strip):
            bpy.ops.sequencer.strip_modifier_move_to_index(modifier=modifier.name, index=0)


@contextmanager
def _as_sequencer_scene(scene: bpy.types.Scene) -> Iterator[None]:
    """Make this the workspace's sequencer scene for a while. Without one, changing the modifiers can crash Blender."""
    workspace = bpy.context.workspace
    if not workspace or workspace.sequencer_scene == scene:
        yield
        return
    before, workspace.sequencer_scene = workspace.sequencer_scene, scene
    try:
        yield
    finally:
        workspace.sequencer_scene = before


@contextmanager
def _made_active(strip: bpy.types.Strip) -> Iterator[None]:
    """Make the strip active for a while. Only an operator can move a modifier, and it acts on the active strip."""
    editor = strip.id_data.sequence_editor
    active_strip, active_modifier = editor.active_strip, strip.modifiers.active
    editor.active_strip = strip
    try:
        yield
    finally:
        editor.active_strip = active_strip
        if active_modifier:
            strip.modifiers.active = active_modifier


def remove(strip: bpy.types.Strip) -> None:
    if modifier := find(strip):
        with _as_sequencer_scene(strip.id_data):
            strip.modifiers.remove(modifier)
        delete_unused_groups()


def delete_unused_groups() -> None:
    """Delete those of our groups that no strip uses any more, with their images."""
    if groups := _our_groups():
        for group, users in bpy.data.user_map(subset=groups).items():
            if not users:
                group_builder.delete(group)


def channels(strip: bpy.types.Strip) -> list[Channel]:
    """The channels of the modifier's inputs. Keys on the node's sockets would not move with the strip."""
    if not (modifier := find(strip)):
        return []
    sockets, values = modifier.node_group.interface.items_tree, modifier.properties.inputs
    return [
        (getattr(values, sockets[name].identifier).path_from_id("value"), axis)
        for name, default in _inputs(modifier.node_group).items()
        for axis in range(len(default))
    ]


def _our_groups() -> list[bpy.types.NodeTree]:
    return [group for group in bpy.data.node_groups if group.get(OWNER_MARK) and not group.library]


def _inputs(group: bpy.types.NodeTree) -> Mapping[str, tuple[int, ...]]:
    """The keyed inputs of one of our groups."""
    return CORNERS if CORNER_NAMES[0] in group.interface.items_tree else KEYED


def _corner_pin_group() -> bpy.types.NodeTree:
    builder = _new_group("l1stab Corner Pin")
    corners = [builder.vector_input(name, default) for name, default in CORNERS.items()]
    # Extend is twice as fast as Clip, and leaves no dark fringe.
    pin = builder.add("CompositorNodeCornerPin", builder.inputs[PICTURE], *corners, "Bilinear", "Extend", "Extend")
    return builder.finish(pin.outputs[0])


def _dewobbling_group(tiles: Tiles, size: tuple[int, int]) -> bpy.types.NodeTree:
    builder = _new_group("l1stab Dewobble")
    keyed = [builder.vector_input(name, default) for name, default in KEYED.items()]
    return builder.finish(Dewobbler(builder, tiles, keyed, size).steadied(builder.inputs[PICTURE]))


def _new_group(name: str) -> GroupBuilder:
    builder = GroupBuilder(name, [PICTURE])
    builder.group[OWNER_MARK], builder.group.is_strip_modifier = True, True
    # A split does not count the group's new user, so the count could reach zero while the group is in use.
    builder.group.use_fake_user = True
    return builder
