"""Building the two keyed node groups. They hold only Blender's own nodes, so they render without the add-on."""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import NodeSocket

from ..outputs import group_builder, keymath
from ..outputs.dewobbling import KEYED, Dewobbler, Tiles
from ..outputs.group_builder import CANVAS_MARK, PICTURE, GroupBuilder
from ..outputs.keymath import CORNER_NAMES
from ..timeline import curves
from ..worker.messages import TaskResult

STEADY, ORIGINAL = "Steady", "Original"  # These are the names of the groups' further sockets.
# A pixel counts as changed by the user's nodes if it differs by more than this, in linear light. One level of an 8-bit
# picture is three times as much, even next to black.
LEAST_CHANGE = 1e-4
CANVAS_SPARE_PX = 2  # The canvas is this much larger at each side, so that interpolation never reaches its edge.


def steady(name: str, frames: range, positions: np.ndarray, result: TaskResult) -> bpy.types.NodeTree:
    """A group whose output is the plan's: zoomed in, and cut to the window."""
    tiles = None if result.wobble is None else Tiles.pack(result, positions)
    group = _KeyedGroup(f"Steady {name}", [PICTURE], frames, tiles, result.size)
    margin = np.subtract(result.size, result.window) / 2
    # The window is moved onto whole pixels, where it can be cut out.
    matrices = result.at(positions) @ _shift(margin - np.floor(margin))
    picture = group.steadied(group.inputs[PICTURE], matrices, extends=True)
    if result.window != result.size:
        left, bottom = int(np.floor(margin[0])), int(np.ceil(margin[1]))
        picture = group.crop(picture, (left, bottom), result.window)
    return group.finish(picture)


def steady_and_restore(
    name: str, frames: range, positions: np.ndarray, result: TaskResult
) -> tuple[bpy.types.NodeTree, bpy.types.NodeTree]:
    """A group that steadies all of the frame on a canvas that is large enough for that, and a group that undoes it."""
    matrices, size, tiles, wobble_px = result.at(positions), result.size, None, 0.0
    if result.wobble is not None:
        tiles, wobble_px = Tiles.pack(result, positions), float(np.abs(result.wobble).max())
    corners = keymath.corner_pin(matrices, size).reshape(-1, 2)
    overhang = np.maximum(np.abs(corners - 0.5).max(axis=0) - 0.5, 0) * size + wobble_px
    margin = tuple((np.ceil(overhang).astype(int) + CANVAS_SPARE_PX).tolist())
    canvas = size[0] + 2 * margin[0], size[1] + 2 * margin[1]
    matrices = _shift(np.array(margin)) @ matrices @ _shift(-np.array(margin))

    forward = _KeyedGroup(f"Steady {name}", [PICTURE], frames, tiles, canvas, margin)
    steadied = forward.steadied(forward.on_canvas(forward.inputs[PICTURE]), matrices)

    back = _KeyedGroup(f"Restore {name}", [PICTURE, STEADY, ORIGINAL], frames, tiles, canvas, margin)
    both = back.restored([back.inputs[PICTURE], back.inputs[STEADY]], matrices)
    edited, unedited = (back.crop(picture, margin, size) for picture in both)
    # Resampling twice softens a picture, so whatever the user's nodes left alone is taken from the original.
    restored = back.choose(back.differ(edited, unedited), back.inputs[ORIGINAL], edited)
    # The link to the other group's Steady input gets an output of its own, so that the user can tell the links apart.
    return forward.finish(steadied, (PICTURE, STEADY)), back.finish(restored)


def channels(group: bpy.types.NodeTree) -> list[curves.Channel]:
    """The channels that we key in a group."""
    keyed = (node for node in group.nodes if node.type == "CORNERPIN" or node.name in KEYED)
    return [channel for node in sorted(keyed, key=lambda node: node.name) for channel in _channels_of(node)]


def delete_if_unused(group: bpy.types.NodeTree) -> None:
    """Delete the group, with its keys and its images, unless a node still uses it."""
    if not group.users and not group.library:
        group_builder.delete(group)


def _channels_of(node: bpy.types.Node) -> list[curves.Channel]:
    if node.type == "CORNERPIN":
        return [(node.inputs[name].path_from_id("default_value"), axis) for name in CORNER_NAMES for axis in (0, 1)]
    return [(socket.path_from_id("default_value"), 0) for socket in node.inputs[: len(KEYED[node.name])]]


def _shift(offset: np.ndarray) -> np.ndarray:
    return np.array([[1, 0, offset[0]], [0, 1, offset[1]], [0, 0, 1]])


def _of_type(sockets: bpy.types.NodeInputs | bpy.types.NodeOutputs, kind: str) -> list[NodeSocket]:
    """The usable sockets of one type. Their names and their order among the others differ between versions."""
    return [socket for socket in sockets if socket.type == kind and socket.enabled]


