"""Absorbing the user's changes to a transform that our keys drive.

Blender would discard such a change, a Fit or a drag for example, at the next change of frame. Before that happens, the
change is made part of the strip's own placement, and the keys are moved to match.
"""

from dataclasses import replace

import bpy
import numpy as np

from ..stored import record
from ..stored.properties import TRANSFORM
from ..stored.record import StripRecord
from ..timeline import curves, strips
from . import keymath, transform_output
from .keymath import Placement

RELATIVE_TOLERANCE = 1e-5  # Blender stores single precision, so values are compared with this relative tolerance.

# This holds each strip's transform from when it last agreed with its keys, by the names of the scene and the strip.
# While the transform stays the same, the keys need not be searched.
_keyed_transforms: dict[tuple[str, str], Placement] = {}


def absorb(strip: bpy.types.Strip) -> None:
    """If the user has changed the strip's transform, move its own placement and all its keys by that change."""
    strip_record = record.readable(strip)
    if not strip_record or record.BEFORE in strip or not _has_our_keys(strip, strip_record):
        return
    frames, keys = _keys(strip)

    # The keys are constant between frames, so an untouched transform equals one of them.
    now = transform_output.current(strip)
    matches = (keys == np.array(now, np.float32)).sum(axis=1)
    if matches.max() == len(now):
        return
    alike = np.flatnonzero(matches == matches.max())
    row = alike[np.abs(frames[alike] - strip.id_data.frame_current).argmin()]
    _rebase(
        strip,
        strip_record,
        _intended(strip, Placement(*strip_record.placement), Placement(*keys[row].tolist()), now),
        row,
    )


def resume(strip: bpy.types.Strip, strip_record: StripRecord) -> None:
    """Let the keys drive the transform again, after Before has set it to the strip's own placement."""
    if _has_our_keys(strip, strip_record):
        frames, keys = _keys(strip)
        row = int(np.abs(frames - strip.id_data.frame_current).argmin())
        now = transform_output.current(strip)
        transform_output.put(strip, Placement(*keys[row]))
        if not np.allclose(now, strip_record.placement, rtol=RELATIVE_TOLERANCE):
            _rebase(strip, strip_record, now, row)


def _has_our_keys(strip: bpy.types.Strip, strip_record: StripRecord) -> bool:
    return (
        strip_record.output == TRANSFORM
        and curves.checksum(strip.id_data, transform_output.channels(strip)) == strip_record.checksum
    )


def _keys(strip: bpy.types.Strip) -> tuple[np.ndarray, np.ndarray]:
    """The (n,) frames of the strip's keys, and their (n, 5) placements."""
    points = np.array(
        [curves.keys(curves.find(strip.id_data, channel)) for channel in transform_output.channels(strip)]
    )
    return points[0, :, 0], points[:, :, 1].T


def _rebase(strip: bpy.types.Strip, strip_record: StripRecord, placement: Placement, row: int) -> None:
    """Change the strip's own placement, move the keys to match, and set the transform to the key in `row`."""
    if not transform_output.is_visible(placement):
        return
    scene, channels, (frames, keys) = strip.id_data, transform_output.channels(strip), _keys(strip)
    keys = keymath.rebased(keys, Placement(*strip_record.placement), placement)
    curves.write(scene, channels, frames, keys)
    transform_output.put(strip, Placement(*keys[row]))
    record.store(strip, replace(strip_record, placement=list(placement), checksum=curves.checksum(scene, channels)))


def _intended(strip: bpy.types.Strip, own: Placement, keyed: Placement, now: Placement) -> Placement:
    """The placement that the user meant the strip to have when they changed its transform from `keyed` to `now`.

    Fit and Clear set absolute values, which are meant for the strip without keys. Any other edit is relative to what
    the user sees.
    """
    values = []
    for name, was_own, was_keyed, value in zip(Placement._fields, own, keyed, now, strict=True):
        is_scale = name.startswith("scale")
        if value == was_keyed:
            values.append(was_own)
        elif np.isclose(value, _fitting_scales(strip) if is_scale else 0.0, rtol=RELATIVE_TOLERANCE).any():
            values.append(value)
        else:
            values.append(was_own * value / was_keyed if is_scale else was_own + value - was_keyed)
    return Placement(*values)


def _fitting_scales(strip: bpy.types.Strip) -> list[float]:
    render, (width, height) = strip.id_data.render, strips.footage_size(strip)
    return [1.0, render.resolution_x / max(width, 1), render.resolution_y / max(height, 1)]


def _stabilized(scene: bpy.types.Scene) -> list[bpy.types.Strip]:
    # A render runs on its own thread, where keys must not be changed.
    if not scene.sequence_editor or scene.library or bpy.app.is_job_running("RENDER"):
        return []
    return [strip for strip in scene.sequence_editor.strips_all if record.KEY in strip and hasattr(strip, "transform")]


def absorb_all(scene: bpy.types.Scene) -> None:
    for strip in _stabilized(scene):
        if _keyed_transforms.get((scene.name, strip.name)) != transform_output.current(strip):
            absorb(strip)
            _keyed_transforms[scene.name, strip.name] = transform_output.current(strip)


def note_transforms(scene: bpy.types.Scene) -> None:
    """Remember each stabilized strip's transform. Call this just after the keys have set the transforms."""
    _keyed_transforms.update(
        {(scene.name, strip.name): transform_output.current(strip) for strip in _stabilized(scene)}
    )
