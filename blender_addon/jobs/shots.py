"""Joining the parts of a split strip into shots. Each shot is solved as one, so that its cuts stay invisible."""

from dataclasses import dataclass

import numpy as np

from ..stored import boxes
from ..stored.boxes import DrawnBox
from ..stored.properties import ANIMATABLE, CORE_FIELDS, RENDERED, unused
from ..worker.messages import MarkerTrack, PixelBox, Task
from .frame_probe import FrameMap


@dataclass(frozen=True, eq=False)
class TimelineShot:
    """Strips that follow each other without a break, both on the timeline and in the footage."""

    members: list[FrameMap]  # In the order of the timeline.
    is_for_project: bool = False  # Whether the shot serves a project file, where boxes outside the part in use count.

    def task(self, renders: str, scratch: str) -> Task:
        """The worker's task for this shot. `Task` describes the two folders."""
        first = self.members[0].snapshot
        is_rendered = first.settings["output"] == RENDERED
        left_out = (*ANIMATABLE, *unused(first.settings["output"]))
        visible = np.concatenate([member.positions >= 0 for member in self.members])
        tracks = [(member.snapshot.settings, _shown_track(member)) for member in self.members]
        kept: dict[tuple[str, str], MarkerTrack] = {}
        for settings, track in tracks:
            if track and settings["keep"]:
                kept.setdefault((settings["clip"], settings["track"]), {}).update(track)

        def joined(role: str) -> MarkerTrack:
            return {at: outline for settings, track in tracks if settings[role] for at, outline in track.items()}

        def drawn(role: str) -> list[tuple[int, PixelBox]]:
            return [(box.position, box.place) for box in self._boxes() if box.role == role]

        core_settings = {item.name: first.settings[item.name] for item in CORE_FIELDS if item.name not in left_out}
        if "dewobble" in left_out and not self.is_for_project:
            core_settings["dewobble"] = False  # The plan must leave no room for a wobble that is never applied.
        keyed = np.concatenate([member.positions_to_key() for member in self.members])
        reference = first.settings["reference"] - 1 if first.settings.get("restore") else None
        if reference is not None:
            keyed = np.append(keyed, reference)
        return Task(
            name=first.name,
            files=first.state.files,
            is_movie=first.is_movie,
            fps=first.fps,
            positions=np.concatenate([member.positions for member in self.members])[visible],
            keyed_range=(int(keyed.min()), int(keyed.max())),
            deinterlaces=first.state.deinterlaces,
            strengths=np.concatenate([member.snapshot.strengths for member in self.members])[visible],
            locked=np.concatenate([member.snapshot.locked for member in self.members])[visible],
            settings=core_settings | {"aspect": core_settings["aspect"] or None} | first.overrides,
            keep=list(kept.values()),
            follow=joined("follow"),
            anchor=joined("anchor"),
            ignore=first.ignore,
            keep_boxes=boxes.kept_subjects(self._boxes()),
            follow_boxes=dict(drawn(boxes.FOLLOW)),
            anchor_boxes=dict(drawn(boxes.ANCHOR)),
            ignore_boxes=[place for _, place in drawn(boxes.IGNORE)],
            horizons=dict(drawn(boxes.HORIZON)),
            faces=first.settings["faces"],
            gyro=first.gyro,
            aspect=first.state.aspect,
            crop=first.state.crop,
            length=first.length,
            renders=renders if is_rendered else "",
            scratch=scratch,
            reference=reference,
        )

    def subject_warnings(self) -> list[str]:
        """Warnings about each subject that was chosen, but is not marked anywhere in the part that is used."""
        warnings, settings = [], [member.snapshot.settings for member in self.members]
        if any(own["track"] for own in settings) and not any(map(_shown_track, self.members)):
            warnings.append("its track has no marker in the part that is used. Track it there, and press Update")
        drawn = {box.role for member in self.members for box in member.snapshot.boxes}
        for role in sorted(drawn - {box.role for box in self._boxes()}):
            shape = "line" if role == boxes.HORIZON else "box"
            warnings.append(f"its {role.title()} {shape} is on a frame that it no longer shows. Draw another")
        if any(own["follow"] and not own["track"] for own in settings) and boxes.FOLLOW not in drawn:
            warnings.append("Follow has no track, so it does nothing. Mark what to follow under Subject")
        return warnings

    def _boxes(self) -> list[DrawnBox]:
        """The boxes that apply to this shot.

        A split copies all boxes to both halves, so duplicates are dropped. A box to ignore applies to every frame. Any
        other box applies only if its own frame lies in the part that is used.
        """
        shown = np.concatenate([member.positions[member.positions >= 0] for member in self.members])
        used = range(shown.min(), shown.max() + 1)
        drawn = dict.fromkeys(box for member in self.members for box in member.snapshot.boxes)
        return [box for box in drawn if self.is_for_project or box.position in used or box.role == boxes.IGNORE]


def join(frame_maps: list[FrameMap]) -> tuple[list[TimelineShot], list[tuple[str, str]]]:
    """The shots, and the pairs of strips that are contiguous but cannot be joined because their settings differ."""
    shots: list[TimelineShot] = []
    unjoined_cuts = []
    for frame_map in sorted(frame_maps, key=lambda frame_map: frame_map.snapshot.state.timing.left):
        before = [shot for shot in shots if _are_contiguous(shot.members[-1], frame_map)]
        alike = [shot for shot in before if shot.members[-1].snapshot.can_join(frame_map.snapshot)]
        if alike:
            alike[0].members.append(frame_map)
        else:
            unjoined_cuts += [(shot.members[-1].snapshot.name, frame_map.snapshot.name) for shot in before]
            shots.append(TimelineShot([frame_map]))
    return shots, unjoined_cuts


def _are_contiguous(first: FrameMap, second: FrameMap) -> bool:
    """Whether the second strip begins where the first ends, both on the timeline and in the footage."""
    earlier, later = first.snapshot.state, second.snapshot.state
    if earlier.timing.right != later.timing.left or earlier.files != later.files:
        return False
    before, after = (frame_map.positions[frame_map.positions >= 0] for frame_map in (first, second))
    longest_step = max(np.abs(np.diff(positions)).max(initial=1) for positions in (before, after))
    # A hard split rounds to a source frame, so one more frame is allowed.
    return bool(abs(after[0] - before[-1]) <= longest_step + 1)


def _shown_track(frame_map: FrameMap) -> MarkerTrack:
    """The strip's track, with only the markers on frames that the strip shows."""
    shown = set(frame_map.positions.tolist())
    return {position: outline for position, outline in frame_map.snapshot.track.items() if position in shown}
