"""Building the two keyed node groups. They hold only Blender's own nodes, so they render without the add-on."""

import bpy
import numpy as np
from bpy.types import NodeSocket

from ..outputs import keymath
from ..outputs.keymath import CORNER_NAMES
from ..timeline import curves
from ..worker.messages import TaskResult

PICTURE, STEADY, ORIGINAL = "Image", "Steady", "Original"  # These are the names of the groups' sockets.
CANVAS_MARK = "l1stab_canvas"  # This custom property marks the empty image that a whole frame is laid on.
# A pixel counts as changed by the user's nodes if it differs by more than this, in linear light. One level of an 8-bit
# picture is three times as much, even next to black.
LEAST_CHANGE = 1e-4
CANVAS_SPARE_PX = 2  # The canvas is this much larger at each side, so that interpolation never reaches its edge.
NODE_SPACING = 220  # The nodes in a group are this far apart, in the editor's units.


def steady(name: str, frames: range, matrices: np.ndarray, result: TaskResult) -> bpy.types.NodeTree:
    """A group whose output is the plan's: zoomed in, and cut to the window."""
    group = _GroupBuilder(f"Steady {name}", [PICTURE])
    margin = np.subtract(result.size, result.window) / 2
    # The window is moved onto whole pixels, where it can be cut out.
    matrices = matrices @ _shift(margin - np.floor(margin))
    picture = group.pin(group.inputs[PICTURE], frames, keymath.corner_pin(matrices, result.size), extends=True)
    if result.window != result.size:
        left, bottom = int(np.floor(margin[0])), int(np.ceil(margin[1]))
        picture = group.crop(picture, (left, bottom), result.window)
    return group.finish(picture)


def steady_and_restore(
    name: str, frames: range, matrices: np.ndarray, size: tuple[int, int]
) -> tuple[bpy.types.NodeTree, bpy.types.NodeTree]:
    """A group that steadies all of the frame on a canvas that is large enough for that, and a group that undoes it."""
    corners = keymath.corner_pin(matrices, size).reshape(-1, 2)
    overhang = np.maximum(np.abs(corners - 0.5).max(axis=0) - 0.5, 0) * size
    left, bottom = (np.ceil(overhang).astype(int) + CANVAS_SPARE_PX).tolist()
    canvas, margin = (size[0] + 2 * left, size[1] + 2 * bottom), np.array([left, bottom])
    matrices = _shift(margin) @ matrices @ _shift(-margin)

    forward = _GroupBuilder(f"Steady {name}", [PICTURE])
    laid = forward.on_canvas(forward.inputs[PICTURE], canvas)
    steadied = forward.pin(laid, frames, keymath.corner_pin(matrices, canvas))

    back = _GroupBuilder(f"Restore {name}", [PICTURE, STEADY, ORIGINAL])
    inverse = keymath.corner_pin(np.linalg.inv(matrices), canvas)
    edited, unedited = (
        back.crop(back.pin(back.inputs[socket], frames, inverse), (left, bottom), size) for socket in (PICTURE, STEADY)
    )
    # Resampling twice softens a picture, so whatever the user's nodes left alone is taken from the original.
    restored = back.choose(back.differ(edited, unedited), back.inputs[ORIGINAL], edited)
    # The link to the other group's Steady input gets an output of its own, so that the user can tell the links apart.
    return forward.finish(steadied, (PICTURE, STEADY)), back.finish(restored)


def channels(group: bpy.types.NodeTree) -> list[curves.Channel]:
    """The channels that we key in a group."""
    pins = sorted((node for node in group.nodes if node.type == "CORNERPIN"), key=lambda node: node.name)
    return [channel for pin in pins for channel in _channels_of(pin)]


def delete_if_unused(group: bpy.types.NodeTree) -> None:
    """Delete the group, with its keys and its canvas, unless a node still uses it."""
    if group.users or group.library:
        return
    images = {node.image for node in group.nodes if node.type == "IMAGE" and node.image}
    action = group.animation_data and group.animation_data.action
    bpy.data.node_groups.remove(group)
    if action and not action.users:
        bpy.data.actions.remove(action)
    for image in images:
        if CANVAS_MARK in image and not image.users:
            bpy.data.images.remove(image)


def _channels_of(pin: bpy.types.Node) -> list[curves.Channel]:
    return [(pin.inputs[name].path_from_id("default_value"), axis) for name in CORNER_NAMES for axis in (0, 1)]


def _shift(offset: np.ndarray) -> np.ndarray:
    return np.array([[1, 0, offset[0]], [0, 1, offset[1]], [0, 0, 1]])


def _of_type(sockets: bpy.types.NodeInputs | bpy.types.NodeOutputs, kind: str) -> list[NodeSocket]:
    """The usable sockets of one type. Their names and their order among the others differ between versions."""
    return [socket for socket in sockets if socket.type == kind and socket.enabled]


