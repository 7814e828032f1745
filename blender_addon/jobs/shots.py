"""Joining the pieces that a split made into shots, each of which is solved as one."""

from dataclasses import dataclass

import numpy as np

from ..stored import boxes
from ..stored.boxes import Box
from ..stored.properties import ANIMATABLE, CORE, RENDERED, unused
from ..worker.messages import Place, Task, Track
from .frame_probe import FrameMap


@dataclass(frozen=True, eq=False)
class Shot:
    members: list[FrameMap]  # in the timeline's order

    def task(self, renders: str, scratch: str) -> Task:
        first = self.members[0].piece
        is_rendered = first.settings["output"] == RENDERED
        left_out = (*ANIMATABLE, *unused(first.settings["output"]))
        visible = np.concatenate([member.positions >= 0 for member in self.members])
        tracks = [(member.piece.settings, _marked(member)) for member in self.members]
        kept: dict[tuple[str, str], Track] = {}
        for settings, track in tracks:
            if track and settings["keep"]:
                kept.setdefault((settings["clip"], settings["track"]), {}).update(track)

        def joined(role: str) -> Track:
            return {at: outline for settings, track in tracks if settings[role] for at, outline in track.items()}

        def drawn(role: str) -> list[tuple[int, Place]]:
            return [(box.position, box.place) for box in self._boxes() if box.role == role]

        keyed = np.concatenate([member.positions_to_key() for member in self.members])
        return Task(
            name=first.name,
            files=first.situation.files,
            is_movie=first.is_movie,
            fps=first.fps,
            positions=np.concatenate([member.positions for member in self.members])[visible],
            reach=(int(keyed.min()), int(keyed.max())),
            deinterlaces=first.situation.deinterlaces,
            strengths=np.concatenate([member.piece.strengths for member in self.members])[visible],
            locked=np.concatenate([member.piece.locked for member in self.members])[visible],
            settings={item.name: first.settings[item.name] for item in CORE if item.name not in left_out},
            keep=list(kept.values()),
            follow=joined("follow"),
            anchor=joined("anchor"),
            ignore=first.ignore,
            keep_boxes=drawn(boxes.KEEP),
            follow_boxes=dict(drawn(boxes.FOLLOW)),
            anchor_boxes=dict(drawn(boxes.ANCHOR)),
            ignore_boxes=[place for _, place in drawn(boxes.IGNORE)],
            gyro=first.gyro,
            aspect=first.situation.aspect,
            crop=first.situation.crop,
            length=self.members[0].length,
            renders=renders if is_rendered else "",
            scratch=scratch,
        )

    def unmarked(self) -> list[str]:
        """What to warn of if a subject was chosen, but is marked nowhere in the part that is used."""
        warnings, settings = [], [member.piece.settings for member in self.members]
        if any(own["track"] for own in settings) and not any(map(_marked, self.members)):
            warnings.append("its track has no marker in the part that is used. Track it there, and press Update")
        drawn = {box.role for member in self.members for box in member.piece.boxes}
        for role in sorted(drawn - {box.role for box in self._boxes()}):
            warnings.append(f"its {role.title()} box is on a frame that it no longer shows. Draw another")
        if any(own["follow"] and not own["track"] for own in settings) and boxes.FOLLOW not in drawn:
            warnings.append("Follow has no track, so it does nothing. Draw a box or choose a track under Subject")
        return warnings

    def _boxes(self) -> list[Box]:
        """Each box once, since a split gives both halves all of them. Only a box to ignore holds on every frame."""
        shown = {position for member in self.members for position in member.positions.tolist()}
        drawn = dict.fromkeys(box for member in self.members for box in member.piece.boxes)
        return [box for box in drawn if box.position in shown or box.role == boxes.IGNORE]


def join(showings: list[FrameMap]) -> tuple[list[Shot], list[tuple[str, str]]]:
    """The shots; and the names of pieces that run on into each other, but that one solve cannot serve."""
    shots: list[Shot] = []
    seams = []
    for showing in sorted(showings, key=lambda showing: showing.piece.situation.timing.left):
        before = [shot for shot in shots if _runs_on(shot.members[-1], showing)]
        alike = [shot for shot in before if shot.members[-1].piece.solves_like(showing.piece)]
        if alike:
            alike[0].members.append(showing)
        else:
            seams += [(shot.members[-1].piece.name, showing.piece.name) for shot in before]
            shots.append(Shot([showing]))
    return shots, seams


def _runs_on(first: FrameMap, second: FrameMap) -> bool:
    """Whether the second begins where the first ends, both on the timeline and in the footage."""
    earlier, later = first.piece.situation, second.piece.situation
    if earlier.timing.right != later.timing.left or earlier.files != later.files:
        return False
    before, after = (showing.positions[showing.positions >= 0] for showing in (first, second))
    longest_step = max(np.abs(np.diff(positions)).max(initial=1) for positions in (before, after))
    return bool(abs(after[0] - before[-1]) <= longest_step + 1)  # a hard split rounds to a source frame


def _marked(showing: FrameMap) -> Track:
    shown = set(showing.positions.tolist())
    return {position: outline for position, outline in showing.piece.track.items() if position in shown}
