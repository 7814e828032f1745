"""What the add-on does when Blender changes the frame, renders, loads, saves or is idle."""

import sys

import bpy
from bpy.app.handlers import persistent

from .outputs import comparing, holding, perspective_output, transform_edits
from .ui import status

# The idle timer fires this often, which is quicker than a user can go from an edit to starting a render.
IDLE_INTERVAL_SECONDS = 0.25

_unshown_warnings: list[str] = []


def _editable_scenes() -> list[bpy.types.Scene]:
    return [scene for scene in bpy.data.scenes if scene.sequence_editor and not scene.library]


@persistent
def _before_frame(scene: bpy.types.Scene, *_: object) -> None:
    transform_edits.absorb_all(scene)


@persistent
def _after_frame(scene: bpy.types.Scene, *_: object) -> None:
    transform_edits.note_transforms(scene)


@persistent
def _before_render(scene: bpy.types.Scene, *_: object) -> None:
    for editable in _editable_scenes():  # A scene strip may show any of them.
        comparing.show_after(editable)
    transform_edits.absorb_all(scene)
    for warning in status.render_warnings(scene):
        print(f"l1stab: warning: {warning}", file=sys.stderr, flush=True)
        if not bpy.app.background:
            _unshown_warnings.append(warning)


@persistent
def _sync_all_scenes(*_: object) -> None:
    for scene in _editable_scenes():
        transform_edits.absorb_all(scene)
        holding.refresh(scene)


@persistent
def _before_save(*_: object) -> None:
    for scene in _editable_scenes():
        comparing.show_after(scene)
    _sync_all_scenes()
    perspective_output.delete_unused_groups()  # A deleted strip leaves its group and its image behind.


@persistent
def _after_load(*_: object) -> None:
    for scene in _editable_scenes():
        holding.refresh(scene)


def _when_idle() -> float:
    """Show the pending warnings, and absorb the user's edits. Returns the seconds until the next call.

    A timer has to do this. A render that is started from the interface runs on its own thread, where no keys can be
    changed and no message can be shown.
    """
    windows = bpy.context.window_manager.windows
    if _unshown_warnings and windows:
        _show_warnings(windows[-1])
    if not bpy.app.is_job_running("RENDER") and not any(window.modal_operators for window in windows):
        _sync_all_scenes()
    return IDLE_INTERVAL_SECONDS


def _show_warnings(window: bpy.types.Window) -> None:
    warnings = _unshown_warnings.copy()
    _unshown_warnings.clear()

    def draw(menu: bpy.types.Menu, context: bpy.types.Context) -> None:
        for warning in warnings:
            menu.layout.label(text=warning, translate=False)

    with bpy.context.temp_override(window=window):
        bpy.context.window_manager.popup_menu(draw, title="This render may not be steady", icon="ERROR")


_HANDLERS = {
    "frame_change_pre": _before_frame,
    "frame_change_post": _after_frame,
    "render_init": _before_render,
    "save_pre": _before_save,
    "load_post": _after_load,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(handler)
    bpy.app.timers.register(_when_idle, first_interval=IDLE_INTERVAL_SECONDS, persistent=True)


def unregister() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).remove(handler)
    if bpy.app.timers.is_registered(_when_idle):
        bpy.app.timers.unregister(_when_idle)
