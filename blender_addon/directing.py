"""A strip's animated settings and its motion-tracking track, frame by frame."""

from dataclasses import dataclass

import bpy

from . import curves
from .properties import ANIMATABLE, channel
from .strips import Refusal
from .timing import Timing

Outline = tuple[tuple[float, float], ...]  # in the unit square, with y up


@dataclass(frozen=True)
class Guidance:
    """Each has an entry for every timeline frame of the strip, or none at all."""

    strength: tuple[float, ...]
    lock: tuple[float, ...]
    outlines: tuple[Outline | None, ...]


def read(strip: bpy.types.Strip, settings: dict[str, object], timing: Timing) -> Guidance:
    animated = {}
    for name in ANIMATABLE:
        curve = curves.find(strip.id_data, channel(strip, name))
        animated[name] = tuple(map(curve.evaluate, timing.frames.tolist())) if curve else ()
    return Guidance(**animated, outlines=_outlines(str(settings["clip"]), str(settings["track"]), timing))


def _outlines(clip_name: str, track_name: str, timing: Timing) -> tuple[Outline | None, ...]:
    if not track_name:
        return ()
    clip = bpy.data.movieclips.get(clip_name)
    track = clip.tracking.tracks.get(track_name) if clip else None
    if track is None:
        raise Refusal(f'there is no track "{track_name}" in the movie clip "{clip_name}". Choose another, or none')
    # A movie clip counts its frames from 1.
    markers = (track.markers.find_frame(int(position) + 1) for position in timing.positions(timing.frames))
    outlines = tuple(
        tuple((marker.co[0] + x, marker.co[1] + y) for x, y in marker.pattern_corners)
        if marker and not marker.mute
        else None
        for marker in markers
    )
    if not any(outlines):
        raise Refusal(f'the track "{track_name}" has no marker in the part that the strip uses. Track it there')
    return outlines
