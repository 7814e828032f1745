"""Stabilize, Update and Remove."""

from pathlib import Path
from typing import Any, ClassVar

import bpy

from . import keying, properties, record, strips
from .job import Job, Result
from .strips import Refusal

running: Job | None = None


def stop_running_job() -> None:
    global running
    if running:
        running.cancelled, running = True, None


def _cache_folder() -> Path:
    try:
        return Path(bpy.utils.extension_path_user(__package__, path="cache"))
    except ValueError:  # run from a checkout, not as an extension
        return Path(bpy.utils.user_resource("DATAFILES", path="l1stab"))


def _stabilized(context: bpy.types.Context) -> list[bpy.types.Strip]:
    return [strip for strip in strips.selected(context) if record.KEY in strip]


def _redraw(context: bpy.types.Context, status: str | None) -> None:
    context.workspace.status_text_set(status)
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            if area.type == "SEQUENCE_EDITOR":
                area.tag_redraw()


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

    def conclude(self, context: bpy.types.Context, changed: int, refusals: list[tuple[str, object]]) -> set[str]:
        for name, why in refusals:  # an error would raise in a script, even though other strips were done
            self.report({"WARNING" if changed else "ERROR"}, f'"{name}" is unchanged: {why}')
        if changed:
            scene = strips.scene_of(context)
            scene.frame_set(scene.frame_current)
        return {"FINISHED" if changed else "CANCELLED"}

    def warn(self, strip: bpy.types.Strip, warnings: list[str]) -> None:
        for warning in warnings:
            self.report({"WARNING"}, f'"{strip.name}": {warning}')


class _Keying(_Operator):
    """Runs to the end when executed, and in the background when invoked from the interface."""

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        return [(strip, properties.read(strip)) for strip in _stabilized(context)]

    def _prepare(self, context: bpy.types.Context) -> Job:
        given = {name: getattr(self, name) for name in properties.NAMES if self.properties.is_property_set(name)}
        self._scene, self._refusals, requests = strips.scene_of(context).name, list[tuple[str, object]](), []
        for strip, settings in self.targets(context):
            try:
                requests.append(keying.request(strip, properties.rounded(settings | given)))
            except Refusal as why:
                self._refusals.append((strip.name, why))
        return Job(requests, _cache_folder())

    def _finish(self, context: bpy.types.Context, job: Job) -> set[str]:
        changed, editor = 0, getattr(bpy.data.scenes.get(self._scene), "sequence_editor", None)
        for request, outcome in zip(job.requests, job.outcomes, strict=True):
            strip = editor.strips_all.get(request.name) if editor else None
            try:
                if not isinstance(outcome, Result):
                    raise Refusal(outcome)
                if strip is None or keying.request(strip, request.settings) != request:
                    raise Refusal("it was edited during the analysis. Run it again")
                self.warn(strip, keying.apply(strip, request, outcome))
                changed += 1
            except Refusal as why:
                self._refusals.append((request.name, why))
        return self.conclude(context, changed, self._refusals)

    def execute(self, context: bpy.types.Context) -> set[str]:
        job = self._prepare(context)
        job.run()
        return self._finish(context, job)

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        global running
        if bpy.app.background:
            return self.execute(context)
        running = self._job = self._prepare(context)
        self._job.start()
        self._timer = context.window_manager.event_timer_add(0.1, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        if (event.type == "ESC" and event.value == "PRESS") or self._job.cancelled:
            self.cancel(context)
            self.report({"INFO"}, "Stabilizing was cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        if self._job.is_alive():
            _redraw(context, f"{self._job.status} (Esc to cancel)")
            return {"PASS_THROUGH"}
        self.cancel(context)
        return self._finish(context, self._job)

    def cancel(self, context: bpy.types.Context) -> None:
        stop_running_job()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            _redraw(context, None)


class L1STAB_OT_stabilize(_Keying):
    """Analyse the selected strips, and keyframe them all with the active strip's settings"""

    bl_idname, bl_label, needs_keys = "l1stab.stabilize", "Stabilize", False

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        active = strips.active(context)
        return [(strip, properties.read(strip, active)) for strip in strips.selected(context)]


class L1STAB_OT_update(_Keying):
    """Key the selected strips again, each with its own settings, after a change of settings or a slip"""

    bl_idname, bl_label = "l1stab.update", "Update"


class L1STAB_OT_remove(_Operator):
    """Take the stabilization off the selected strips"""

    bl_idname, bl_label = "l1stab.remove", "Remove"

    def execute(self, context: bpy.types.Context) -> set[str]:
        chosen, refusals = _stabilized(context), list[tuple[str, object]]()
        for strip in chosen:
            try:
                self.warn(strip, keying.remove(strip))
            except Refusal as why:
                refusals.append((strip.name, why))
        return self.conclude(context, len(chosen) - len(refusals), refusals)


# A script may give any setting as an argument. In the interface they are the strip's, so these stay hidden.
for _operator in L1STAB_OT_stabilize, L1STAB_OT_update:
    _operator.__annotations__ = properties.declare(hidden=True)

CLASSES = (L1STAB_OT_stabilize, L1STAB_OT_update, L1STAB_OT_remove)
