"""The clips of one preview, such as those on a camera's card. Only the ones that a page shows are open."""

import os
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..errors import L1StabError, UsageError, collecting, warn
from ..jobs.batch.finding import VIDEO_EXTENSIONS, find_inputs
from ..jobs.batch.planning import job_of_clip
from ..jobs.guidance.marks import Sought
from ..jobs.job import Job
from ..jobs.project.merging import project_beside
from ..media import counters, files
from ..records.settings import Settings
from ..system import atomic
from ..system.threads import serial_libraries, thread_count
from . import command
from .keeping import Work, clip_path, place_key
from .rendering import Render, output_path, render_batch
from .tasks import Abandoned
from .workspace import OUTPUT_SUFFIX, Workspace, offered_output

# The work starts once the page has loaded, since it would slow the loading down. It waits at most this long for that.
PAGE_LOAD_SECONDS = 1.5
BATCH_FOLDER = "stabilized"  # Render all offers a folder of this name, among the clips.


@contextmanager
def open_card(job: Job, paths: Sequence[Path], threads: int | None, join: bool = False) -> Iterator["Card"]:
    """Check a job for some files and folders. When the block ends, every thread has stopped.

    The job's `output` is the name that Render offers, or for a folder or several files the folder for all outputs.
    With `join`, the files are the chapters of one clip.
    """
    if any(str(path) == "-" or path.is_fifo() for path in paths):
        raise UsageError("The preview reads its source many times, which a pipe does not allow. Save it as a file.")
    with ExitStack() as stack:
        # Entering this while another thread imports a library could deadlock, so it is held throughout.
        stack.enter_context(serial_libraries)
        card = Card(job, paths, thread_count(threads), join)
        stack.callback(card.close)
        if len(card.clips) == 1:  # What is wrong with the only clip is said at once, and not on the page.
            workspace = card.open(0)
            for text in workspace.work.warnings:
                warn(text)
            timer = threading.Timer(PAGE_LOAD_SECONDS, workspace.start)
            stack.callback(timer.cancel)
            timer.start()
            if job.project_output:  # It is also written when Ctrl-C ends the block.
                atomic.check_target(job.project_output, job.overwrite, [*paths, *workspace.work.job.side_files])
                stack.callback(workspace.save_project, True)
        yield card


def _is_one_clip(path: Path) -> bool:
    """Whether this is a video or a series of images. Among a camera's photos, its videos leave gaps."""
    if not path.is_dir():
        return path.exists() or files.is_pattern(path) or not any(sign in path.name for sign in "*?")
    with suppress(L1StabError):
        images = files.image_files(path) or []
        numbers = counters.frame_numbers(images) or []
        videos = [file for file in path.iterdir() if file.suffix.lower() in VIDEO_EXTENSIONS]
        return not videos or len(videos) < len(numbers) == numbers[-1] - numbers[0] + 1
    return False


def _check_fits_every_clip(job: Job) -> None:
    marks = job.marks
    of_one_clip = {
        "--motion": job.motion,
        "--save-project": job.project_output,
        "A gyro log": job.gyro and job.gyro.path,
        "A box or a file of boxes": not all(isinstance(subject, Sought) for subject in marks.subjects),
        "--lock-range": marks.lock_ranges,
        "--strength-file": marks.strengths,
    }
    for name in filter(of_one_clip.get, of_one_clip):
        raise UsageError(f"{name} is for one clip, and there are several. Leave it out, or preview that clip alone.")


