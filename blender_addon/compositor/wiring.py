"""Finding our nodes in a tree, putting them in, and taking them out.

They are found by their links, and not by their names, so renaming and duplicating nodes does no harm.
"""

from dataclasses import dataclass
from typing import Self

import bpy
from bpy.types import Node

from ..outputs.group_builder import PICTURE
from ..stored import record
from ..stored.properties import NODE_TYPES
from . import groups
from .groups import ORIGINAL, STEADY

# A new node is put this far right of and above the node before it, in the editor's units. That keeps it clear of the
# existing row of nodes, and leaves room for one of the user's nodes between our two.
STEADY_PLACE = (50, 160)
RESTORE_PLACE = (240, 0)


def tree_of(scene: bpy.types.Scene) -> bpy.types.NodeTree | None:
    """The tree that the scene composites with."""
    if hasattr(scene, "compositing_node_group"):
        return scene.compositing_node_group
    return scene.node_tree if scene.use_nodes else None


@dataclass(frozen=True)
class Chain:
    """A node that shows footage, the node that steadies it, and the node that restores it. Any may be missing."""

    source: Node | None
    steady: Node | None
    restore: Node | None

    @classmethod
    def of(cls, node: Node) -> Self:
        """The chain that this node is a member of. For any other node, all its members are missing."""
        nodes = node.id_data.nodes
        steady = node if _is_marked(node, record.NODE_KEY) else None
        if _is_marked(node, record.RESTORE_KEY):
            steady = _steady_of(node)
        elif node.bl_idname in NODE_TYPES:
            steady = next((n for n in nodes if _is_marked(n, record.NODE_KEY) and _source_of(n) == node), None)
        if steady is None:
            return cls(node if node.bl_idname in NODE_TYPES else None, None, None)
        restores = (n for n in nodes if _is_marked(n, record.RESTORE_KEY) and _steady_of(n) == steady)
        return cls(_source_of(steady), steady, next(restores, None))


def find_node(scene: bpy.types.Scene, tree_name: str, name: str) -> bpy.types.Node | None:
    """The node with this name in a node group, or in the scene's own tree if `tree_name` is empty."""
    tree = bpy.data.node_groups.get((tree_name, None)) if tree_name else tree_of(scene)
    return tree.nodes.get(name) if tree else None


def chains(tree: bpy.types.NodeTree) -> list[Chain]:
    return [Chain.of(node) for node in tree.nodes if _is_marked(node, record.NODE_KEY)]


def put(chain: Chain, steady_group: bpy.types.NodeTree, restore_group: bpy.types.NodeTree | None) -> None:
    """Give the chain these groups. A node that exists keeps its place and its links, and a new one is inserted."""
    assert chain.source
    steady = chain.steady or _insert_after(chain.source, steady_group, "Steady", STEADY_PLACE)
    _replace_group(steady, steady_group)
    if restore_group:
        restore = chain.restore or _insert_after(steady, restore_group, "Restore Motion", RESTORE_PLACE)
        _replace_group(restore, restore_group)
        if not chain.restore:
            links = steady.id_data.links
            links.new(steady.outputs[STEADY], restore.inputs[STEADY])
            links.new(steady.inputs[PICTURE].links[0].from_socket, restore.inputs[ORIGINAL])
    elif chain.restore:
        _dissolve(chain.restore)


def remove(chain: Chain) -> None:
    """Take our nodes out, and join the links that went through them."""
    for node in filter(None, (chain.restore, chain.steady)):
        _dissolve(node)


def _is_marked(node: Node, key: str) -> bool:
    return bool(node.type == "GROUP" and node.node_tree and key in node.node_tree)


def _upstream(socket: bpy.types.NodeSocket | None) -> list[Node]:
    """The nodes that feed a socket, nearest first, following each node's first linked picture."""
    found: list[Node] = []
    while socket and socket.links and socket.links[0].from_node not in found:
        found.append(socket.links[0].from_node)
        socket = next((each for each in found[-1].inputs if each.links and each.type == "RGBA"), None)
    return found


def _source_of(steady: Node) -> Node | None:
    return next((node for node in _upstream(steady.inputs.get(PICTURE)) if node.bl_idname in NODE_TYPES), None)


def _steady_of(restore: Node) -> Node | None:
    return next((node for node in _upstream(restore.inputs.get(STEADY)) if _is_marked(node, record.NODE_KEY)), None)


def _insert_after(before: Node, group: bpy.types.NodeTree, label: str, place: tuple[int, int]) -> Node:
    tree, picture = before.id_data, before.outputs[0]
    node = tree.nodes.new("CompositorNodeGroup")
    node.node_tree, node.name, node.label, node.select = group, label, label, False
    node.parent, node.show_options = before.parent, False
    node.location = before.location.x + before.width + place[0], before.location.y + place[1]
    for target in [link.to_socket for link in picture.links]:
        tree.links.new(node.outputs[PICTURE], target)
    tree.links.new(picture, node.inputs[PICTURE])
    return node


def _replace_group(node: Node, group: bpy.types.NodeTree) -> None:
    old = node.node_tree
    if old != group:
        node.node_tree = group
        groups.delete_if_unused(old)
        group.name = group.name.removesuffix(".001")  # The old group had the plain name.


def _dissolve(node: Node) -> None:
    tree, group = node.id_data, node.node_tree
    sources = [link.from_socket for socket in node.inputs[:1] for link in socket.links]
    targets = [link.to_socket for socket in node.outputs[:1] for link in socket.links]
    tree.nodes.remove(node)
    for source in sources:
        for target in targets:
            tree.links.new(source, target)
    groups.delete_if_unused(group)
