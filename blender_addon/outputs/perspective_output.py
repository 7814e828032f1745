"""The Perspective output: a compositor modifier whose Corner Pin node applies a homography."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy

from ..timeline.curves import OWNER_MARK, Channel
from .keymath import CORNER_NAMES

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


def put_first(strip: bpy.types.Strip) -> None:
    """Add the modifier if it is missing, and bring it to the top of the stack."""
    if is_first(strip):
        return
    with _as_sequencer_scene(strip.id_data), _made_active(strip):
        modifier = find(strip)
        if not modifier:
            group = next((g for g in bpy.data.node_groups if g.get(OWNER_MARK) and not g.library), None) or _new_group()
            modifier = strip.modifiers.new("l1stab", "COMPOSITOR")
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
        group = modifier.node_group
        with _as_sequencer_scene(strip.id_data):
            strip.modifiers.remove(modifier)
        if not bpy.data.user_map(subset=[group])[group]:
            bpy.data.node_groups.remove(group)


def channels(strip: bpy.types.Strip) -> list[Channel]:
    """The channels of the modifier's inputs. Keys on the node's sockets would not move with the strip."""
    if not (modifier := find(strip)):
        return []
    sockets = (modifier.node_group.interface.items_tree[name].identifier for name in CORNER_NAMES)
    paths = (getattr(modifier.properties.inputs, socket).path_from_id("value") for socket in sockets)
    return [(path, axis) for path in paths for axis in (0, 1)]


def _new_group() -> bpy.types.NodeTree:
    group = bpy.data.node_groups.new("l1stab Corner Pin", "CompositorNodeTree")
    group[OWNER_MARK], group.is_strip_modifier = True, True
    # A split does not count the group's new user, so the count could reach zero while the group is in use.
    group.use_fake_user = True
    for direction in "OUTPUT", "INPUT":
        group.interface.new_socket("Image", in_out=direction, socket_type="NodeSocketColor")
    for name in CORNER_NAMES:
        socket = group.interface.new_socket(name, in_out="INPUT", socket_type="NodeSocketVector")
        socket.dimensions = 2
        group.interface.items_tree[name].default_value = ("Right" in name, "Upper" in name)
    source, pin, sink = nodes = [
        group.nodes.new(kind) for kind in ("NodeGroupInput", "CompositorNodeCornerPin", "NodeGroupOutput")
    ]
    for column, node in enumerate(nodes):
        node.location = (250 * column, 0)
    for name in "Image", *CORNER_NAMES:
        group.links.new(source.outputs[name], pin.inputs[name])
    group.links.new(pin.outputs["Image"], sink.inputs["Image"])
    for axis in "XY":
        # Extend is twice as fast as Clip, and leaves no dark fringe.
        pin.inputs[f"Extension {axis}"].default_value = "Extend"
    return group