class _GroupBuilder:
    """A new group. Most methods add nodes, and return the socket that gives their result."""

    def __init__(self, name: str, inputs: list[str]) -> None:
        self._group = bpy.data.node_groups.new(name, "CompositorNodeTree")
        for socket in inputs:
            self._group.interface.new_socket(socket, in_out="INPUT", socket_type="NodeSocketColor")
        self.inputs = self._add("NodeGroupInput").outputs

    def finish(self, picture: NodeSocket, outputs: tuple[str, ...] = (PICTURE,)) -> bpy.types.NodeTree:
        """The group, with this picture on each of its outputs."""
        for name in outputs:
            self._group.interface.new_socket(name, in_out="OUTPUT", socket_type="NodeSocketColor")
        self._add("NodeGroupOutput", *[picture] * len(outputs))
        return self._group

    def pin(self, picture: NodeSocket, frames: range, corners: np.ndarray, extends: bool = False) -> NodeSocket:
        node = self._add("CompositorNodeCornerPin", picture)
        if "Interpolation" not in node.inputs:  # Blender 4.5 blurs more by default, and cannot extend the edges.
            node.interpolation = "BILINEAR"
        elif extends:
            node.inputs["Extension X"].default_value = node.inputs["Extension Y"].default_value = "Extend"
        curves.write(self._group, _channels_of(node), np.array(frames), corners)
        return node.outputs[0]

    def crop(self, picture: NodeSocket, lower_left: tuple[int, int], size: tuple[int, int]) -> NodeSocket:
        node = self._add("CompositorNodeCrop", picture)
        for name, value in zip(("X", "Y", "Width", "Height"), (*lower_left, *size), strict=True):
            node.inputs[name].default_value = value
        node.inputs["Alpha Crop"].default_value = False
        return node.outputs[0]

    def on_canvas(self, picture: NodeSocket, size: tuple[int, int]) -> NodeSocket:
        """The picture in the middle of a transparent one of this size. A Corner Pin keeps the size of its input."""
        canvas = self._add("CompositorNodeImage")
        canvas.image = bpy.data.images.new(".l1stab Canvas", *size, alpha=True)
        canvas.image.generated_color, canvas.image[CANVAS_MARK] = (0, 0, 0, 0), True
        over = self._add("CompositorNodeAlphaOver")
        for source, target in zip((canvas.outputs[0], picture), _of_type(over.inputs, "RGBA"), strict=True):
            self._group.links.new(source, target)
        return over.outputs[0]

    def differ(self, first: NodeSocket, second: NodeSocket) -> NodeSocket:
        """1 where two pictures differ in colour or in alpha, and 0 elsewhere."""
        colours = self._add("ShaderNodeVectorMath", first, second, operation="DISTANCE").outputs["Value"]
        alphas = self._math("ABSOLUTE", self._math("SUBTRACT", self._alpha(first), self._alpha(second)))
        is_different = self._math("GREATER_THAN", self._math("MAXIMUM", colours, alphas))
        is_different.node.inputs[1].default_value = LEAST_CHANGE
        return is_different

    def choose(self, condition: NodeSocket, if_zero: NodeSocket, if_one: NodeSocket) -> NodeSocket:
        """One picture or the other, pixel by pixel. Mixing colours would keep the first one's alpha everywhere."""
        colour = self._mix("RGBA", condition, if_zero, if_one)
        alpha = self._mix("FLOAT", condition, self._alpha(if_zero), self._alpha(if_one))
        node = self._add("CompositorNodeSetAlpha", colour, alpha)
        if "Type" in node.inputs:
            node.inputs["Type"].default_value = "Replace Alpha"
        else:
            node.mode = "REPLACE_ALPHA"
        return node.outputs[0]

    def _mix(self, data_type: str, factor: NodeSocket, first: NodeSocket, second: NodeSocket) -> NodeSocket:
        node = self._add("ShaderNodeMix", factor, data_type=data_type)
        kind = "VALUE" if data_type == "FLOAT" else data_type
        for source, target in zip((first, second), _of_type(node.inputs, kind)[-2:], strict=True):
            self._group.links.new(source, target)
        return _of_type(node.outputs, kind)[0]

    def _alpha(self, picture: NodeSocket) -> NodeSocket:
        return self._add("CompositorNodeSeparateColor", picture).outputs["Alpha"]

    def _math(self, operation: str, *values: NodeSocket) -> NodeSocket:
        return self._add("ShaderNodeMath", *values, operation=operation).outputs[0]

    def _add(self, kind: str, *sources: NodeSocket, **settings: str) -> bpy.types.Node:
        """A new node, with these sockets linked to its first inputs."""
        node = self._group.nodes.new(kind)
        count = len(self._group.nodes)
        node.location = NODE_SPACING * count, NODE_SPACING * (count % 2)
        for name, value in settings.items():
            setattr(node, name, value)
        for index, source in enumerate(sources):
            self._group.links.new(source, node.inputs[index])
        return node
