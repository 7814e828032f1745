"""Checking that a strip can be stabilized, and copying it into plain values.

A snapshot does not change while the user goes on editing during a run.
"""

import os
from dataclasses import dataclass, field
from typing import Any

import bpy
import numpy as np

from ..outputs import keying, rendered_output, transform_output
from ..stored import boxes, properties, record
from ..stored.boxes import DrawnBox
from ..stored.properties import ANIMATABLE, RENDERED, TRANSFORM
from ..timeline import footage_files, strips
from ..timeline.retiming import Route
from ..timeline.strips import StripError, Timing
from ..worker.messages import MarkerTrack, Outline
from . import directing


@dataclass(frozen=True)
class StripState:
    """The properties of a strip that a result depends on, and that the user could change during a run."""

    files: tuple[str, ...]
    timing: Timing  # The timing that the strip has if it keeps its own speed.
    retiming: str  # The value of `Route.signature`.
    frames: range  # The frames of the scene on which the strip is shown.
    keyed_frames: range  # Those frames, and the spare frames at each end.
    deinterlaces: bool
    # For the Transform output, the ratio of the strip's horizontal scale to its vertical scale.
    aspect: float | None
    crop: tuple[int, ...]  # For the Transform output, the pixels cropped at the left, top, right and bottom.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Everything that a job needs to know about one strip."""

    name: str
    settings: dict[str, Any]
    state: StripState
    is_movie: bool
    fps: float
    length: int  # The number of positions in the footage.
    # Whether the movie keeps its own speed in a scene of another rate. None if this is not known yet.
    adapts_rate: bool | None
    # The names of the members of the strip's `Route`.
    route: list[str]
    outermost: str  # The name of `Route.outermost`.
    # Whether `Route.indirect_speed` names an effect.
    has_indirect_speed: bool
    strengths: np.ndarray  # The strength on each of `state.frames`.
    locked: np.ndarray  # The lock setting on each of `state.frames`.
    track: MarkerTrack
    ignore: tuple[Outline, ...]
    boxes: list[DrawnBox]
    gyro: str
    # For a compositor node, the position on each of `state.keyed_frames`. A strip's positions come from its timing.
    known_positions: np.ndarray | None = None
    overrides: dict[str, Any] = field(default_factory=dict)  # Core settings that replace those of the user.

    def can_join(self, other: "Snapshot") -> bool:
        """Whether both strips can be solved together. They may differ in strength, lock and subject."""
        return self._must_match() == other._must_match()

    def shows_the_same(self, other: "Snapshot") -> bool:
        """Whether both show the same frames of the same footage, in the same way."""
        positions = np.asarray(self.known_positions), np.asarray(other.known_positions)
        return self.state == other.state and np.array_equal(*positions)

    def _must_match(self) -> tuple[object, ...]:
        may_differ = {*ANIMATABLE, *properties.SUBJECT_SETTINGS, *properties.unused(self.settings["output"])}
        settings = {name: self.settings[name] for name in self.settings.keys() - may_differ}
        ignored = sorted(box.place for box in self.boxes if box.role == boxes.IGNORE)
        return settings, ignored, self.state.aspect, self.state.crop, self.state.deinterlaces


def check(strip: bpy.types.Strip, settings: dict[str, Any]) -> None:
    """Raise `StripError` for any problem that can be foreseen. This changes nothing, so a panel may call it."""
    old_record = keying.load(strip)
    if strip.lock:
        raise StripError("it is locked. Unlock it first")
    if strip.type == "MOVIECLIP":
        _check_clip_strip(strip, settings)
    elif strip.use_multiview or getattr(strip, "stream_index", 0):
        raise StripError("only a file's main, single view can be analysed. Export the view that you want first")
    if old_record and keying.is_edited(strip, old_record):
        raise StripError("its stabilizing keys were edited. Press Remove first to give up the edits")
    if settings["output"] == RENDERED:
        rendered_output.check(strip, settings)
    elif obstacle := Route.of(strip).obstacle:
        raise StripError(f"keys cannot follow {obstacle}. Use the Rendered output")
    if settings["output"] == TRANSFORM:
        transform_output.check(strip, old_record)
    check_inputs(strip, strips.absolute(strip, rendered_output.original(strip, old_record)), settings)


def _check_clip_strip(strip: bpy.types.Strip, settings: dict[str, Any]) -> None:
    if strip.stabilize2d or strip.undistort:
        raise StripError("it does not show its clip as it was shot. Turn off its 2D Stabilized and Undistorted Clip")
    if settings["output"] == RENDERED:
        raise StripError("a render would replace its clip everywhere. Use keys, or add the footage as a movie strip")


