"""One run: the survey and then the worker, each a process of its own, so that no thread of ours lives in Blender."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import bpy

from ..outputs import rendered_output
from ..stored.properties import RENDERED
from ..timeline.strips import StripError
from ..worker import messages
from ..worker.messages import Result
from . import shots
from .frame_probe import FrameMap, FrameProbe
from .shots import Shot
from .snapshots import Snapshot

WAIT_SECONDS = 0.01  # Between looks at a child process, where nothing else is to be done meanwhile.
LOG_TAIL = 4096  # bytes of a child's output in which to look for its last words


class Job:
    """Call `advance` until it returns True, and then or at any time before, `close`."""

    def __init__(self, scene: bpy.types.Scene, chosen: list[Snapshot], neighbours: list[Snapshot], cache: Path) -> None:
        self.status, self.fraction = "Starting", 0.0
        self.outcomes: list[tuple[Shot, Result]] = []
        self.refusals: list[tuple[str, str]] = []  # a chosen piece's name, and the reason
        self.seams: list[tuple[str, str]] = []
        self.chosen = {piece.name for piece in chosen}
        self._stack = ExitStack()
        self._steps = self._run(scene, chosen + neighbours, cache)

    @classmethod
    def surveyed(cls, scene: bpy.types.Scene, piece: Snapshot) -> FrameMap:
        """Only the survey, done at once. It takes a second or two if a second Blender has to be asked."""
        with closing(cls(scene, [], [], Path())) as job:
            folder = job._temporary_folder()
            survey = FrameProbe(scene, [piece], folder)
            for _ in job._child(survey.command, folder, survey.environment) if survey.command else ():
                time.sleep(WAIT_SECONDS)
            return survey.showings()[0]

    def finish(self) -> None:
        """Advance to the end, without giving Blender a turn."""
        while not self.advance():
            time.sleep(WAIT_SECONDS)

    def advance(self) -> bool:
        try:
            return next(self._steps, True)
        except StripError as error:
            why = str(error)
        except OSError as error:
            why = f"the work could not be started: {error.strerror}. Check the space in {tempfile.gettempdir()}"
        self.refusals = [(name, why) for name in sorted(self.chosen)]
        return True

    def close(self) -> None:
        """Stop any child, and remove all that is unfinished."""
        self._stack.close()
        self._steps = iter(())

    def _run(self, scene: bpy.types.Scene, pieces: list[Snapshot], cache: Path) -> Iterator[bool]:
        if not self.chosen:
            return
        folder = self._temporary_folder()
        survey = FrameProbe(scene, pieces, folder)
        if survey.command:
            yield from self._child(survey.command, folder, survey.environment)
        showings = survey.showings()
        hidden = {showing.piece.name for showing in showings if (showing.positions < 0).all()}
        self.refusals += [
            (name, "it is never on screen. Check its trims and its file") for name in hidden & self.chosen
        ]
        joined, seams = shots.join([showing for showing in showings if showing.piece.name not in hidden])
        wanted = [shot for shot in joined if any(member.piece.name in self.chosen for member in shot.members)]
        self.seams = [names for names in seams if self.chosen.intersection(names)]

        renders = scratch = ""
        if any(shot.members[0].piece.settings["output"] == RENDERED for shot in wanted):
            renders = rendered_output.folder()
            scratch = os.path.join(renders, f".unfinished-{secrets.token_hex(4)}")
            self._stack.callback(_tidy, scratch)
        messages.send(folder / messages.TASKS, [shot.task(renders, scratch) for shot in wanted])
        worker = [sys.executable, "-s", "-P", "-m", "worker", str(folder), str(cache)]
        yield from self._child(worker, folder, _worker_environment())
        for shot, outcome in zip(wanted, messages.receive_outcomes(folder), strict=True):
            if isinstance(outcome, str):
                names = [member.piece.name for member in shot.members]
                self.refusals += [(name, outcome) for name in names if name in self.chosen]
            else:
                self.outcomes.append((shot, outcome))

    def _temporary_folder(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory("l1stab", ignore_cleanup_errors=True)))

    def _child(self, command: list[str], folder: Path, environment: dict[str, str]) -> Iterator[bool]:
        """Run a command, yielding while it does. Its output goes to a file, since a pipe would need a thread."""
        log = folder / "log"
        with open(log, "wb") as output:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        while process.poll() is None:
            reports = [line for line in _last_lines(log) if line.startswith(messages.PROGRESS)]
            if reports:
                _, fraction, self.status = reports[-1].split(" ", 2)
                self.fraction = float(fraction)
            yield False
        if process.returncode:
            said = [line for line in _last_lines(log) if line and not line.startswith(messages.PROGRESS)]
            cause = said[-1] if said and process.returncode > 0 else f"status {process.returncode}"
            raise StripError(f"the background process failed ({cause}). Free some memory and disk space, and try again")


def _worker_environment() -> dict[str, str]:
    """The worker finds itself, the core and the extension's wheels where we do."""
    places = [str(Path(__file__).parent.parent), *filter(None, sys.path)]
    # The core holds BLAS to one thread, but only after the others have spun through its imports.
    return {"PYTHONPATH": os.pathsep.join(places), "PYTHONIOENCODING": "utf-8:replace", "OPENBLAS_NUM_THREADS": "1"}


def _last_lines(log: Path) -> list[str]:
    """Whole ones only."""
    with open(log, "rb") as file:
        file.seek(max(log.stat().st_size - LOG_TAIL, 0))
        return [line.strip() for line in file.read().decode(errors="replace").split("\n")[:-1]]


def _tidy(scratch: str) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):  # it holds renders
        os.rmdir(os.path.dirname(scratch))