class _KeyedGroup(GroupBuilder):
    """A new group that holds its own keys. It dewobbles if it has tiles, and is otherwise a Corner Pin."""

    def __init__(
        self,
        name: str,
        pictures: Sequence[str],
        frames: range,
        tiles: Tiles | None,
        size: tuple[int, int],
        margin: tuple[int, int] = (0, 0),
    ) -> None:
        """It moves pictures of this `size`, in which the footage's frame lies `margin` from the edges."""
        super().__init__(name, pictures)
        self._frames, self._tiles, self._size, self._margin = np.array(frames), tiles, size, margin

    def steadied(self, picture: NodeSocket, output_to_source: np.ndarray, extends: bool = False) -> NodeSocket:
        if self._tiles:
            return self._dewobbler(self._tiles, output_to_source).steadied(picture)
        return self._pin(picture, output_to_source, extends)

    def restored(self, pictures: Sequence[NodeSocket], output_to_source: np.ndarray) -> list[NodeSocket]:
        inverse = np.linalg.inv(output_to_source)
        if self._tiles:
            return self._dewobbler(self._tiles, inverse).restored(pictures)
        return [self._pin(picture, inverse, extends=False) for picture in pictures]

    def on_canvas(self, picture: NodeSocket) -> NodeSocket:
        """The picture in the middle of a transparent one of the group's size. Moving a picture keeps its size."""
        canvas = bpy.data.images.new(".l1stab Canvas", *self._size, alpha=True)
        canvas.generated_color, canvas[CANVAS_MARK] = (0, 0, 0, 0), True
        sources, over = (self.image(canvas), picture), self.add("CompositorNodeAlphaOver")
        for source, target in zip(sources, _of_type(over.inputs, "RGBA"), strict=True):
            self.group.links.new(source, target)
        return over.outputs[0]

    def differ(self, first: NodeSocket, second: NodeSocket) -> NodeSocket:
        """1 where two pictures differ in colour or in alpha, and 0 elsewhere."""
        colours = self.vector_math("DISTANCE", first, second)
        alphas = self.math("ABSOLUTE", self.math("SUBTRACT", self._alpha(first), self._alpha(second)))
        return self.math("GREATER_THAN", self.math("MAXIMUM", colours, alphas), LEAST_CHANGE)

    def choose(self, condition: NodeSocket, if_zero: NodeSocket, if_one: NodeSocket) -> NodeSocket:
        """One picture or the other, pixel by pixel. Mixing colours would keep the first one's alpha everywhere."""
        colour = self._mix("RGBA", condition, if_zero, if_one)
        alpha = self._mix("FLOAT", condition, self._alpha(if_zero), self._alpha(if_one))
        node = self.add("CompositorNodeSetAlpha", colour, alpha)
        if "Type" in node.inputs:
            node.inputs["Type"].default_value = "Replace Alpha"
        else:
            node.mode = "REPLACE_ALPHA"
        return node.outputs[0]

    def _dewobbler(self, tiles: Tiles, matrices: np.ndarray) -> Dewobbler:
        nodes = [self.add("ShaderNodeCombineXYZ", *value, name=name, label=name) for name, value in KEYED.items()]
        keyed = [channel for node in nodes for channel in _channels_of(node)]
        curves.write(self.group, keyed, self._frames, tiles.keys(matrices, self._size))
        return Dewobbler(self, tiles, [node.outputs[0] for node in nodes], self._size, self._margin)

    def _pin(self, picture: NodeSocket, matrices: np.ndarray, extends: bool) -> NodeSocket:
        node = self.add("CompositorNodeCornerPin", picture)
        if "Interpolation" not in node.inputs:  # Blender 4.5 blurs more by default, and cannot extend the edges.
            node.interpolation = "BILINEAR"
        elif extends:
            node.inputs["Extension X"].default_value = node.inputs["Extension Y"].default_value = "Extend"
        curves.write(self.group, _channels_of(node), self._frames, keymath.corner_pin(matrices, self._size))
        return node.outputs[0]

    def _mix(self, data_type: str, factor: NodeSocket, first: NodeSocket, second: NodeSocket) -> NodeSocket:
        node = self.add("ShaderNodeMix", factor, data_type=data_type)
        kind = "VALUE" if data_type == "FLOAT" else data_type
        for source, target in zip((first, second), _of_type(node.inputs, kind)[-2:], strict=True):
            self.group.links.new(source, target)
        return _of_type(node.outputs, kind)[0]

    def _alpha(self, picture: NodeSocket) -> NodeSocket:
        return self.add("CompositorNodeSeparateColor", picture).outputs["Alpha"]
