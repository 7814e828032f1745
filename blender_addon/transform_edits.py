"""Taking up the user's changes to a transform that our keys drive.

Blender would drop such a change, a Fit or a drag, at the next frame. Before it does, the change becomes part of
the strip's own placement and the keys are moved to match.
"""

from dataclasses import replace

import bpy
import numpy as np
from bpy.app.handlers import persistent

from . import curves, keymath, placing, record
from .keymath import Placement
from .properties import TRANSFORM

PRECISION = 1e-5  # relative: Blender stores single precision
IDLE_INTERVAL = 0.25  # seconds between looks: less than it takes to go from an edit to a render

# Each stabilized strip's transform when it was last seen to be as keyed. It spares most searches of the keys.
_as_keyed: dict[tuple[str, str], Placement] = {}


def take_up(strip: bpy.types.Strip) -> None:
    old, scene = record.readable(strip), strip.id_data
    if not old or old.output != TRANSFORM:
        return
    channels = placing.channels(strip)
    if curves.checksum(scene, channels) != old.checksum:
        return
    points = np.array([curves.keys(curves.find(scene, channel)) for channel in channels])
    frames, keys = points[0, :, 0], points[:, :, 1].T

    # The keys are constant between frames, so an untouched transform equals one of them.
    now = placing.current(strip)
    matches = (keys == np.array(now, np.float32)).sum(axis=1)
    if matches.max() == len(now):
        return
    alike = np.flatnonzero(matches == matches.max())
    row = alike[np.abs(frames[alike] - scene.frame_current).argmin()]
    before = Placement(*old.placement)
    after = _intended(strip, before, Placement(*keys[row].tolist()), now)
    if not placing.is_visible(after):
        return
    keys = keymath.rebased(keys, before, after)
    curves.write(scene, channels, frames, keys)
    placing.put(strip, Placement(*keys[row]))
    record.store(strip, replace(old, placement=list(after), checksum=curves.checksum(scene, channels)))


def _intended(strip: bpy.types.Strip, own: Placement, keyed: Placement, now: Placement) -> Placement:
    """Fit and Clear set values for the strip as it is without keys. Any other edit changes what the user sees."""
    values = []
    for name, was_own, was_keyed, value in zip(Placement._fields, own, keyed, now, strict=True):
        is_scale = name.startswith("scale")
        if value == was_keyed:
            values.append(was_own)
        elif np.isclose(value, _fitting_scales(strip) if is_scale else 0.0, rtol=PRECISION).any():
            values.append(value)
        else:
            values.append(was_own * value / was_keyed if is_scale else was_own + value - was_keyed)
    return Placement(*values)


def _fitting_scales(strip: bpy.types.Strip) -> list[float]:
    render, element = strip.id_data.render, strip.elements[0]
    return [1.0, render.resolution_x / max(element.orig_width, 1), render.resolution_y / max(element.orig_height, 1)]


def _stabilized(scene: bpy.types.Scene) -> list[bpy.types.Strip]:
    if not scene.sequence_editor or scene.library or bpy.app.is_job_running("RENDER"):  # which has a thread of its own
        return []
    return [strip for strip in scene.sequence_editor.strips_all if record.KEY in strip and hasattr(strip, "transform")]


@persistent
def _before_frame(scene: bpy.types.Scene, *_: object) -> None:
    for strip in _stabilized(scene):
        if _as_keyed.get((scene.name, strip.name)) != placing.current(strip):
            take_up(strip)
            _as_keyed[scene.name, strip.name] = placing.current(strip)


@persistent
def _note_transforms(scene: bpy.types.Scene, *_: object) -> None:
    _as_keyed.update({(scene.name, strip.name): placing.current(strip) for strip in _stabilized(scene)})


@persistent
def _in_all_scenes(*_: object) -> None:
    for scene in bpy.data.scenes:
        _before_frame(scene)


def _when_idle() -> float:
    """A render from the interface reads the keys on its own thread, where it is too late to change them."""
    if not any(window.modal_operators for window in bpy.context.window_manager.windows):
        _in_all_scenes()
    return IDLE_INTERVAL


_HANDLERS = {
    "frame_change_pre": _before_frame,
    "frame_change_post": _note_transforms,
    "render_init": _before_frame,
    "save_pre": _in_all_scenes,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(handler)
    bpy.app.timers.register(_when_idle, first_interval=IDLE_INTERVAL, persistent=True)


def unregister() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).remove(handler)
    if bpy.app.timers.is_registered(_when_idle):
        bpy.app.timers.unregister(_when_idle)
