"""Finding which frame of its footage a strip shows on each frame of the timeline.

For most strips this is calculated from the trims. Where Blender's Python interface does not tell enough, a second
Blender runs `worker/frame_probe.py` on a copy of the scene.
"""

import json
import sys
import tempfile
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ..worker.messages import PROGRESS
from .child_process import ChildProcess
from .snapshots import Snapshot

SCRIPT = Path(__file__).parent.parent / "worker" / "frame_probe.py"
USER_FOLDERS = ("RESOURCES", "CONFIG", "DATAFILES", "EXTENSIONS", "SCRIPTS")


@dataclass(frozen=True, eq=False)
class FrameMap:
    """The position that a strip shows on each timeline frame. A position is Blender's number for a source frame."""

    snapshot: Snapshot
    keyed_positions: np.ndarray  # One for each of the `keyed_frames`, or -1 where the strip is not on screen.
    # Whether the movie keeps its own speed in a scene of another rate. None if it has never mattered.
    adapts_rate: bool | None

    @property
    def positions(self) -> np.ndarray:
        """The position for each frame on which the strip is shown now."""
        frames, first = self.snapshot.state.frames, self.snapshot.state.keyed_frames.start
        return self.keyed_positions[frames.start - first : frames.stop - first]

    @property
    def known_frames(self) -> range:
        """The keyed frames, without any spare frames at the ends that a meta strip hides."""
        shown, keyed = self.snapshot.state.frames, self.snapshot.state.keyed_frames
        seen = keyed.start + np.flatnonzero(self.keyed_positions >= 0)
        return range(min(int(seen[0]), shown.start), max(int(seen[-1]) + 1, shown.stop))

    def positions_to_key(self) -> np.ndarray:
        """The position for each of `known_frames`. While the strip is off screen, the last position is repeated."""
        is_seen, frames = self.keyed_positions >= 0, self.known_frames
        held = self.keyed_positions[is_seen][np.maximum(np.cumsum(is_seen) - 1, 0)]
        return held[frames.start - self.snapshot.state.keyed_frames.start :][: len(frames)]


class FrameProbe:
    """The questions about some strips that only a second Blender can answer, and the frame maps from its answers."""

    def __init__(self, scene: bpy.types.Scene, snapshots: list[Snapshot], folder: Path) -> None:
        """If there are any questions, write them to the folder together with a copy of the scene."""
        self._snapshots, self._folder = snapshots, folder
        self._probed = [snapshot for snapshot in snapshots if _needs_probe(snapshot)]
        if self._probed:
            bpy.data.libraries.write(str(folder / "scene.blend"), {scene}, path_remap="ABSOLUTE")
            request = {"scene": scene.name, "progress": PROGRESS, "questions": list(map(_question, self._probed))}
            (folder / "questions.json").write_text(json.dumps(request))

    @property
    def command(self) -> list[str] | None:
        """The command that must be run before `frame_maps` is called, or None if there are no questions."""
        if not self._probed:
            return None
        if not bpy.app.binary_path:  # Blender is running as a Python module.
            return [sys.executable, "-P", str(SCRIPT), str(self._folder)]
        options = ["--background", "--factory-startup", "--disable-autoexec", "-noaudio", "--python-exit-code", "1"]
        return [bpy.app.binary_path, *options, "--python", str(SCRIPT), "--", str(self._folder)]

    @property
    def environment(self) -> dict[str, str]:
        """Environment variables that give the second Blender its own user folders.

        It runs with no extensions enabled, so in the user's folders it would delete the extensions' wheels.
        """
        for name in USER_FOLDERS:
            (self._folder / name).mkdir(exist_ok=True)  # Blender ignores a folder that does not exist.
        return {f"BLENDER_USER_{name}": str(self._folder / name) for name in USER_FOLDERS}

    def frame_maps(self) -> list[FrameMap]:
        """A frame map for each snapshot, in the order given."""
        answers = json.loads((self._folder / "answers.json").read_text()) if self._probed else []
        by_snapshot = dict(zip(self._probed, answers, strict=True))
        return [_frame_map(snapshot, by_snapshot.get(snapshot, {})) for snapshot in self._snapshots]


def probe_and_wait(scene: bpy.types.Scene, snapshot: Snapshot) -> FrameMap:
    """The frame map of one strip. This blocks for a second or two if a second Blender has to be started."""
    with tempfile.TemporaryDirectory("l1stab", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        probe = FrameProbe(scene, [snapshot], folder)
        if probe.command:
            with closing(ChildProcess(probe.command, folder, probe.environment)) as child:
                child.wait()
        return probe.frame_maps()[0]


def _needs_probe(snapshot: Snapshot) -> bool:
    rate_matters = snapshot.adapts_rate is None and snapshot.state.timing.rate != 1
    return rate_matters or bool(snapshot.state.retiming)


def _question(snapshot: Snapshot) -> dict[str, Any]:
    """A `Question` for `worker/frame_probe.py`, which describes the keys."""
    frames, is_retimed = snapshot.state.keyed_frames, snapshot.state.retiming and not snapshot.has_indirect_speed
    return {
        "route": snapshot.route,
        "length": snapshot.length,
        "fps": snapshot.fps,
        "frames": [frames.start, frames.stop] if is_retimed else None,
        "widened": snapshot.outermost if frames != snapshot.state.frames else None,
    }


def _frame_map(snapshot: Snapshot, answer: dict[str, Any]) -> FrameMap:
    adapts_rate = answer.get("adapts_rate", snapshot.adapts_rate)
    if snapshot.known_positions is not None:
        positions = snapshot.known_positions
    elif snapshot.has_indirect_speed:
        # Any frame of the footage may be shown, so the positions are spread over all of it.
        positions = np.linspace(0, snapshot.length - 1, len(snapshot.state.keyed_frames)).round().astype(int)
    elif answer.get("positions"):
        positions = np.array(answer["positions"])
    else:
        timing = snapshot.state.timing if adapts_rate else replace(snapshot.state.timing, rate=1.0)
        positions = timing.positions(np.array(snapshot.state.keyed_frames))
    return FrameMap(snapshot, positions, adapts_rate)
