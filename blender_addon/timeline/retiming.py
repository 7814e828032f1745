"""Finding what changes a strip's timing, apart from its trims: retiming keys, meta strips and speed effects."""

import zlib
from dataclasses import dataclass
from typing import Self

import bpy

from . import curves, strips

SPEED_SETTINGS = ("speed_factor", "speed_frame_number", "speed_length")


@dataclass(frozen=True)
class Route:
    """A strip, followed by each meta strip and speed effect that its picture passes through to reach the screen."""

    members: list[bpy.types.Strip]
    # The name of a speed effect that gets the picture through another effect, or empty if there is none.
    indirect_speed: str

    @classmethod
    def of(cls, strip: bpy.types.Strip) -> Self:
        everything = strip.id_data.sequence_editor.strips_all
        speeds = [other for other in everything if other.type == "SPEED" and not other.mute]
        members = [strip]
        while following := next((s for s in speeds if s.input_1 == members[-1]), None) or members[-1].parent_meta():
            members.append(following)
        indirect_speeds = (speed.name for speed in speeds if speed not in members and _takes_input_from(speed, members))
        return cls(members, next(indirect_speeds, ""))

    @property
    def retimers(self) -> list[bpy.types.Strip]:
        """The members that change the timing."""
        own = self.members[:1] if len(getattr(self.members[0], "retiming_keys", ())) else []
        return own + [member for member in self.members[1:] if _retimes(member)]

    @property
    def outermost(self) -> bpy.types.Strip:
        """The last member that changes the timing, or else the strip itself.

        Its frames are the scene's frames. Blender evaluates keys at the scene's frame, whatever retiming lies between.
        """
        return [self.members[0], *self.retimers][-1]

    @property
    def obstacle(self) -> str:
        """A description of any retiming that keys cannot follow, or an empty string."""
        for member in self.members:
            if member.type == "SPEED" and member.use_frame_interpolate:
                return f'the frame interpolation of "{member.name}"'
        return self.indirect_speed and f'the speed effect "{self.indirect_speed}" on another effect'

    def signature(self) -> str:
        """A checksum of the retiming, or an empty string if there is none. Moving or splitting does not change it."""
        if not self.retimers and not self.indirect_speed:
            return ""
        outermost = self.outermost
        origin = strips.get(outermost, "content_start")
        facts: list[object] = [strips.scene_fps(outermost.id_data), bool(self.indirect_speed)]
        for member in self.members[: self.members.index(outermost) + 1]:
            facts.append(_timing_facts(member, origin))
            if member != outermost:
                facts.append([strips.get(member, handle) - origin for handle in ("left_handle", "right_handle")])
        return f"{zlib.crc32(ascii(facts).encode()):08x}"


def _retimes(member: bpy.types.Strip) -> bool:
    if member.type == "SPEED" or member.use_reverse_frames or member.strobe > 1:
        return True
    # Python cannot read a meta strip's retiming keys. They show only in a length that differs from that of its
    # contents.
    contents = [strips.frames(strip) for strip in member.strips]
    extent = max(frames.stop for frames in contents) - min(frames.start for frames in contents)
    trimmed = strips.get(member, "content_trim_start") + strips.get(member, "content_trim_end")
    return bool(strips.get(member, "content_duration") != extent - trimmed)


def _takes_input_from(effect: bpy.types.Strip, members: list[bpy.types.Strip]) -> bool:
    """Whether the effect takes its picture from any of the members, directly or through other effects."""
    inputs = filter(None, (getattr(effect, name, None) for name in ("input_1", "input_2")))
    return any(strip in members or _takes_input_from(strip, members) for strip in inputs)


def _timing_facts(member: bpy.types.Strip, origin: float) -> list[object]:
    facts = [member.type, member.use_reverse_frames, member.strobe]
    facts += [strips.get(member, "content_start") - origin, strips.get(member, "content_duration")]
    facts += [key.timeline_frame - origin for key in getattr(member, "retiming_keys", ())]
    if member.type == "MOVIECLIP":
        facts.append(member.clip.frame_offset)
    if member.type != "SPEED":
        return [*facts, strips.get(member, "content_trim_start")]
    for name in SPEED_SETTINGS:
        facts.append(curves.checksum(member.id_data, [(member.path_from_id(name), 0)]) or getattr(member, name))
    return [*facts, member.speed_control]
