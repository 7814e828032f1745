"""A strip as plain values, which stay as they are while the user works on; and why a strip cannot be taken."""

import os
from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np

from ..outputs import keying, rendered_output, transform_output
from ..stored import boxes, properties, record
from ..stored.boxes import Box
from ..stored.properties import ANIMATABLE, RENDERED, TRANSFORM
from ..timeline import strips
from ..timeline.retiming import Route
from ..timeline.strips import StripError
from ..timeline.timing import Timing
from ..worker.messages import Outline, Track
from . import directing


@dataclass(frozen=True)
class Situation:
    """All that a result depends on and that the user could change during a run."""

    files: tuple[str, ...]
    timing: Timing  # as if the strip kept its own speed
    retiming: str  # `Route.signature`
    frames: range  # of the scene, on which it is shown
    keyed_frames: range  # Those, and the spare ones at each end.
    deinterlaces: bool
    aspect: float | None  # for Transform
    crop: tuple[int, ...]  # for Transform


@dataclass(frozen=True, eq=False)
class Snapshot:
    name: str
    settings: dict[str, Any]
    situation: Situation
    is_movie: bool
    fps: float
    adapts_rate: bool | None  # None if not yet known
    route: list[str]
    outermost: str  # The name of the route's member whose frames are the scene's.
    has_detour: bool
    strengths: np.ndarray  # for each of the situation's frames
    locked: np.ndarray
    track: Track
    ignore: tuple[Outline, ...]
    boxes: list[Box]
    gyro: str

    def solves_like(self, other: "Snapshot") -> bool:
        """Whether one solve can serve both. Strength, lock and subject may differ from frame to frame."""
        return self._shared() == other._shared()

    def _shared(self) -> tuple[object, ...]:
        may_differ = {*ANIMATABLE, *properties.SUBJECT, *properties.unused(self.settings["output"])}
        settings = {name: self.settings[name] for name in self.settings.keys() - may_differ}
        ignored = sorted(box.place for box in self.boxes if box.role == boxes.IGNORE)
        return settings, ignored, self.situation.aspect, self.situation.crop, self.situation.deinterlaces


def check(strip: bpy.types.Strip, settings: dict[str, Any]) -> None:
    """Raise `StripError` for whatever can be foreseen. Changes nothing, so a panel may ask."""
    old = keying.load(strip)
    if strip.lock:
        raise StripError("it is locked. Unlock it first")
    if strip.use_multiview or getattr(strip, "stream_index", 0):
        raise StripError("only a file's main, single view can be analysed. Export the view that you want first")
    if old and keying.is_edited(strip, old):
        raise StripError("its stabilizing keys were edited. Press Remove first to give up the edits")
    if settings["output"] == RENDERED:
        rendered_output.folder()
    elif obstacle := Route.of(strip).obstacle:
        raise StripError(f"keys cannot follow {obstacle}. Use the Rendered output")
    if settings["output"] == TRANSFORM:
        transform_output.check(strip, old)
    for path in filter(None, [rendered_output.original(strip, old), settings["gyro"]]):
        if not os.path.exists(strips.absolute(strip, path)):
            remedy = "Put it back, or use File > External Data > Find Missing Files"
            if path == settings["gyro"]:
                remedy = "Put it back, or correct the path"
            raise StripError(f"Cannot read {strips.absolute(strip, path)}, which is missing. {remedy}")
    roles = {box.role for box in boxes.parse(settings["boxes"])}
    if not directing.find_track(settings) and settings["anchor"] and boxes.ANCHOR not in roles:
        raise StripError(
            "Anchor has no track to steady. Draw a box or choose a track under Subject, or turn Anchor off"
        )
    directing.ignored(settings)


def original_files(strip: bpy.types.Strip) -> tuple[str, ...]:
    return strips.files(strip, rendered_output.original(strip, record.readable(strip)))


def situation(strip: bpy.types.Strip, settings: dict[str, Any]) -> Situation:
    route, is_transform = Route.of(strip), settings["output"] == TRANSFORM
    return Situation(
        files=original_files(strip),
        timing=strips.timing(strip, adapts_rate=True),
        retiming=route.signature(),
        frames=strips.frames(route.outermost),
        keyed_frames=strips.frames_with_spare(route.outermost),
        deinterlaces=strips.deinterlaces(strip),
        aspect=transform_output.aspect(transform_output.own(strip, record.load(strip))) if is_transform else None,
        crop=transform_output.crop(strip) if is_transform else (0, 0, 0, 0),
    )


def read(strip: bpy.types.Strip, settings: dict[str, Any]) -> Snapshot:
    old, route, now = record.load(strip), Route.of(strip), situation(strip, settings)
    is_movie = strip.type == "MOVIE"
    return Snapshot(
        name=strip.name,
        settings=settings,
        situation=now,
        is_movie=is_movie,
        fps=(strip.fps or strip.elements[0].orig_fps) if is_movie else strips.scene_fps(strip.id_data),
        adapts_rate=old.adapts_rate if old else None,
        route=[member.name for member in route.members],
        outermost=route.outermost.name,
        has_detour=bool(route.detour),
        strengths=directing.values(strip, settings, "strength", now.frames),
        locked=directing.values(strip, settings, "lock", now.frames),
        track=directing.track(settings),
        ignore=directing.ignored(settings),
        boxes=boxes.parse(settings["boxes"]),
        gyro=settings["gyro"] and strips.absolute(strip, settings["gyro"]),
    )


def neighbours(scene: bpy.types.Scene, chosen: list[Snapshot]) -> list[Snapshot]:
    """The other stabilized strips that may be parts of the same shots, with the settings that they were keyed by."""
    names = {piece.name for piece in chosen}
    others = [(strip, record.readable(strip)) for strip in scene.sequence_editor.strips_all if strip.name not in names]
    by_edge: dict[int, list[tuple[bpy.types.Strip, record.Record]]] = {}
    for strip, made in others:
        if made and strips.is_footage(strip):
            for edge in strips.frames(strip).start, strips.frames(strip).stop:
                by_edge.setdefault(edge, []).append((strip, made))

    found = list(chosen)
    for piece in found:  # which grows, so a neighbour's neighbours are found too
        timing = piece.situation.timing
        for strip, made in by_edge.get(timing.left, []) + by_edge.get(timing.right, []):
            if strip.name in names or original_files(strip) != piece.situation.files:
                continue
            names.add(strip.name)
            try:
                found.append(read(strip, _as_keyed(strip, made)))
            except StripError:  # its track or its mask is gone
                continue
    return found[len(chosen) :]


def _as_keyed(strip: bpy.types.Strip, made: record.Record) -> dict[str, Any]:
    """The record has only a checksum of an animated setting, so that is taken as it is now."""
    now = properties.read(strip)
    settings = now | properties.with_defaults(made.settings)
    animated = [name for name in ANIMATABLE if isinstance(settings[name], str) or isinstance(now[name], str)]
    return settings | {name: now[name] for name in animated}
