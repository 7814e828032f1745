"""The operators that put settings or a result on strips, or remove the result."""

from collections.abc import Iterable
from contextlib import closing
from typing import Any, ClassVar

import bpy

from ..jobs import snapshots
from ..jobs.frame_probe import FrameMap
from ..jobs.job import BackgroundJob
from ..outputs import comparing, holding, keying, perspective_output, raw_cache, transform_edits
from ..stored import properties, record
from ..timeline import strips
from ..timeline.strips import StripError
from ..worker.messages import TaskResult
from . import screen, sharing

REDRAW_INTERVAL_SECONDS = 0.1  # A job that runs in the background is advanced and redrawn this often.
RAW_CACHE_NOTICE = (
    "The sequencer's raw cache is now off: with it, Blender shows the wrong frames of a strip that does not play at "
    "the scene's rate. Remove turns it on again, and the Rendered output does not need it off"
)
MOST_NAMED_STRIPS = 3  # A report names this many strips, and counts the rest.

running: BackgroundJob | None = None


def stop_running_job() -> None:
    global running
    if running:
        running.close()
        running = None


def may_run(operator: type[bpy.types.Operator], is_ready: object, advice: str) -> bool:
    """The result of an operator's poll. `advice` is its message if it is not ready. None may run during an analysis."""
    operator.poll_message_set("An analysis is running" if running else advice)
    return not running and bool(is_ready)


def _stabilized(context: bpy.types.Context) -> list[bpy.types.Strip]:
    return [strip for strip in strips.selected(context) if record.KEY in strip]


def _listed(names: list[str]) -> str:
    named = ", ".join(f'"{name}"' for name in names[:MOST_NAMED_STRIPS])
    return named if len(names) <= MOST_NAMED_STRIPS else f"{named} and {len(names) - MOST_NAMED_STRIPS} more"


def _redraw(context: bpy.types.Context, status: str | None) -> None:
    context.workspace.status_text_set(status)
    screen.redraw(context)


def _sync_scene(scene: bpy.types.Scene) -> None:
    """Turn Before off and update the references, so that the scene is as its records describe it."""
    comparing.show_after(scene)
    holding.refresh(scene)


def _is_our_escape(context: bpy.types.Context, event: bpy.types.Event) -> bool:
    """Whether Esc was pressed with the pointer on our tab. Elsewhere it stops playback or closes other things."""
    if event.type != "ESC" or event.value != "PRESS" or context.screen.is_animation_playing:
        return False
    sidebar = screen.region_under_pointer(context, event, "UI")
    return sidebar is not None and sidebar.active_panel_category == screen.TAB