class Card:
    """Its methods may be called from any thread. Clips are named by their numbers."""

    def __init__(self, job: Job, paths: Sequence[Path], threads: int, join: bool = False) -> None:
        self._template, self._threads = replace(job, output=None), threads
        self._output: str | None = None  # The name that Render offers for the only clip.
        self.folder = None  # The folder that Render all offers.
        is_one_clip = len(paths) == 1 and _is_one_clip(paths[0])
        if is_one_clip or join:
            self.clips, self._names = [paths[0]], [" + ".join(Path(os.path.abspath(path)).name for path in paths)]
            self._jobs = [replace(self._template, clip=replace(job.clip, path=paths[0] if is_one_clip else paths))]
            self._output = os.fspath(job.output) if job.output else None
        else:
            _check_fits_every_clip(job)
            self.folder = os.path.abspath(
                job.output or (paths[0] if paths[0].is_dir() else paths[0].parent) / BATCH_FOLDER
            )
            found, named = find_inputs(paths, Path(self.folder)), atomic.identities(paths)
            originals = {clip.with_name(clip.stem + OUTPUT_SUFFIX) for clip in found}
            self.clips = [c for c in found if atomic.identity(c) in named or c.with_suffix("") not in originals]
            self._names = [str(found[clip]) for clip in self.clips]
            self._jobs = [self._job_of(clip) for clip in self.clips]
        self._lock = threading.RLock()
        self._works: dict[int, Work] = {}
        self._workspaces: dict[int, Workspace] = {}
        self._viewers: Counter[int] = Counter()
        self._last_opened = 0
        self._render: Render | None = None

    def _job_of(self, clip: Path) -> Job:
        """The job that the command line asks for. `Work` looks for the project beside the clip, which comes first."""
        return replace(
            job_of_clip(self._template, clip), project=None if project_beside(clip) else self._template.project
        )

    def work(self, number: int) -> Work:
        with self._lock:
            if number not in self._works:
                others = [place_key(job) for job in self._jobs if job is not self._jobs[number]]
                self._works[number] = Work(self._jobs[number], others)
            return self._works[number]

    def open(self, number: int) -> Workspace:
        with self._lock:
            self._last_opened = number
            self._close_unused()
            if number not in self._workspaces:
                self._workspaces[number] = Workspace(self.work(number), self._output, self._threads)
            return self._workspaces[number]

    def workspace(self, number: int) -> Workspace:
        """The workspace of a clip that is open. A request for any other clip is out of date."""
        if not (workspace := self._workspaces.get(number)):
            raise Abandoned
        return workspace

    def count_viewer(self, number: int, change: int) -> None:
        """Note that a page has begun to show a clip, with 1, or has ended, with -1."""
        with self._lock:
            self._viewers[number] += change
            self._close_unused()

    def _close_unused(self) -> None:
        for number, workspace in list(self._workspaces.items()):
            if number != self._last_opened and not self._viewers[number] and not workspace.is_rendering:
                self._workspaces.pop(number).close()

    def abandon_stills(self) -> None:
        for workspace in list(self._workspaces.values()):
            workspace.abandon_stills()

    def close(self) -> None:
        self.cancel_render()
        with self._lock:
            while self._workspaces:
                self._workspaces.popitem()[1].close()
        if self._render:
            self._render.wait()

    def parting_words(self) -> list[str]:
        """What to say of the user's changes as the preview stops."""
        changed = [work for work in self._works.values() if work.is_changed]
        if not (unkept := [work for work in changed if work.failure]):
            return ["Your changes are kept. Run the same command to go on with them."] * bool(changed)
        jobs = [replace(work.job, output=offered_output(clip_path(work.job))) for work in unkept]
        commands = [command.command_lines(job)[command.users_shell()] for job in jobs]
        return [unkept[0].failure, "This gives what you have set:", *commands]

    def describe_clips(self) -> dict[str, Any]:
        return {"names": self._names, "folder": self.folder}

    def describe_render(self) -> dict[str, Any] | None:
        return self._render.describe() if self._render else None

    def apply_to_all(self, settings: Settings) -> list[str]:
        """Give every clip these settings, and leave its marks. The result says why any clip could not take them."""
        problems = []
        for number, name in enumerate(self._names):
            try:
                with self._lock, collecting():
                    work = self.work(number)
                    if workspace := self._workspaces.get(number):
                        workspace.edit({"settings": asdict(settings)})
                    else:
                        work.change(replace(work.job, settings=settings))
                problems += [f"{name}: {work.failure}"] * bool(work.failure)
            except L1StabError as error:
                problems.append(f"{name}: {error}")
        return problems

    def start_render(self, folder: str, overwrite: bool | None) -> int:
        """Start to render all the clips, and return 0, or else count the outputs that the user must first decide on."""

        def job_of(clip: Path) -> Job:
            return self.work(self.clips.index(clip)).job

        with self._lock, collecting():
            if self.folder is None or (self._render and self._render.is_running):
                raise UsageError("The clips are being rendered, or there is only one. Wait for that, or cancel it.")
            self._render, self.folder = None, output_path(folder)
            overwrite = self._template.overwrite or overwrite
            started = render_batch(self._template, self.clips, job_of, self.folder, overwrite, self._threads)
            if isinstance(started, int):
                return started
            self._render = started
            return 0

    def cancel_render(self) -> None:
        if render := self._render:
            render.cancel()
