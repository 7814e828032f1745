"""Taking up the user's changes to a transform that our keys drive.

Blender would drop such a change, a Fit or a drag, at the next frame. Before it does, the change becomes part of
the strip's own placement and the keys are moved to match.
"""

from dataclasses import replace

import bpy
import numpy as np

from ..stored import record
from ..stored.properties import TRANSFORM
from ..stored.record import Record
from ..timeline import curves
from . import keymath, transform_output
from .keymath import Placement

PRECISION = 1e-5  # relative: Blender stores single precision

# Each stabilized strip's transform when it was last seen to be as keyed. It spares most searches of the keys.
_as_keyed: dict[tuple[str, str], Placement] = {}


def take_up(strip: bpy.types.Strip) -> None:
    old = record.readable(strip)
    if not old or record.BEFORE in strip or not _has_our_keys(strip, old):
        return
    frames, keys = _keys(strip)

    # The keys are constant between frames, so an untouched transform equals one of them.
    now = transform_output.current(strip)
    matches = (keys == np.array(now, np.float32)).sum(axis=1)
    if matches.max() == len(now):
        return
    alike = np.flatnonzero(matches == matches.max())
    row = alike[np.abs(frames[alike] - strip.id_data.frame_current).argmin()]
    _rebase(strip, old, _intended(strip, Placement(*old.placement), Placement(*keys[row].tolist()), now), row)


def resume(strip: bpy.types.Strip, old: Record) -> None:
    """Give the transform back to the keys, after a time in which it was the strip's own placement."""
    if _has_our_keys(strip, old):
        frames, keys = _keys(strip)
        row = int(np.abs(frames - strip.id_data.frame_current).argmin())
        now = transform_output.current(strip)
        transform_output.put(strip, Placement(*keys[row]))
        if not np.allclose(now, old.placement, rtol=PRECISION):
            _rebase(strip, old, now, row)


def _has_our_keys(strip: bpy.types.Strip, old: Record) -> bool:
    return old.output == TRANSFORM and curves.checksum(strip.id_data, transform_output.channels(strip)) == old.checksum


def _keys(strip: bpy.types.Strip) -> tuple[np.ndarray, np.ndarray]:
    """(n,) frames, and (n, 5) placements."""
    points = np.array(
        [curves.keys(curves.find(strip.id_data, channel)) for channel in transform_output.channels(strip)]
    )
    return points[0, :, 0], points[:, :, 1].T


def _rebase(strip: bpy.types.Strip, old: Record, placement: Placement, row: int) -> None:
    """Move the keys to suit a new placement of the strip's own, and set the transform to the key in `row`."""
    if not transform_output.is_visible(placement):
        return
    scene, channels, (frames, keys) = strip.id_data, transform_output.channels(strip), _keys(strip)
    keys = keymath.rebased(keys, Placement(*old.placement), placement)
    curves.write(scene, channels, frames, keys)
    transform_output.put(strip, Placement(*keys[row]))
    record.store(strip, replace(old, placement=list(placement), checksum=curves.checksum(scene, channels)))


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


def take_up_all(scene: bpy.types.Scene) -> None:
    for strip in _stabilized(scene):
        if _as_keyed.get((scene.name, strip.name)) != transform_output.current(strip):
            take_up(strip)
            _as_keyed[scene.name, strip.name] = transform_output.current(strip)


def note_transforms(scene: bpy.types.Scene) -> None:
    """Call this when the keys have just set the transforms."""
    _as_keyed.update({(scene.name, strip.name): transform_output.current(strip) for strip in _stabilized(scene)})
