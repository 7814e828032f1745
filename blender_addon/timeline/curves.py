"""Reading and writing the F-curves in the action of a scene or a node tree."""

import zlib
from collections.abc import Sequence

import bpy
import numpy as np

Channel = tuple[str, int]  # A data path and an array index.
OWNER_MARK = "l1stab"  # This custom property marks the actions, groups, images and clips that the add-on made.
# This is Blender's code for constant interpolation. A picture does not move between frames, so its correction must not
# move either.
CONSTANT_INTERPOLATION = 0
LINEAR_INTERPOLATION = 1  # This is its code for a straight line from each key to the next.


def _collection(owner: bpy.types.ID) -> bpy.types.ActionChannelbagFCurves | None:
    data = owner.animation_data
    if not (data and data.action and data.action_slot and data.action.layers and data.action.layers[0].strips):
        return None
    bag = data.action.layers[0].strips[0].channelbag(data.action_slot)
    return bag.fcurves if bag else None


def find(owner: bpy.types.ID, channel: Channel) -> bpy.types.FCurve | None:
    curves = _collection(owner)
    return curves.find(channel[0], index=channel[1]) if curves else None


def is_driven(owner: bpy.types.ID, channel: Channel) -> bool:
    return bool(owner.animation_data and owner.animation_data.drivers.find(channel[0], index=channel[1]))


def keys(curve: bpy.types.FCurve) -> np.ndarray:
    """The (n, 2) frame and value of each key."""
    points = np.empty(2 * len(curve.keyframe_points), np.float32)
    curve.keyframe_points.foreach_get("co", points)
    return points.reshape(-1, 2)


def checksum(owner: bpy.types.ID, channels: Sequence[Channel]) -> int:
    """A checksum of the channels' keys, which stays the same when they are moved along the timeline."""
    total = 0
    for curve in filter(None, (find(owner, channel) for channel in channels)):
        points = keys(curve)
        points[:, 0] -= points[:1, 0].copy()
        total = zlib.crc32(points.tobytes() + bytes(len(curve.modifiers)), total)
    return total


def write(
    owner: bpy.types.ID,
    channels: Sequence[Channel],
    frames: np.ndarray,
    values: np.ndarray,
    interpolation: int = CONSTANT_INTERPOLATION,
) -> None:
    """Replace each channel's keys with a column of `values`."""
    data = owner.animation_data or owner.animation_data_create()
    if not data.action:
        data.action = bpy.data.actions.new(f"{owner.name}Action")
        data.action[OWNER_MARK] = True
    for (path, index), column in zip(channels, values.T, strict=True):
        curve = data.action.fcurve_ensure_for_datablock(owner, path, index=index)
        points = curve.keyframe_points
        points.clear()
        points.add(len(frames))
        points.foreach_set("co", np.column_stack([frames, column]).astype(np.float32).ravel())
        points.foreach_set("interpolation", np.full(len(frames), interpolation, np.int32))
        curve.update()


def remove(owner: bpy.types.ID, channels: Sequence[Channel]) -> None:
    """Remove the channels' curves, and also the action if the add-on made it and it is now empty."""
    curves = _collection(owner)
    for channel in channels:
        if curves and (curve := find(owner, channel)):
            curves.remove(curve)
    data = owner.animation_data
    if data and data.action and data.action.get(OWNER_MARK) and data.action.users == 1 and not _collection(owner):
        bpy.data.actions.remove(data.action)
        if not data.drivers and not data.nla_tracks:
            owner.animation_data_clear()
