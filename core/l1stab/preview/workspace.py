"""The state of one preview, and everything that its page can ask for. It knows nothing of HTTP."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any, cast

import cv2

from ..errors import L1StabError, UsageError, collecting
from ..jobs.guidance import anchoring, resolving
from ..jobs.guidance.marks import Marks, Moment
from ..jobs.job import Job
from ..jobs.project.merging import save_project, with_project
from ..jobs.running import JobRunner
from ..media.read.source import Source
from ..media.write.output import check_output, check_without_source
from ..system import atomic
from ..system.threads import serial_libraries, thread_count
from ..types import PathLike, silent
from . import command, documents, marks, pictures
from .proxy import Proxy, start_seconds
from .solving import Solution, Solver
from .tasks import Abandoned, BackgroundWork

STILL_SIDE_PX = 1920  # The exact frame is reduced to this long side, which is about the most that the page shows.
# The work starts once the page has loaded, since it would slow the loading down. It waits at most this long for that.
PAGE_LOAD_SECONDS = 1.5
KEPT_EXTENSIONS = (".mp4", ".mov", ".mkv")  # The output is first offered in the source's format if it is one of these.


@contextmanager
def open_workspace(job: Job, threads: int | None) -> Iterator["Workspace"]:
    """Check a job and start work on it. When the block ends, every thread has stopped and nothing unfinished is left.

    The job's `output` is the name that Render offers.
    """
    source = Path(cast(PathLike, job.clip.path))
    if str(source) == "-" or source.is_fifo():
        raise UsageError("The preview reads its source many times, which a pipe does not allow. Save it as a file.")
    job = with_project(job, silent)
    if job.project_output:
        atomic.check_target(job.project_output, job.overwrite, [source, *job.side_files])
    # This raises for a source or a side file that cannot be used.
    JobRunner(replace(job, output=None, project=None, project_output=None))
    with ExitStack() as stack:
        # Entering this while another thread imports a library could deadlock, so it is held throughout.
        stack.enter_context(serial_libraries)
        # The system deletes this file even if the process is killed.
        proxy_file = stack.enter_context(tempfile.TemporaryFile(prefix="l1stab-proxy-"))
        workspace = Workspace(job, proxy_file, thread_count(threads))
        stack.callback(workspace.stop)
        timer = threading.Timer(PAGE_LOAD_SECONDS, workspace.start)
        stack.callback(timer.cancel)
        timer.start()
        if job.project_output:  # What the user has marked is kept, also when Ctrl-C ends the block.
            stack.callback(lambda: save_project(workspace.solver.job))
        yield workspace


def _offered_output(source: Path) -> Path:
    source = Path(os.path.abspath(source))
    if not source.is_file():  # It is a folder of images, or a pattern for those in a folder.
        folder = source if source.is_dir() else source.parent
        return folder.parent / f"{folder.name}-stabilized.mp4"
    extension = source.suffix if source.suffix.lower() in KEPT_EXTENSIONS else ".mp4"
    return source.with_name(f"{source.stem}-stabilized{extension}")


class Workspace:
    """One clip's job, proxy, plan and render. Its methods may be called from any thread."""

    def __init__(self, job: Job, proxy_file: IO[bytes], threads: int) -> None:
        self._source, self._threads = Source(job.clip), threads
        self._path = Path(cast(PathLike, job.clip.path))
        self._output = os.path.abspath(job.output or _offered_output(self._path))
        self._check_marks(job)
        self._editing, self._warping = threading.Lock(), threading.Lock()
        self._starting, self._may_start = threading.Lock(), True
        self._wanted_still: object = None
        self._render: BackgroundWork | None = None
        self._rendered: str | None = None  # The path that the last render wrote, if it was completed.
        self.proxy = Proxy(self._source, proxy_file, threads)
        self.solver = Solver(replace(job, output=None), self._source, threads)

    def start(self) -> None:
        """Start the proxy and the analysis, unless they have been started or stopped already."""
        with self._starting:
            if self._may_start:
                self._may_start = False
                self.proxy.task.start()
                self.solver.task.start()

    def stop(self) -> None:
        with self._starting:
            self._may_start = False
        self.abandon_still()
        self.solver.cancel()
        tasks = [task for task in (self._render, self.proxy.task, self.solver.task) if task]
        for task in tasks:
            task.cancel()
        for task in tasks:
            task.wait()

    def describe_clip(self) -> dict[str, Any]:
        """What does not change while the preview runs."""
        video = self._source.video
        return {
            "name": Path(os.path.abspath(self._path)).name,
            "size": video.upright_size,
            "pixelAspect": float(video.upright_aspect or 1),
            "rate": float(video.rate),
            "start": start_seconds(self._source),
            "expectedFrames": self._source.expected_frames,
            "settings": documents.describe_settings(),
            "shell": command.users_shell(),
        }

    def describe(self) -> dict[str, Any]:
        """What may change: the job, and the progress of all work on it."""
        job, render = self.solver.job, self._render
        return {
            "settings": asdict(job.settings),
            "marks": [mark.describe(self._frame_of) for mark in marks.marks_of(job)],
            "output": self._output,
            "commands": command.command_lines(replace(job, output=self._output)),
            "proxy": self.proxy.describe(),
            "solver": self.solver.describe(),
            "render": render
            and render.describe() | {"written": self._rendered, "warnings": [*map(str, render.warnings)]},
        }

    def command(self) -> str:
        """The command that gives the current result, for the shell that the user seems to have."""
        return command.command_lines(replace(self.solver.job, output=self._output))[command.users_shell()]

    def edit(self, request: dict[str, Any]) -> None:
        """Change the job's `settings`, `add` or `remove` a mark, or name the `output`. A refused edit changes nothing.

        With `correct`, which is a mark's id, the added box becomes part of that mark.
        """
        with self._editing:
            job = self.solver.job
            if "settings" in request:
                job = replace(job, settings=replace(job.settings, **request["settings"]))
            if "correct" in request:
                job = marks.corrected(job, request["correct"], marks.new_mark(request["add"]), self._frame_of)
            elif "add" in request:
                job = marks.added(job, marks.new_mark(request["add"]), self._frame_of)
            if "remove" in request:
                job = marks.removed(job, request["remove"])
            if "add" in request:
                self._check_marks(job)
            if "output" in request:
                self._output = _output_path(request["output"])
            if job != self.solver.job:
                self.solver.submit(job)

    def start_render(self, output: str, overwrite: bool) -> bool:
        """Start to render the plan that is shown. Returns False if the user must first agree to replace a file."""
        with self._editing:
            solution = self.solver.current
            if self._render and self._render.is_running:
                raise UsageError("A render is running. Wait for it, or cancel it.")
            if solution is None:
                raise UsageError("The last change has no plan yet. Wait for it, and render then.")
            job, self._output = solution.job, _output_path(output)
            overwrite = overwrite or job.overwrite
            check_output(self._source, self._output, True, job.side_files, len(solution.plan))
            check_without_source(self._output, job.encoding, True, job.side_files)
            try:
                check_output(self._source, self._output, overwrite, job.side_files, len(solution.plan))
            except L1StabError:  # The same check has just passed with leave to overwrite, so the output exists.
                return False
            self._start_render(solution, self._output, overwrite)
            return True

    def _start_render(self, solution: Solution, output: str, overwrite: bool) -> None:
        # The analysis and the tracking are not done again.
        analysed = replace(
            solution.job, ignore=(), gyro=None, anchor=None, motion=solution.motion, project=None, project_output=None
        )
        job = replace(analysed, marks=Marks(**vars(solution.direction)), output=Path(output), overwrite=overwrite)

        def render(task: BackgroundWork) -> None:
            JobRunner(job, self._threads, task.progress).complete()
            task.warnings = [notice for notice in task.warnings if notice not in solution.warnings]
            self._rendered = output

        self._render, self._rendered = BackgroundWork(render), None
        self._render.start()

    def cancel_render(self) -> None:
        if self._render:
            self._render.cancel()

    def still(self, solution: Solution, frame: int) -> bytes:
        """One exact frame of the output, as a PNG. It raises `Abandoned` as soon as another is asked for."""
        self._wanted_still = request = object()

        def check() -> None:
            if self._wanted_still is not request:
                raise Abandoned

        with self._warping, collecting():  # The analysis has already given the source's warnings.
            check()
            warped = pictures.exact_frame(self._source, solution.motion.times, solution.plan, frame, check)
            size = pictures.fitted(solution.plan.output_size, STILL_SIDE_PX)
            picture = pictures.displayed(warped, self._source.video, size)
        return bytes(cv2.imencode(".png", cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))[1])

    def abandon_still(self) -> None:
        self._wanted_still = None

    def _check_marks(self, job: Job) -> None:
        size = self._source.video.upright_size
        resolving.check(job.marks, size)
        if job.anchor is not None:
            anchoring.check(job.anchor, size)
        resolving.check_moments(resolving.moments(job.marks) + anchoring.moments(job.anchor), self._source)

    def _frame_of(self, moment: Moment) -> int:
        """The frame at a moment. For a time, it is an estimate until the clip has been analysed."""
        if not moment.is_time:
            return int(moment.value)
        if solution := self.solver.solution:
            return max(int(solution.motion.frames_at(moment.value)), 0)
        return max(round((moment.value - start_seconds(self._source)) * self._source.video.rate), 0)


def _output_path(text: str) -> str:
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise UsageError("The output has no usable name. Give one, such as steady.mp4.")
    return os.path.abspath(os.path.expanduser(text))
