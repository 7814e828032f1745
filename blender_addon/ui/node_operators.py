"""The operators that steady a node in the compositor, or remove the result."""

from typing import ClassVar

import bpy

from ..compositor import results, snapshots, wiring
from ..compositor.wiring import Chain
from ..jobs.job import BackgroundJob
from ..stored import boxes, properties
from ..timeline.strips import StripError
from . import operators
from .operators import may_run

# A node has one kind of result. A script may give the other settings in any version of Blender.
_DECLARED = properties.declare(hidden=True) | properties.declare_for_nodes(hidden=True)
ARGUMENTS = [name for name in _DECLARED if name not in ("output", *properties.RENDERED_ONLY)]


def active_chain(context: bpy.types.Context) -> Chain:
    """The chain of the active node in the compositor's editor, or for a script in the scene's tree."""
    is_in_editor = getattr(context.space_data, "tree_type", "") == "CompositorNodeTree"
    tree = context.space_data.edit_tree if is_in_editor else wiring.tree_of(context.scene)
    return Chain.of(tree.nodes.active) if tree and tree.nodes.active else Chain(None, None, None)


class _NodeJobOperator(operators.BackgroundOperator):
    def prepare(self, context: bpy.types.Context) -> BackgroundJob:
        given = {name: getattr(self, name) for name in ARGUMENTS if self.properties.is_property_set(name)}
        chain, chosen = active_chain(context), []
        assert chain.source
        tree = chain.source.id_data
        self._scene, self._node, self._failure = context.scene.name, chain.source.name, ""
        self._tree = "" if tree.is_embedded_data else tree.name
        try:
            results.check_unedited(chain)
            settings = properties.rounded(snapshots.settings_of(chain.source) | given)
            chosen.append(snapshots.read(chain.source, settings, context.scene))
        except StripError as error:
            self._failure = str(error)
        return BackgroundJob(context.scene, chosen, [])

    def finish(self, job: BackgroundJob) -> set[str]:
        try:
            if not job.outcomes:
                raise StripError(self._failure or job.failures[0][1])
            self._apply(job)
        except StripError as error:
            self.report({"ERROR"}, f'"{self._node}" is unchanged: {error}')
            return {"CANCELLED"}
        return {"FINISHED"}

    def _apply(self, job: BackgroundJob) -> None:
        ((shot, result),) = job.outcomes
        (frame_map,) = shot.members
        scene, settings = bpy.data.scenes.get(self._scene), frame_map.snapshot.settings
        node = wiring.find_node(scene, self._tree, self._node) if scene else None
        if node is None:
            raise StripError("it was renamed or deleted during the analysis. Run it again")
        if not snapshots.read(node, settings, scene).shows_the_same(frame_map.snapshot):
            raise StripError("it was edited during the analysis. Run it again")
        chain = Chain.of(node)
        results.check_unedited(chain)
        results.apply(chain, frame_map, result, scene)
        properties.write(node, {name: settings[name] for name in ARGUMENTS})
        node.id_data.nodes.active = node
        self.warn(self._node, [*result.warnings, *shot.subject_warnings()])
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)


class L1STAB_OT_stabilize_node(_NodeJobOperator):
    """Analyse the active node's footage, and add a keyed node that steadies it"""

    bl_idname, bl_label = "l1stab.stabilize_node", "Stabilize"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return may_run(cls, active_chain(context).source, "Select a Movie Clip or Image node in the compositor")


class L1STAB_OT_update_node(_NodeJobOperator):
    """Stabilize the active node again, after a change of settings or of timing"""

    bl_idname, bl_label = "l1stab.update_node", "Update"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        chain = active_chain(context)
        return may_run(cls, chain.source and chain.steady, "Select a stabilized node in the compositor")


class L1STAB_OT_remove_node(bpy.types.Operator):
    """Take out the nodes that steady and restore the active node's footage, and join the links again"""

    bl_idname, bl_label = "l1stab.remove_node", "Remove"
    bl_options: ClassVar = {"REGISTER", "UNDO"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        steady = active_chain(context).steady
        return may_run(cls, steady and not steady.id_data.library, "Select a stabilized node in the compositor")

    def execute(self, context: bpy.types.Context) -> set[str]:
        chain = active_chain(context)
        wiring.remove(chain)
        if chain.source:
            chain.source.id_data.nodes.active = chain.source
        return {"FINISHED"}


class L1STAB_OT_delete_node_box(bpy.types.Operator):
    """Delete this box"""

    bl_idname, bl_label = "l1stab.delete_node_box", "Delete Box"
    bl_options: ClassVar = {"UNDO", "INTERNAL"}
    __annotations__ = {"index": bpy.props.IntProperty(min=0, description="The box's place in the node's list")}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return active_chain(context).source is not None

    def execute(self, context: bpy.types.Context) -> set[str]:
        node = active_chain(context).source
        assert node
        try:
            found = boxes.parse(node.l1stab_boxes)
        except StripError as error:
            self.report({"ERROR"}, f'"{node.name}" is unchanged: {error}')
            return {"CANCELLED"}
        node.l1stab_boxes = boxes.as_text([box for index, box in enumerate(found) if index != self.index])
        return {"FINISHED"}


for _operator in L1STAB_OT_stabilize_node, L1STAB_OT_update_node:
    _operator.__annotations__ = {name: _DECLARED[name] for name in ARGUMENTS}
