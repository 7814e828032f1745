"""Building and deleting groups of Blender's own compositor nodes, for strips and for the compositor alike."""

from collections.abc import Sequence
from typing import TypeAlias

import bpy
import numpy as np
from bpy.types import NodeSocket

from ..timeline.curves import OWNER_MARK

PICTURE = "Image"  # This is the name of a group's first input and output.
CANVAS_MARK = "l1stab_canvas"  # This custom property marks the empty image that a whole frame is laid on.
NODE_SPACING = 220  # The nodes in a group are this far apart, in the editor's units.

# An input gets either a link or a constant.
Source: TypeAlias = NodeSocket | float | str | Sequence[float] | np.ndarray


class GroupBuilder:
    """A new group. Most methods add nodes, and return the socket that gives their result."""

    def __init__(self, name: str, pictures: Sequence[str]) -> None:
        self.group = bpy.data.node_groups.new(name, "CompositorNodeTree")
        for socket in pictures:
            self.group.interface.new_socket(socket, in_out="INPUT", socket_type="NodeSocketColor")
        self.inputs = self.add("NodeGroupInput").outputs

    def vector_input(self, name: str, default: Sequence[float]) -> NodeSocket:
        """A further input of the group, with as many dimensions as its default has."""
        socket = self.group.interface.new_socket(name, in_out="INPUT", socket_type="NodeSocketVector")
        socket.dimensions = len(default)
        self.group.interface.items_tree[name].default_value = default
        return self.inputs[name]

    def finish(self, picture: NodeSocket, outputs: Sequence[str] = (PICTURE,)) -> bpy.types.NodeTree:
        """The group, with this picture on each of its outputs."""
        for name in outputs:
            self.group.interface.new_socket(name, in_out="OUTPUT", socket_type="NodeSocketColor")
        self.add("NodeGroupOutput", *[picture] * len(outputs))
        return self.group

    def image(self, image: bpy.types.Image) -> NodeSocket:
        return self.add("CompositorNodeImage", image=image).outputs[0]

    def crop(self, picture: NodeSocket, lower_left: Sequence[Source], size: Sequence[int]) -> NodeSocket:
        return self.add("CompositorNodeCrop", picture, *lower_left, *size, False).outputs[0]

    def math(self, operation: str, *values: Source) -> NodeSocket:
        return self.add("ShaderNodeMath", *values, operation=operation).outputs[0]

    def vector_math(self, operation: str, *values: Source) -> NodeSocket:
        node = self.add("ShaderNodeVectorMath", *values, operation=operation)
        return node.outputs["Value" if operation in ("DOT_PRODUCT", "DISTANCE") else "Vector"]

    def add(self, kind: str, *sources: Source, **settings: object) -> bpy.types.Node:
        """A new node, with these sources on its first inputs."""
        node = self.group.nodes.new(kind)
        count = len(self.group.nodes)
        node.location = NODE_SPACING * count, NODE_SPACING * (count % 2)
        for name, value in settings.items():
            setattr(node, name, value)
        for source, target in zip(sources, node.inputs, strict=False):
            if isinstance(source, NodeSocket):
                self.group.links.new(source, target)
            else:
                target.default_value = source
        return node


def delete(group: bpy.types.NodeTree) -> None:
    """Delete the group, with its keys and those of our images that nothing else uses."""
    images = {node.image for node in group.nodes if node.type == "IMAGE" and node.image}
    action = group.animation_data and group.animation_data.action
    bpy.data.node_groups.remove(group)
    if action and not action.users:
        bpy.data.actions.remove(action)
    for image in images:
        if (CANVAS_MARK in image or OWNER_MARK in image) and not image.users:
            bpy.data.images.remove(image)