def check_inputs(owner: bpy.types.Strip | bpy.types.Node, footage: str, settings: dict[str, Any]) -> None:
    """Raise `StripError` if a setting of a strip or a node is bad, or if a file, a track or a mask is missing."""
    properties.check(settings)
    for path in filter(None, [footage, settings["gyro"]]):
        if not os.path.exists(strips.absolute(owner, path)):
            remedy = "Put it back, or use File > External Data > Find Missing Files"
            if path == settings["gyro"]:
                remedy = "Put it back, or correct the path"
            raise StripError(f"Cannot read {strips.absolute(owner, path)}, which is missing. {remedy}")
    roles = {box.role for box in boxes.parse(settings["boxes"])}
    if not directing.find_track(settings) and settings["anchor"] and boxes.ANCHOR not in roles:
        raise StripError("Anchor has no track to steady. Mark what to steady under Subject, or turn Anchor off")
    directing.ignored(settings)


def original_files(strip: bpy.types.Strip) -> tuple[str, ...]:
    """The files of the strip's footage, even while the strip shows a render in their place."""
    return strips.files(strip, rendered_output.original(strip, record.readable(strip)))


def state(strip: bpy.types.Strip, settings: dict[str, Any]) -> StripState:
    route, is_transform = Route.of(strip), settings["output"] == TRANSFORM
    return StripState(
        files=original_files(strip),
        timing=strips.timing(strip, adapts_rate=True),
        retiming=route.signature(),
        frames=strips.frames(route.outermost),
        keyed_frames=strips.frames_with_spare(route.outermost),
        deinterlaces=rendered_output.deinterlaces(strip, record.readable(strip)),
        aspect=transform_output.aspect(transform_output.own(strip, record.load(strip))) if is_transform else None,
        crop=transform_output.crop(strip) if is_transform else (0, 0, 0, 0),
    )


def read(strip: bpy.types.Strip, settings: dict[str, Any]) -> Snapshot:
    """A snapshot of the strip, to be stabilized with these settings."""
    old_record, route, now = record.load(strip), Route.of(strip), state(strip, settings)
    is_movie = strip.type == "MOVIE" or (strip.type == "MOVIECLIP" and strip.clip.source == "MOVIE")
    length, fps = footage_files.measure(now.files, is_movie, strip.id_data)
    return Snapshot(
        name=strip.name,
        settings=settings,
        state=now,
        is_movie=is_movie,
        fps=fps,
        length=length,
        adapts_rate=old_record.adapts_rate if old_record else None,
        route=[member.name for member in route.members],
        outermost=route.outermost.name,
        has_indirect_speed=bool(route.indirect_speed),
        strengths=directing.values(strip, settings, "strength", now.frames),
        locked=directing.values(strip, settings, "lock", now.frames),
        track=directing.track(settings),
        ignore=directing.ignored(settings),
        boxes=boxes.parse(settings["boxes"]),
        gyro=settings["gyro"] and strips.absolute(strip, settings["gyro"]),
    )


def neighbours(scene: bpy.types.Scene, chosen: list[Snapshot]) -> list[Snapshot]:
    """The other stabilized strips that may belong to the same shots, with the settings that were applied to them."""
    names = {snapshot.name for snapshot in chosen}
    others = [(strip, record.readable(strip)) for strip in scene.sequence_editor.strips_all if strip.name not in names]
    by_edge: dict[int, list[tuple[bpy.types.Strip, record.StripRecord]]] = {}
    for strip, strip_record in others:
        if strip_record and strips.is_footage(strip):
            for edge in strips.frames(strip).start, strips.frames(strip).stop:
                by_edge.setdefault(edge, []).append((strip, strip_record))

    found = list(chosen)
    for snapshot in found:  # The list grows during the loop, so a neighbour's neighbours are found too.
        timing = snapshot.state.timing
        for strip, strip_record in by_edge.get(timing.left, []) + by_edge.get(timing.right, []):
            if strip.name in names or original_files(strip) != snapshot.state.files:
                continue
            names.add(strip.name)
            try:
                found.append(read(strip, _applied_settings(strip, strip_record)))
            except StripError:  # Its track or its mask has been deleted.
                continue
    return found[len(chosen) :]


def _applied_settings(strip: bpy.types.Strip, strip_record: record.StripRecord) -> dict[str, Any]:
    """The settings that were applied to the strip.

    The record holds only a checksum of an animated setting, so the current value of such a setting is used.
    """
    now = properties.read(strip)
    settings = now | properties.with_defaults(strip_record.settings)
    animated = [name for name in ANIMATABLE if isinstance(settings[name], str) or isinstance(now[name], str)]
    return settings | {name: now[name] for name in animated}
