"""The operators that import and export a project file, for a strip and for a node."""

import os
from pathlib import Path
from typing import Any, ClassVar

import bpy

from ..compositor import snapshots as node_snapshots
from ..compositor import wiring
from ..jobs import imported, snapshots
from ..jobs.imported import Owner
from ..jobs.job import BackgroundJob
from ..jobs.snapshots import Snapshot
from ..outputs import holding
from ..stored import properties
from ..timeline import strips
from ..timeline.strips import StripError
from ..worker.messages import ProjectResult
from . import operators, screen
from .node_operators import active_chain
from .operators import may_run

SUFFIX = ".l1stab.json"


class _OnStrip:
    """How an operator finds and reads the active strip."""

    advice = "Select a movie or image sequence strip"

    @staticmethod
    def active(context: bpy.types.Context) -> tuple[bpy.types.Scene, Owner | None]:
        return strips.scene_of(context), strips.active(context)

    @staticmethod
    def named(scene: bpy.types.Scene, tree: str, name: str) -> Owner | None:
        strip = scene.sequence_editor.strips_all.get(name) if scene.sequence_editor else None
        return strip if strip and strips.is_footage(strip) else None

    @staticmethod
    def read(strip: Owner, scene: bpy.types.Scene, changes: dict[str, Any]) -> Snapshot:
        holding.refresh(scene)
        settings = properties.read(strip) | changes
        snapshots.check_inputs(strip, snapshots.original_files(strip)[0], settings)
        return snapshots.read(strip, settings)

    @staticmethod
    def origin(strip: Owner) -> int:
        return screen.content_start(strip)

    @staticmethod
    def unused(strip: Owner) -> set[str]:
        return set(properties.unused(strip.l1stab_output))


class _OnNode:
    """How an operator finds and reads the active node."""

    advice = "Select a Movie Clip or Image node in the compositor"

    @staticmethod
    def active(context: bpy.types.Context) -> tuple[bpy.types.Scene, Owner | None]:
        return context.scene, active_chain(context).source

    @staticmethod
    def named(scene: bpy.types.Scene, tree: str, name: str) -> Owner | None:
        return wiring.find_node(scene, tree, name)

    @staticmethod
    def read(node: Owner, scene: bpy.types.Scene, changes: dict[str, Any]) -> Snapshot:
        return node_snapshots.read(node, node_snapshots.settings_of(node) | changes | {"restore": False}, scene)

    @staticmethod
    def origin(node: Owner) -> int:
        return 0

    @staticmethod
    def unused(node: Owner) -> set[str]:
        return node_snapshots.unused(node.l1stab_restore)


class _ProjectOperator(operators.BackgroundOperator):
    """It asks for a file, and then has the worker read or write that."""

    host: ClassVar[type[_OnStrip] | type[_OnNode]]
    changes: ClassVar[dict[str, Any]]  # The owner is read as if it had these settings.
    outcome_of_failure: ClassVar[str]

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return may_run(cls, cls.host.active(context)[1], cls.host.advice)

    def files(self, owner: Owner, snapshot: Snapshot) -> dict[str, str]:
        """The task's fields that name the file. Raises `StripError` if the file or the owner cannot be used."""
        raise NotImplementedError

    def conclude(self, job: BackgroundJob, result: ProjectResult) -> list[str]:
        """Use the worker's result, and return any further warnings."""
        raise NotImplementedError

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        if bpy.app.background:
            return self.execute(context)
        scene, owner = self.host.active(context)
        try:
            footage = self.host.read(owner, scene, self.changes).state.files[0]
        except StripError as error:
            return self._fail(owner.name if owner else "", error)
        self.properties.filepath = self.properties.filepath or os.path.splitext(footage)[0] + SUFFIX
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def execute(self, context: bpy.types.Context) -> set[str]:
        is_from_browser = self.options.is_invoke and not bpy.app.background
        return self.start(context) if is_from_browser else super().execute(context)

    def cancel(self, context: bpy.types.Context) -> None:
        if hasattr(self, "_timer"):  # Closing the file browser also cancels, before there is a job.
            super().cancel(context)

    def prepare(self, context: bpy.types.Context) -> BackgroundJob:
        scene, owner = self.host.active(context)
        assert owner
        tree = "" if owner.id_data == scene or owner.id_data.is_embedded_data else owner.id_data.name
        self._scene, self._tree, self._name, self._failure = scene.name, tree, owner.name, ""
        try:
            if not bpy.path.basename(self.filepath):
                raise StripError(f"no file was named. Name one that ends in {SUFFIX}")
            snapshot = self.host.read(owner, scene, self.changes)
            return BackgroundJob(scene, [snapshot], [], self.files(owner, snapshot))
        except StripError as error:
            self._failure = str(error)
        return BackgroundJob(scene, [], [])

    def finish(self, job: BackgroundJob) -> set[str]:
        try:
            if not job.projects:
                raise StripError(self._failure or job.failures[0][1])
            result = job.projects[0][1]
            self.warn(self._name, [*result.warnings, *self.conclude(job, result)])
        except StripError as error:
            return self._fail(self._name, error)
        return {"FINISHED"}

    def _fail(self, name: str, error: StripError) -> set[str]:
        self.report({"ERROR"}, f'"{name}" {self.outcome_of_failure}: {error}')
        return {"CANCELLED"}


