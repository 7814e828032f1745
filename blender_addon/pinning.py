"""The compositor modifier that carries a homography."""

from typing import Any

import bpy

from .curves import OURS, Channel
from .keymath import CORNER_NAMES


def find(strip: bpy.types.Strip) -> Any:
    ours = (m for m in strip.modifiers if m.type == "COMPOSITOR" and m.node_group and m.node_group.get(OURS))
    return next(ours, None)


def add(strip: bpy.types.Strip) -> None:
    workspace = bpy.context.workspace
    if workspace and not workspace.sequencer_scene:  # without one, adding a modifier crashes Blender
        workspace.sequencer_scene = strip.id_data
    group = next((g for g in bpy.data.node_groups if g.get(OURS) and not g.library), None) or _new_group()
    strip.modifiers.new("l1stab", "COMPOSITOR").node_group = group


def remove(strip: bpy.types.Strip) -> None:
    if modifier := find(strip):
        group = modifier.node_group
        strip.modifiers.remove(modifier)
        if not bpy.data.user_map(subset=[group])[group]:
            bpy.data.node_groups.remove(group)


def channels(strip: bpy.types.Strip) -> list[Channel]:
    """The modifier's own inputs. Keys on the node's sockets would not move with the strip."""
    if not (modifier := find(strip)):
        return []
    sockets = (modifier.node_group.interface.items_tree[name].identifier for name in CORNER_NAMES)
    paths = (getattr(modifier.properties.inputs, socket).path_from_id("value") for socket in sockets)
    return [(path, axis) for path in paths for axis in (0, 1)]


def _new_group() -> bpy.types.NodeTree:
    group = bpy.data.node_groups.new("l1stab Corner Pin", "CompositorNodeTree")
    group[OURS], group.is_strip_modifier = True, True
    group.use_fake_user = True  # a split does not count its new user, so the count can reach zero while in use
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
        pin.inputs[f"Extension {axis}"].default_value = "Extend"  # twice as fast as Clip, and leaves no dark fringe
    return group
