"""Stabilize, Update and Remove."""

import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import bpy

from . import keying, pieces, properties, raw_cache, record, strips, transform_edits
from .job import Job
from .strips import Refusal
from .survey import Showing
from .worker.messages import Result

REDRAW_INTERVAL = 0.1  # seconds between looks at a job from the interface
WAIT = 0.01  # and from a script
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

    def conclude(self, scene: bpy.types.Scene | None, changed: int, refusals: list[tuple[str, str]]) -> set[str]:
        for name, why in refusals:  # an error would raise in a script, even though other strips were done
            self.report({"WARNING" if changed else "ERROR"}, f'"{name}" is unchanged: {why}')
        if not changed or not scene:
            return {"CANCELLED"}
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
        for strip, own in self.targets(context):
            settings = properties.rounded(own | given)
            try:
                pieces.check(strip, settings)
                transform_edits.take_up(strip)
                chosen.append(pieces.read(strip, settings))
            except Refusal as why:
                self._refusals.append((strip.name, str(why)))
        return Job(scene, chosen, pieces.neighbours(scene, chosen), _cache_folder())

    def _finish(self, job: Job) -> set[str]:
        scene, changed = bpy.data.scenes.get(self._scene), 0
        self._refusals += job.refusals
        for shot, result in job.outcomes:
            name = shot.members[0].piece.name
            self.warn(name, result.warnings)
            if shot.lacks_markers:
                self.warn(name, ["its track has no marker in the part that is used. Track it there, and press Update"])
            for member, matrices in zip(shot.members, shot.share(result.output_to_source), strict=True):
                try:
                    self._apply(scene, member, replace(result, output_to_source=matrices), job)
                    changed += 1
                except Refusal as why:
                    self._refusals.append((member.piece.name, str(why)))
        for first, second in job.seams:
            self.warn(first, [f'the cut to "{second}" may jump, as their settings differ. Stabilize them together'])
        return self.conclude(scene, changed, self._refusals)

    def _apply(self, scene: bpy.types.Scene | None, showing: Showing, result: Result, job: Job) -> None:
        piece, editor = showing.piece, getattr(scene, "sequence_editor", None)
        strip = editor.strips_all.get(piece.name) if editor else None
        if strip is None or not strips.is_footage(strip):
            raise Refusal("it was renamed or deleted during the analysis. Run it again")
        pieces.check(strip, piece.settings)
        transform_edits.take_up(strip)
        if pieces.situation(strip, piece.settings) != piece.situation:
            raise Refusal("it was edited during the analysis. Run it again")
        self.warn(piece.name, keying.apply(strip, piece.settings, showing.adapts_rate, result))
        if piece.name in job.chosen:
            properties.write(strip, piece.settings)
        else:
            self.report({"INFO"}, f'"{piece.name}" was updated too, as a part of the same shot')

    def execute(self, context: bpy.types.Context) -> set[str]:
        with closing(self._prepare(context)) as job:
            while not job.advance():
                time.sleep(WAIT)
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
        if (event.type == "ESC" and event.value == "PRESS") or running is not self._job:
            self.cancel(context)
            self.report({"INFO"}, "Stabilizing was cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        if not self._job.advance():
            _redraw(context, f"{self._job.status} (Esc to cancel)")
            return {"PASS_THROUGH"}
        self.cancel(context)
        return self._finish(self._job)

    def cancel(self, context: bpy.types.Context) -> None:
        stop_running_job()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            _redraw(context, None)


class L1STAB_OT_stabilize(_Keying):
    """Analyse the selected strips, and stabilize them all with the active strip's settings"""

    bl_idname, bl_label, needs_keys = "l1stab.stabilize", "Stabilize", False

    def targets(self, context: bpy.types.Context) -> list[tuple[bpy.types.Strip, dict[str, Any]]]:
        active = strips.active(context)
        footage = pieces.original_files(active)
        return [
            (strip, properties.read(strip, active, same_footage=pieces.original_files(strip) == footage))
            for strip in strips.selected(context)
        ]


class L1STAB_OT_update(_Keying):
    """Stabilize the selected strips again, each with its own settings, after a change of settings or of timing"""

    bl_idname, bl_label = "l1stab.update", "Update"


class L1STAB_OT_remove(_Operator):
    """Take the stabilization off the selected strips"""

    bl_idname, bl_label = "l1stab.remove", "Remove"

    def execute(self, context: bpy.types.Context) -> set[str]:
        chosen, refusals = _stabilized(context), list[tuple[str, str]]()
        for strip in chosen:
            try:
                transform_edits.take_up(strip)
                self.warn(strip.name, keying.remove(strip))
            except Refusal as why:
                refusals.append((strip.name, str(why)))
        return self.conclude(strips.scene_of(context), len(chosen) - len(refusals), refusals)


# A script may give any setting as an argument. In the interface they are the strip's, so these stay hidden.
for _operator in L1STAB_OT_stabilize, L1STAB_OT_update:
    _operator.__annotations__ = properties.declare(hidden=True)

CLASSES = (L1STAB_OT_stabilize, L1STAB_OT_update, L1STAB_OT_remove)