class _Operator(bpy.types.Operator):
    bl_options: ClassVar = {"REGISTER", "UNDO"}

    def warn(self, name: str, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.report({"WARNING"}, f'"{name}": {warning}')


class BackgroundOperator(_Operator):
    """An operator that runs a job. It blocks when a script executes it, and runs in the background when invoked."""

    def prepare(self, context: bpy.types.Context) -> BackgroundJob:
        raise NotImplementedError

    def finish(self, job: BackgroundJob) -> set[str]:
        """Apply the results of a job that has ended, and return the operator's status."""
        raise NotImplementedError

    def execute(self, context: bpy.types.Context) -> set[str]:
        with closing(self.prepare(context)) as job:
            job.finish()
        return self.finish(job)

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        return self.execute(context) if bpy.app.background else self.start(context)

    def start(self, context: bpy.types.Context) -> set[str]:
        """Begin the job in the background."""
        global running
        job = self.prepare(context)
        # The first step copies the scene if the frame probe needs it, so it is done before the user can edit.
        if job.advance():
            job.close()
            return self.finish(job)
        running = self._job = job
        self._timer = context.window_manager.event_timer_add(REDRAW_INTERVAL_SECONDS, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        if _is_our_escape(context, event) or running is not self._job:
            self.cancel(context)
            self.report({"INFO"}, f"{self.bl_label} was cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        if not self._job.advance():
            _redraw(context, self._job.status)
            return {"PASS_THROUGH"}
        self.cancel(context)
        return self.finish(self._job)

    def cancel(self, context: bpy.types.Context) -> None:
        if running is self._job:
            stop_running_job()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            _redraw(context, None)


class _StripOperator(_Operator):
    needs_keys = True

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if cls.needs_keys:
            return may_run(cls, _stabilized(context), "Select a stabilized strip")
        return may_run(cls, strips.selected(context), "Select a movie or image sequence strip")

    def conclude(self, scene: bpy.types.Scene | None, changed: int, failures: list[tuple[str, str]]) -> set[str]:
        """Report the failures, update the scene if any strip has changed, and return the operator's status."""
        # An error would raise an exception in a script, so it is only a warning if other strips were done.
        for name, reason in failures:
            self.report({"WARNING" if changed else "ERROR"}, f'"{name}" is unchanged: {reason}')
        if not changed or not scene:
            return {"CANCELLED"}
        holding.refresh(scene)
        if raw_cache.update(scene):
            self.report({"WARNING"}, RAW_CACHE_NOTICE)
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
        return {"FINISHED"}


class _JobOperator(_StripOperator, BackgroundOperator):
    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        """The strips to stabilize, each with its settings."""
        return [(strip, properties.read(strip)) for strip in _stabilized(context)]

    def given(self) -> dict[str, Any]:
        """The settings that a script gave as arguments. They apply to every strip."""
        return {name: getattr(self, name) for name in properties.SETTING_NAMES if self.properties.is_property_set(name)}

    def prepare(self, context: bpy.types.Context) -> BackgroundJob:
        scene, chosen = strips.scene_of(context), []
        self._scene, self._failures = scene.name, list[tuple[str, str]]()
        _sync_scene(scene)
        for strip, own in self.targets(context):
            settings = properties.rounded(own | self.given())
            try:
                snapshots.check(strip, settings)
                transform_edits.absorb(strip)
                chosen.append(snapshots.read(strip, settings))
            except StripError as error:
                self._failures.append((strip.name, str(error)))
        return BackgroundJob(scene, chosen, snapshots.neighbours(scene, chosen))

    def finish(self, job: BackgroundJob) -> set[str]:
        scene, changed = bpy.data.scenes.get(self._scene), 0
        self._failures += job.failures
        needed_gpu = bool(scene and perspective_output.needs_gpu(scene))
        if scene:
            _sync_scene(scene)
        for shot, result in job.outcomes:
            name = shot.members[0].snapshot.name
            self.warn(name, [*result.warnings, *shot.subject_warnings()])
            for member in shot.members:
                try:
                    self._apply(scene, member, result, job)
                    changed += 1
                except StripError as error:
                    self._failures.append((member.snapshot.name, str(error)))
        for first, second in job.unjoined_cuts:
            remedy = "Use Copy Settings to Selected, or match their masks and gyro logs, and update both"
            self.warn(first, [f'the cut to "{second}" may jump, as their settings differ. {remedy}'])
        if scene and perspective_output.needs_gpu(scene) and not needed_gpu:
            self.report({"WARNING"}, perspective_output.GPU_NOTICE)
        return self.conclude(scene, changed, self._failures)

    def _apply(
        self, scene: bpy.types.Scene | None, frame_map: FrameMap, result: TaskResult, job: BackgroundJob
    ) -> None:
        snapshot, editor = frame_map.snapshot, getattr(scene, "sequence_editor", None)
        strip = editor.strips_all.get(snapshot.name) if editor else None
        if strip is None or not strips.is_footage(strip):
            raise StripError("it was renamed or deleted during the analysis. Run it again")
        snapshots.check(strip, snapshot.settings)
        transform_edits.absorb(strip)
        if snapshots.state(strip, snapshot.settings) != snapshot.state:
            raise StripError("it was edited during the analysis. Run it again")
        frames, positions = frame_map.known_frames, frame_map.positions_to_key()
        warnings = keying.apply(strip, result, snapshot.settings, frames, positions, frame_map.adapts_rate)
        self.warn(snapshot.name, warnings)
        if snapshot.name in job.chosen:
            properties.write(strip, snapshot.settings)
        else:
            self.report({"INFO"}, f'"{snapshot.name}" was updated too, as a part of the same shot')


class L1STAB_OT_stabilize(_JobOperator):
    """Stabilize the selected strips. A strip with its own settings keeps them, and the others take those shown here"""

    bl_idname, bl_label, needs_keys = "l1stab.stabilize", "Stabilize", False

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        active, given, found = strips.active(context), self.given(), []
        assert active
        self._active, self._kept, self._took = active.name, list[str](), list[str]()
        for strip in strips.selected(context):
            own, is_tuned = properties.read(strip), sharing.is_tuned(strip)
            offered = own | sharing.copied(active, strip) if is_tuned else sharing.inherited(active, strip)
            if own | given != offered | given:
                (self._kept if is_tuned else self._took).append(strip.name)
            found.append((strip, own if is_tuned else offered))
        return found

    def finish(self, job: BackgroundJob) -> set[str]:
        done = {member.snapshot.name for shot, _ in job.outcomes for member in shot.members}
        kept, took = ([name for name in names if name in done] for names in (self._kept, self._took))
        # The status bar shows only the last report. So this is one report, and it comes before any warning.
        parts = [f"{_listed(kept)} kept {'its' if len(kept) == 1 else 'their'} own settings"] if kept else []
        parts += [f'{_listed(took)} took the settings of "{self._active}"'] if took else []
        if parts:
            self.report({"INFO"}, ", and ".join(parts))
        return super().finish(job)


class L1STAB_OT_update(_JobOperator):
    """Stabilize the selected strips again, each with its own settings, after a change of settings or of timing"""

    bl_idname, bl_label = "l1stab.update", "Update"


class L1STAB_OT_update_all(_JobOperator):
    """Update every stabilized strip of the scene, selected or not"""

    bl_idname, bl_label = "l1stab.update_all", "Update All"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return may_run(cls, record.stabilized(strips.scene_of(context)), "No strip of this scene is stabilized")

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        return [(strip, properties.read(strip)) for strip in record.stabilized(strips.scene_of(context))]


class L1STAB_OT_full_frame(_JobOperator):
    """Stabilize the selected strips with no crop, and fill the border from other frames. This renders a file"""

    bl_idname, bl_label, needs_keys = "l1stab.full_frame", "Full Frame", False

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        changes = {"output": properties.RENDERED, **properties.Settings.FULL_FRAME}
        return [(strip, properties.read(strip) | changes) for strip in strips.selected(context)]


class L1STAB_OT_copy_settings(_StripOperator):
    """Give the other selected strips the settings shown here. Each keeps its own marks, gyro log and animation"""

    bl_idname, bl_label = "l1stab.copy_settings", "Copy Settings to Selected"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return may_run(cls, len(strips.selected(context)) > 1, "Select the strips, and last the one to copy from")

    def execute(self, context: bpy.types.Context) -> set[str]:
        active = strips.active(context)
        assert active
        others = [strip for strip in strips.selected(context) if strip != active]
        unlocked = [strip for strip in others if not strip.lock]
        for strip in unlocked:
            properties.write(strip, sharing.copied(active, strip))
        if unlocked:
            names = _listed([strip.name for strip in unlocked])
            button = "Update" if all(record.KEY in strip for strip in (active, *others)) else "Stabilize"
            self.report({"INFO"}, f'{names} took the settings of "{active.name}". Press {button} to apply them')
            for strip in active, *unlocked:
                animated = sharing.animated(strip)
                self.warn(strip.name, [f"its {name.title()} is animated, so that was not copied" for name in animated])
        failures = [(strip.name, "it is locked. Unlock it first") for strip in others if strip.lock]
        return self.conclude(strips.scene_of(context), len(unlocked), failures)


class L1STAB_OT_cancel(bpy.types.Operator):
    """Stop the analysis, and change nothing"""

    bl_idname, bl_label = "l1stab.cancel", "Cancel"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return running is not None

    def execute(self, context: bpy.types.Context) -> set[str]:
        stop_running_job()
        return {"FINISHED"}


class L1STAB_OT_remove(_StripOperator):
    """Take the stabilization off the selected strips"""

    bl_idname, bl_label = "l1stab.remove", "Remove"

    def execute(self, context: bpy.types.Context) -> set[str]:
        chosen, failures = _stabilized(context), list[tuple[str, str]]()
        _sync_scene(strips.scene_of(context))
        for strip in chosen:
            try:
                transform_edits.absorb(strip)
                self.warn(strip.name, keying.remove(strip))
            except StripError as error:
                failures.append((strip.name, str(error)))
        return self.conclude(strips.scene_of(context), len(chosen) - len(failures), failures)


# A script may give any setting as an argument. The interface shows the strip's own settings, so these are hidden.
for _operator in L1STAB_OT_stabilize, L1STAB_OT_update, L1STAB_OT_update_all, L1STAB_OT_full_frame:
    _operator.__annotations__ = properties.declare(hidden=True)
