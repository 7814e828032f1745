"""One run of the add-on: first the frame probe, and then the worker.

Each is a separate process, so that the add-on starts no thread inside Blender.
"""

import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy

from ..outputs import rendered_output
from ..stored.properties import RENDERED
from ..timeline.strips import StripError
from ..worker import messages
from ..worker.messages import ProjectResult, TaskResult
from . import shots
from .child_process import ChildProcess
from .frame_probe import FrameProbe
from .shots import TimelineShot
from .snapshots import Snapshot

POLL_SECONDS = 0.01  # A caller with nothing else to do checks on a child process this often.


class BackgroundJob:
    """The work of stabilizing some strips, done in steps so that Blender stays responsive.

    Call `advance` until it returns True, and then call `close`. Calling `close` earlier cancels the job.
    """

    def __init__(
        self,
        scene: bpy.types.Scene,
        chosen: list[Snapshot],
        neighbours: list[Snapshot],
        project: dict[str, Any] | None = None,
    ) -> None:
        """With `project`, which gives a task's `imports` or `exports`, the job only reads or writes that file."""
        self._project = project or {}
        self.status, self.fraction = "Starting", 0.0
        self.outcomes: list[tuple[TimelineShot, TaskResult]] = []
        self.projects: list[tuple[TimelineShot, ProjectResult]] = []
        self.failures: list[tuple[str, str]] = []  # The name of each chosen strip that failed, and the reason.
        # The names of the strips on either side of each cut that may jump, because they were solved separately.
        self.unjoined_cuts: list[tuple[str, str]] = []
        self.chosen = {snapshot.name for snapshot in chosen}
        self._stack = ExitStack()
        self._steps = self._run(scene, chosen + neighbours)

    def finish(self) -> None:
        """Run the job to its end. Blender is blocked meanwhile."""
        while not self.advance():
            time.sleep(POLL_SECONDS)

    def advance(self) -> bool:
        """Do the next step without waiting for a child process. Returns whether the job has ended."""
        try:
            return next(self._steps, True)
        except StripError as error:
            reason = str(error)
        except OSError as error:
            reason = f"the work could not be started: {error.strerror}. Check the space in {tempfile.gettempdir()}"
        self.failures = [(name, reason) for name in sorted(self.chosen)]
        return True

    def close(self) -> None:
        """Stop any child process, and delete the temporary files and the unfinished renders."""
        self._stack.close()
        self._steps = iter(())

    def _run(self, scene: bpy.types.Scene, snapshots: list[Snapshot]) -> Iterator[bool]:
        if not self.chosen:
            return
        temporary = tempfile.TemporaryDirectory("l1stab", ignore_cleanup_errors=True)
        folder = Path(self._stack.enter_context(temporary))
        probe = FrameProbe(scene, snapshots, folder)
        if probe.command:
            yield from self._run_child(probe.command, folder, probe.environment)
        frame_maps = probe.frame_maps()
        hidden = {frame_map.snapshot.name for frame_map in frame_maps if (frame_map.positions < 0).all()}
        self.failures += [
            (name, "it is never on screen. Check its trims and its file") for name in hidden & self.chosen
        ]
        visible = [frame_map for frame_map in frame_maps if frame_map.snapshot.name not in hidden]
        joined, unjoined_cuts = shots.join(visible)
        wanted = [shot for shot in joined if any(member.snapshot.name in self.chosen for member in shot.members)]
        self.unjoined_cuts = [names for names in unjoined_cuts if self.chosen.intersection(names)]

        renders = scratch = ""
        if self._project:
            wanted = [replace(shot, is_for_project=True) for shot in wanted]
        elif any(shot.members[0].snapshot.settings["output"] == RENDERED for shot in wanted):
            renders = rendered_output.folder()
            scratch = os.path.join(renders, f".unfinished-{secrets.token_hex(4)}")
            self._stack.callback(_remove_scratch, scratch)
        messages.send(
            folder / messages.TASKS, [replace(shot.task(renders, scratch), **self._project) for shot in wanted]
        )
        yield from self._run_worker(folder)
        for shot, outcome in zip(wanted, messages.receive_outcomes(folder), strict=True):
            if isinstance(outcome, str):
                names = [member.snapshot.name for member in shot.members]
                self.failures += [(name, outcome) for name in names if name in self.chosen]
            elif isinstance(outcome, ProjectResult):
                self.projects.append((shot, outcome))
            else:
                self.outcomes.append((shot, outcome))

    def _run_worker(self, folder: Path) -> Iterator[bool]:
        command = [sys.executable, "-s", "-P", "-m", "worker", str(folder)]
        return self._run_child(command, folder, _worker_environment())

    def _run_child(self, command: list[str], folder: Path, environment: dict[str, str]) -> Iterator[bool]:
        """Run a command, and yield for as long as it is running."""
        child = self._stack.enter_context(closing(ChildProcess(command, folder, environment)))
        while child.is_running():
            if progress := child.progress():
                self.fraction, self.status = progress
            yield False
        child.raise_if_failed()


def _worker_environment() -> dict[str, str]:
    """Environment variables that let the worker import itself, the core and the extension's wheels, as we do."""
    places = [str(Path(__file__).parent.parent), *filter(None, sys.path)]
    # The core limits BLAS to one thread, but only after its imports, during which the other threads would spin.
    return {"PYTHONPATH": os.pathsep.join(places), "PYTHONIOENCODING": "utf-8:replace", "OPENBLAS_NUM_THREADS": "1"}


def _remove_scratch(scratch: str) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):  # The folder is not removed if it holds renders.
        os.rmdir(os.path.dirname(scratch))
