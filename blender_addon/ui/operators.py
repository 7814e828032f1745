"""The operators that put a result on strips, or take it off."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, ClassVar

import bpy

from ..core import Settings
from ..jobs import snapshots
from ..jobs.frame_probe import FrameMap
from ..jobs.job import Job
from ..outputs import comparing, holding, keying, perspective_output, raw_cache, transform_edits
from ..stored import properties, record
from ..timeline import strips
from ..timeline.strips import StripError
from ..worker.messages import Result
from . import regions

REDRAW_INTERVAL = 0.1  # seconds between looks at a job from the interface
RAW_CACHE_NOTICE = (
    "The sequencer's raw cache is now off: with it, Blender shows the wrong frames of a strip that does not play at "
    "the scene's rate. Remove turns it on again, and the Rendered output does not need it off"
)

running: Job | None = None


def stop_running_job() -> None:
    global running
    if running:
        running.close()
        running = None


def _cache_folder() -> Path:
    try:
        return Path(bpy.utils.extension_path_user(__package__.rpartition(".")[0], path="cache"))
    except ValueError:  # run from a checkout, not as an extension
        return Path(bpy.utils.user_resource("DATAFILES", path="l1stab"))


def _stabilized(context: bpy.types.Context) -> list[bpy.types.Strip]:
    return [strip for strip in strips.selected(context) if record.KEY in strip]


def _redraw(context: bpy.types.Context, status: str | None) -> None:
    context.workspace.status_text_set(status)
    regions.redraw(context)


def _settle(scene: bpy.types.Scene) -> None:
    """Bring the scene to the state that its records describe."""
    comparing.show_after(scene)
    holding.refresh(scene)


def _is_our_escape(context: bpy.types.Context, event: bpy.types.Event) -> bool:
    """Esc also stops playback and closes other things. It is meant for us only with the pointer on our tab."""
    if event.type != "ESC" or event.value != "PRESS" or context.screen.is_animation_playing:
        return False
    sidebar = regions.under_pointer(context, event, "UI")
    return sidebar is not None and sidebar.active_panel_category == regions.TAB


class _Operator(bpy.types.Operator):
    bl_options: ClassVar = {"REGISTER", "UNDO"}
    needs_keys = True

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if running:
            cls.poll_message_set("An analysis is running")
            return False
        cls.poll_message_set(f"Select a {'stabilized' if cls.needs_keys else 'movie or image sequence'} strip")
        return bool(_stabilized(context) if cls.needs_keys else strips.selected(context))

    def conclude(self, scene: bpy.types.Scene | None, changed: int, refusals: list[tuple[str, str]]) -> set[str]:
        for name, why in refusals:  # an error would raise in a script, even though other strips were done
            self.report({"WARNING" if changed else "ERROR"}, f'"{name}" is unchanged: {why}')
        if not changed or not scene:
            return {"CANCELLED"}
        holding.refresh(scene)
        if raw_cache.settle(scene):
            self.report({"WARNING"}, RAW_CACHE_NOTICE)
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
        return {"FINISHED"}

    def warn(self, name: str, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.report({"WARNING"}, f'"{name}": {warning}')


class _Keying(_Operator):
    """Runs to the end when executed, and in the background when invoked from the interface."""

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        return [(strip, properties.read(strip)) for strip in _stabilized(context)]

    def _prepare(self, context: bpy.types.Context) -> Job:
        given = {name: getattr(self, name) for name in properties.NAMES if self.properties.is_property_set(name)}
        scene, chosen = strips.scene_of(context), []
        self._scene, self._refusals = scene.name, list[tuple[str, str]]()
        _settle(scene)
        for strip, own in self.targets(context):
            settings = properties.rounded(own | given)
            try:
                snapshots.check(strip, settings)
                transform_edits.take_up(strip)
                chosen.append(snapshots.read(strip, settings))
            except StripError as why:
                self._refusals.append((strip.name, str(why)))
        return Job(scene, chosen, snapshots.neighbours(scene, chosen), _cache_folder())

    def _finish(self, job: Job) -> set[str]:
        scene, changed = bpy.data.scenes.get(self._scene), 0
        self._refusals += job.refusals
        needed_gpu = bool(scene and perspective_output.needs_gpu(scene))
        if scene:
            _settle(scene)
        for shot, result in job.outcomes:
            name = shot.members[0].piece.name
            self.warn(name, [*result.warnings, *shot.unmarked()])
            for member in shot.members:
                try:
                    self._apply(scene, member, result, job)
                    changed += 1
                except StripError as why:
                    self._refusals.append((member.piece.name, str(why)))
        for first, second in job.seams:
            self.warn(first, [f'the cut to "{second}" may jump, as their settings differ. Stabilize them together'])
        if scene and perspective_output.needs_gpu(scene) and not needed_gpu:
            self.report({"WARNING"}, perspective_output.GPU_NOTICE)
        return self.conclude(scene, changed, self._refusals)

    def _apply(self, scene: bpy.types.Scene | None, showing: FrameMap, result: Result, job: Job) -> None:
        piece, editor = showing.piece, getattr(scene, "sequence_editor", None)
        strip = editor.strips_all.get(piece.name) if editor else None
        if strip is None or not strips.is_footage(strip):
            raise StripError("it was renamed or deleted during the analysis. Run it again")
        snapshots.check(strip, piece.settings)
        transform_edits.take_up(strip)
        if snapshots.situation(strip, piece.settings) != piece.situation:
            raise StripError("it was edited during the analysis. Run it again")
        self.warn(piece.name, keying.apply(strip, showing, result))
        if piece.name in job.chosen:
            properties.write(strip, piece.settings)
        else:
            self.report({"INFO"}, f'"{piece.name}" was updated too, as a part of the same shot')

    def execute(self, context: bpy.types.Context) -> set[str]:
        with closing(self._prepare(context)) as job:
            job.finish()
        return self._finish(job)

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        global running
        if bpy.app.background:
            return self.execute(context)
        job = self._prepare(context)
        if job.advance():  # which copies the scene as it is now, if that is needed
            job.close()
            return self._finish(job)
        running = self._job = job
        self._timer = context.window_manager.event_timer_add(REDRAW_INTERVAL, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        if _is_our_escape(context, event) or running is not self._job:
            self.cancel(context)
            self.report({"INFO"}, "Stabilizing was cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        if not self._job.advance():
            _redraw(context, self._job.status)
            return {"PASS_THROUGH"}
        self.cancel(context)
        return self._finish(self._job)

    def cancel(self, context: bpy.types.Context) -> None:
        if running is self._job:
            stop_running_job()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            _redraw(context, None)


class L1STAB_OT_stabilize(_Keying):
    """Analyse the selected strips, and stabilize them all with the active strip's settings"""

    bl_idname, bl_label, needs_keys = "l1stab.stabilize", "Stabilize", False

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        active = strips.active(context)
        footage = snapshots.original_files(active)
        return [
            (strip, properties.read(strip, active, same_footage=snapshots.original_files(strip) == footage))
            for strip in strips.selected(context)
        ]


