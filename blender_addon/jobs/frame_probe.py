"""Which position of its footage each piece shows on each frame: worked out, or else asked of a second Blender."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ..stored.properties import RENDERED
from ..worker.messages import PROGRESS
from .snapshots import Snapshot

SCRIPT = Path(__file__).parent.parent / "worker" / "frame_probe.py"
USER_FOLDERS = ("RESOURCES", "CONFIG", "DATAFILES", "EXTENSIONS", "SCRIPTS")


@dataclass(frozen=True, eq=False)
class FrameMap:
    piece: Snapshot
    keyed_positions: np.ndarray  # For each of the piece's `keyed_frames`. It is -1 where the piece is not on screen.
    adapts_rate: bool | None  # None if it has never mattered
    length: int  # of the footage, in positions; 0 if it was not asked

    @property
    def positions(self) -> np.ndarray:
        """For each frame on which the piece is shown now."""
        frames, first = self.piece.situation.frames, self.piece.situation.keyed_frames.start
        return self.keyed_positions[frames.start - first : frames.stop - first]

    @property
    def known_frames(self) -> range:
        """The keyed frames, less any spare ones at the ends that a meta hides."""
        shown, keyed = self.piece.situation.frames, self.piece.situation.keyed_frames
        seen = keyed.start + np.flatnonzero(self.keyed_positions >= 0)
        return range(min(int(seen[0]), shown.start), max(int(seen[-1]) + 1, shown.stop))

    def positions_to_key(self) -> np.ndarray:
        """For each of `known_frames`. While the piece is off screen, the last position holds."""
        is_seen, frames = self.keyed_positions >= 0, self.known_frames
        held = self.keyed_positions[is_seen][np.maximum(np.cumsum(is_seen) - 1, 0)]
        return held[frames.start - self.piece.situation.keyed_frames.start :][: len(frames)]


class FrameProbe:
    def __init__(self, scene: bpy.types.Scene, pieces: list[Snapshot], folder: Path) -> None:
        """Leaves the questions in the folder with a copy of the scene, if there are any."""
        self._pieces, self._folder = pieces, folder
        self._asked = [piece for piece in pieces if _needs_asking(piece)]
        if self._asked:
            bpy.data.libraries.write(str(folder / "scene.blend"), {scene}, path_remap="ABSOLUTE")
            order = {"scene": scene.name, "progress": PROGRESS, "questions": list(map(_question, self._asked))}
            (folder / "questions.json").write_text(json.dumps(order))

    @property
    def command(self) -> list[str] | None:
        """What to run before `showings`."""
        if not self._asked:
            return None
        if not bpy.app.binary_path:  # Blender as a Python module
            return [sys.executable, "-P", str(SCRIPT), str(self._folder)]
        options = ["--background", "--factory-startup", "--disable-autoexec", "-noaudio", "--python-exit-code", "1"]
        return [bpy.app.binary_path, *options, "--python", str(SCRIPT), "--", str(self._folder)]

    @property
    def environment(self) -> dict[str, str]:
        """User folders of its own. In the user's, a Blender with no extensions enabled would delete their wheels."""
        for name in USER_FOLDERS:
            (self._folder / name).mkdir(exist_ok=True)  # Blender passes over a folder that does not exist
        return {f"BLENDER_USER_{name}": str(self._folder / name) for name in USER_FOLDERS}

    def showings(self) -> list[FrameMap]:
        answers = json.loads((self._folder / "answers.json").read_text()) if self._asked else []
        by_piece = dict(zip(self._asked, answers, strict=True))
        return [_showing(piece, by_piece.get(piece, {})) for piece in self._pieces]


def _needs_asking(piece: Snapshot) -> bool:
    rate_matters = piece.adapts_rate is None and piece.situation.timing.rate != 1
    length_matters = piece.is_movie and piece.settings["output"] == RENDERED
    return rate_matters or length_matters or bool(piece.situation.retiming)


def _question(piece: Snapshot) -> dict[str, Any]:
    frames, is_retimed = piece.situation.keyed_frames, piece.situation.retiming and not piece.has_detour
    return {
        "route": piece.route,
        "movie": piece.situation.files[0] if piece.is_movie else None,
        "frames": [frames.start, frames.stop] if is_retimed else None,
        "widened": piece.outermost if frames != piece.situation.frames else None,
    }


def _showing(piece: Snapshot, answer: dict[str, Any]) -> FrameMap:
    adapts_rate = answer.get("adapts_rate", piece.adapts_rate)
    length = answer.get("length", 0) if piece.is_movie else len(piece.situation.files)
    if piece.has_detour:  # any of the footage may be shown
        positions = np.linspace(0, length - 1, len(piece.situation.keyed_frames)).round().astype(int)
    elif answer.get("positions"):
        positions = np.array(answer["positions"])
    else:
        timing = piece.situation.timing if adapts_rate else replace(piece.situation.timing, rate=1.0)
        positions = timing.positions(np.array(piece.situation.keyed_frames))
    return FrameMap(piece, positions, adapts_rate, length)