class _Import(_ProjectOperator):
    bl_label = "Import Project"
    bl_options: ClassVar = {"UNDO"}
    # What is about to be replaced must not stand in the way, even if it is missing or wrong.
    changes: ClassVar = imported.NO_MARKS | {"output": properties.RENDERED, "aspect": "", "offset": "", "level": False}
    outcome_of_failure = "is unchanged"

    def files(self, owner: Owner, snapshot: Snapshot) -> dict[str, str]:
        if getattr(owner, "lock", False):
            raise StripError("it is locked. Unlock it first")
        return {"imports": os.path.abspath(bpy.path.abspath(self.filepath))}

    def conclude(self, job: BackgroundJob, result: ProjectResult) -> list[str]:
        (frame_map,) = job.projects[0][0].members
        scene = bpy.data.scenes.get(self._scene)
        owner = scene and self.host.named(scene, self._tree, self._name)
        if not owner or not self.host.read(owner, scene, self.changes).shows_the_same(frame_map.snapshot):
            raise StripError("it was edited, renamed or deleted during the import. Import the project again")
        warnings = imported.apply(owner, result, frame_map, self.host.origin(owner), self.host.unused(owner))
        holding.refresh(scene)
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
        return warnings


class _Export(_ProjectOperator):
    bl_label = "Export Project"
    bl_options: ClassVar = set()
    changes: ClassVar = {"output": properties.RENDERED}  # This output uses every setting, so none is left out.
    outcome_of_failure = "was not exported"

    def check(self, context: bpy.types.Context) -> bool:
        """Complete the name in the file browser, so that it warns of the file that would really be replaced."""
        before = self.properties.filepath
        self.properties.filepath = _with_suffix(before) if bpy.path.basename(before) else before
        return bool(self.properties.filepath != before)

    def files(self, owner: Owner, snapshot: Snapshot) -> dict[str, str]:
        self._path = os.path.abspath(bpy.path.abspath(_with_suffix(self.filepath)))
        self._restores = getattr(owner, "l1stab_restore", False)
        inputs = filter(os.path.exists, [*snapshot.state.files, snapshot.gyro, bpy.data.filepath])
        if os.path.exists(self._path) and any(map(Path(self._path).samefile, inputs)):
            raise StripError(f"{self._path} is its footage, its gyro log or this .blend file. Choose another name")
        return {"exports": self._path}

    def conclude(self, job: BackgroundJob, result: ProjectResult) -> list[str]:
        self.report({"INFO"}, f"Wrote {self._path}")
        warnings = job.projects[0][0].subject_warnings()
        return warnings + ["a project cannot hold Restore Motion, so that is left out"] * self._restores


def _with_suffix(path: str) -> str:
    return path if path.lower().endswith(SUFFIX) else path.removesuffix(".json").removesuffix(".l1stab") + SUFFIX


class L1STAB_OT_import_project(_Import):
    """Take the active strip's settings and marks from an l1stab project file"""

    bl_idname, host = "l1stab.import_project", _OnStrip


class L1STAB_OT_export_project(_Export):
    """Write the active strip's settings and marks to an l1stab project file"""

    bl_idname, host = "l1stab.export_project", _OnStrip


class L1STAB_OT_import_node_project(_Import):
    """Take the active node's settings and marks from an l1stab project file"""

    bl_idname, host = "l1stab.import_node_project", _OnNode


class L1STAB_OT_export_node_project(_Export):
    """Write the active node's settings and marks to an l1stab project file"""

    bl_idname, host = "l1stab.export_node_project", _OnNode


for _operator in (*_Import.__subclasses__(), *_Export.__subclasses__()):
    _hidden = {"HIDDEN", "SKIP_SAVE"}
    _operator.__annotations__ = {
        "filepath": bpy.props.StringProperty(
            name="File", subtype="FILE_PATH", options={"SKIP_SAVE", "PATH_SUPPORTS_BLEND_RELATIVE"}
        ),
        "filter_glob": bpy.props.StringProperty(default="*.json", options=_hidden),
        "check_existing": bpy.props.BoolProperty(default=issubclass(_operator, _Export), options=_hidden),
    }