class L1STAB_OT_update(_Keying):
    """Stabilize the selected strips again, each with its own settings, after a change of settings or of timing"""

    bl_idname, bl_label = "l1stab.update", "Update"


class L1STAB_OT_update_all(_Keying):
    """Update every stabilized strip of the scene, selected or not"""

    bl_idname, bl_label = "l1stab.update_all", "Update All"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        cls.poll_message_set("An analysis is running" if running else "No strip of this scene is stabilized")
        return not running and bool(record.stabilized(strips.scene_of(context)))

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        return [(strip, properties.read(strip)) for strip in record.stabilized(strips.scene_of(context))]


class L1STAB_OT_full_frame(_Keying):
    """Stabilize the selected strips with no crop, and fill the border from other frames. This renders a file"""

    bl_idname, bl_label, needs_keys = "l1stab.full_frame", "Full Frame", False

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        changes = {"output": properties.RENDERED, **Settings.FULL_FRAME}
        return [(strip, properties.read(strip) | changes) for strip in strips.selected(context)]


class L1STAB_OT_cancel(bpy.types.Operator):
    """Stop the analysis, and leave the strips as they are"""

    bl_idname, bl_label = "l1stab.cancel", "Cancel"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return running is not None

    def execute(self, context: bpy.types.Context) -> set[str]:
        stop_running_job()
        return {"FINISHED"}


class L1STAB_OT_remove(_Operator):
    """Take the stabilization off the selected strips"""

    bl_idname, bl_label = "l1stab.remove", "Remove"

    def execute(self, context: bpy.types.Context) -> set[str]:
        chosen, refusals = _stabilized(context), list[tuple[str, str]]()
        _settle(strips.scene_of(context))
        for strip in chosen:
            try:
                transform_edits.take_up(strip)
                self.warn(strip.name, keying.remove(strip))
            except StripError as why:
                refusals.append((strip.name, str(why)))
        return self.conclude(strips.scene_of(context), len(chosen) - len(refusals), refusals)


# A script may give any setting as an argument. In the interface they are the strip's, so these stay hidden.
_KEYING = (L1STAB_OT_stabilize, L1STAB_OT_update, L1STAB_OT_update_all, L1STAB_OT_full_frame)
for _operator in _KEYING:
    _operator.__annotations__ = properties.declare(hidden=True)

CLASSES = (*_KEYING, L1STAB_OT_cancel, L1STAB_OT_remove)
