"""Putting a result on a node's chain, and checking whether it still fits."""

from dataclasses import asdict
from typing import Any

import bpy

from ..jobs.frame_probe import FrameMap
from ..stored import properties, record
from ..stored.record import NodeRecord
from ..timeline import curves
from ..timeline.strips import StripError
from ..worker.messages import TaskResult
from . import footage_nodes, groups, snapshots, wiring
from .wiring import Chain


def apply(chain: Chain, frame_map: FrameMap, result: TaskResult, scene: bpy.types.Scene) -> None:
    """Replace any earlier result with this one."""
    settings, frames, positions = frame_map.snapshot.settings, frame_map.known_frames, frame_map.positions_to_key()
    name, restore = _source_name(chain.source), None
    if settings["restore"]:
        steady, restore = groups.steady_and_restore(name, frames, positions, result)
        restore[record.RESTORE_KEY] = str(_checksum(restore))
    else:
        steady = groups.steady(name, frames, positions, result)
    timing, asked = footage_nodes.timing(chain.source), snapshots.frames_with_spare(scene)
    is_whole = not timing.is_cyclic and (positions.min(), positions.max()) == (0, frame_map.snapshot.length - 1)
    applied = NodeRecord(
        settings=settings,
        source=name,
        timing=asdict(timing),
        span=None if is_whole else [asked.start, asked.stop],
        first_key=frames.start,
        checksum=_checksum(steady),
        shake_before=result.shake_before,
        shake_after=result.shake_after,
        kept=1.0 if restore else result.kept,
    )
    record.store_node(steady, applied)
    wiring.put(chain, steady, restore)


def check_unedited(chain: Chain) -> None:
    """Raise `StripError` if the user has edited our keys. Deleting all of them is no edit."""
    expected: list[tuple[bpy.types.NodeTree, Any]] = []
    if chain.steady:
        expected.append((chain.steady.node_tree, record.load_node(chain.steady.node_tree).checksum))
    if chain.restore:
        expected.append((chain.restore.node_tree, chain.restore.node_tree[record.RESTORE_KEY]))
    if any(str(_checksum(group)) not in ("0", str(checksum)) for group, checksum in expected):
        raise StripError("its stabilizing keys were edited. Press Remove first to give up the edits")


def stale_cause(chain: Chain, scene: bpy.types.Scene) -> str | None:
    """The reason why a stabilized chain's result no longer fits, or None if it still fits."""
    assert chain.steady
    group, source = chain.steady.node_tree, chain.source
    applied = record.load_node(group)
    if not source or not footage_nodes.data_of(source) or _source_name(source) != applied.source:
        return "the footage changed"
    curve = next(filter(None, (curves.find(group, channel) for channel in groups.channels(group))), None)
    if not curve or not curve.keyframe_points:
        return "the keys were deleted"
    if asdict(footage_nodes.timing(source)) != applied.timing or curve.keyframe_points[0].co[0] != applied.first_key:
        return "the node shows other frames"
    if applied.span and not applied.span[0] <= scene.frame_start <= scene.frame_end < applied.span[1]:
        return "the scene shows other frames"
    then, now = {"reference": 0} | properties.with_defaults(applied.settings), snapshots.settings_of(source)
    if any(then.get(name) != now[name] for name in now.keys() - snapshots.unused(now["restore"])):
        return "the settings changed"
    return None


def _source_name(source: bpy.types.Node) -> str:
    return str(bpy.path.basename(footage_nodes.path(source)))


def _checksum(group: bpy.types.NodeTree) -> int:
    return curves.checksum(group, groups.channels(group))
