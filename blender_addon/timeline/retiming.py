"""What shows a strip's frames at other times than its own trims say: retiming keys, metas and speed effects."""

import zlib
from dataclasses import dataclass
from typing import Self

import bpy

from . import curves, strips

SPEED_SETTINGS = ("speed_factor", "speed_frame_number", "speed_length")


@dataclass(frozen=True)
class Route:
    """A strip, and then each meta and speed effect that its picture passes through on the way to the screen."""

    members: list[bpy.types.Strip]
    detour: str  # the name of a speed effect that takes the picture in some other way, if any does

    @classmethod
    def of(cls, strip: bpy.types.Strip) -> Self:
        everything = strip.id_data.sequence_editor.strips_all
        speeds = [other for other in everything if other.type == "SPEED" and not other.mute]
        members = [strip]
        while following := next((s for s in speeds if s.input_1 == members[-1]), None) or members[-1].parent_meta():
            members.append(following)
        detours = (speed.name for speed in speeds if speed not in members and _draws_on(speed, members))
        return cls(members, next(detours, ""))

    @property
    def retimers(self) -> list[bpy.types.Strip]:
        own = self.members[:1] if len(self.members[0].retiming_keys) else []
        return own + [member for member in self.members[1:] if _retimes(member)]

    @property
    def outermost(self) -> bpy.types.Strip:
        """The member whose frames are the scene's. Keys are read at the scene's frame, whatever lies between."""
        return [self.members[0], *self.retimers][-1]

    @property
    def obstacle(self) -> str:
        """What no keys can follow, if anything."""
        for member in self.members:
            if member.type == "SPEED" and member.use_frame_interpolate:
                return f'the frame interpolation of "{member.name}"'
        return self.detour and f'the speed effect "{self.detour}" on another effect'

    def signature(self) -> str:
        """Changes with the retiming, but not when the whole is moved or split. Empty if nothing is retimed."""
        if not self.retimers and not self.detour:
            return ""
        outermost = self.outermost
        origin = strips.get(outermost, "content_start")
        facts: list[object] = [strips.scene_fps(outermost.id_data), bool(self.detour)]
        for member in self.members[: self.members.index(outermost) + 1]:
            facts.append(_timing_facts(member, origin))
            if member != outermost:
                facts.append([strips.get(member, handle) - origin for handle in ("left_handle", "right_handle")])
        return f"{zlib.crc32(ascii(facts).encode()):08x}"


def _retimes(carrier: bpy.types.Strip) -> bool:
    if carrier.type == "SPEED" or carrier.use_reverse_frames or carrier.strobe > 1:
        return True
    # A meta does not show its retiming keys to Python. They give it another length than that of its contents.
    contents = [strips.frames(strip) for strip in carrier.strips]
    extent = max(frames.stop for frames in contents) - min(frames.start for frames in contents)
    trimmed = strips.get(carrier, "content_trim_start") + strips.get(carrier, "content_trim_end")
    return bool(strips.get(carrier, "content_duration") != extent - trimmed)


def _draws_on(effect: bpy.types.Strip, members: list[bpy.types.Strip]) -> bool:
    inputs = filter(None, (getattr(effect, name, None) for name in ("input_1", "input_2")))
    return any(strip in members or _draws_on(strip, members) for strip in inputs)


def _timing_facts(member: bpy.types.Strip, origin: float) -> list[object]:
    facts = [member.type, member.use_reverse_frames, member.strobe]
    facts += [strips.get(member, "content_start") - origin, strips.get(member, "content_duration")]
    facts += [key.timeline_frame - origin for key in getattr(member, "retiming_keys", ())]
    if member.type != "SPEED":
        return [*facts, strips.get(member, "content_trim_start")]
    for name in SPEED_SETTINGS:
        facts.append(curves.checksum(member.id_data, [(member.path_from_id(name), 0)]) or getattr(member, name))
    return [*facts, member.speed_control]
