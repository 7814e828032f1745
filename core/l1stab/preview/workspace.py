"""One clip that is open in the preview, and everything that its page can ask for. It knows nothing of HTTP."""

import os
import tempfile
import threading
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import cv2

from ..errors import UsageError, collecting
from ..jobs.guidance import anchoring, resolving
from ..jobs.guidance.marks import Moment
from ..jobs.job import Job
from ..jobs.running import JobRunner
from . import command, documents, marks, pictures
from .keeping import Work, clip_path
from .proxy import Proxy
from .rendering import Render, output_path, render_clip
from .solving import Solution, Solver
from .tasks import Abandoned

STILL_SIDE_PX = 1920  # The exact frame is reduced to this long side, which is about the most that the page shows.
KEPT_EXTENSIONS = (".mp4", ".mov", ".mkv")  # The output is first offered in the source's format if it is one of these.
OUTPUT_SUFFIX = "-stabilized"  # The output that is first offered has the clip's name with this added.


def offered_output(clip: Path) -> Path:
    if clip.is_dir():
        return clip.with_name(f"{clip.name}{OUTPUT_SUFFIX}.mp4")
    return clip.with_name(
        clip.stem + OUTPUT_SUFFIX + (clip.suffix if clip.suffix.lower() in KEPT_EXTENSIONS else ".mp4")
    )


class Workspace:
    """One clip's proxy, plan and render. Its methods may be called from any thread."""

    def __init__(self, work: Work, output: str | None, threads: int) -> None:
        """Raises for a source, a side file or a mark that cannot be used. `output` is the name that Render offers."""
        JobRunner(replace(work.job, project=None, project_output=None))
        self.work, self._source, self._threads = work, work.marked_clip.source, threads
        self._output = os.path.abspath(output or offered_output(clip_path(work.job)))
        self._check_marks(work.job)
        self._editing, self._warping = threading.Lock(), threading.Lock()
        self._starting, self._may_start = threading.Lock(), True
        self._wanted_stills: dict[str, object] = {}  # The latest request of each page.
        self._render: Render | None = None
        # The system deletes this file even if the process is killed.
        self._proxy_file = tempfile.TemporaryFile(prefix="l1stab-proxy-")  # noqa: SIM115
        self.proxy = Proxy(self._source, self._proxy_file, threads)
        self.solver = Solver(work.job, self._source, threads)
        work.marked_clip.known_times = self.proxy.source_times

    def start(self) -> None:
        """Start the proxy and the analysis, unless they have been started or stopped already."""
        with self._starting:
            if self._may_start:
                self._may_start = False
                self.proxy.task.start()
                self.solver.task.start()

    def close(self) -> None:
        """Stop every thread. Nothing unfinished is left."""
        with self._starting:
            self._may_start = False
        self.abandon_stills()
        self.solver.cancel()
        tasks = [task for task in (self._render, self.proxy.task, self.solver.task) if task]
        for task in tasks:
            task.cancel()
        for task in tasks:
            task.wait()
        self._proxy_file.close()

    @property
    def is_rendering(self) -> bool:
        return bool(self._render and self._render.is_running)

    def describe_clip(self) -> dict[str, Any]:
        """What does not change while the preview runs."""
        video = self._source.video
        return {
            "size": video.upright_size,
            "pixelAspect": float(video.upright_aspect or 1),
            "rate": float(video.rate),
            "start": self._source.start_seconds,
            "expectedFrames": self._source.expected_frames,
            "settings": documents.describe_settings(),
            "shell": command.users_shell(),
        }

    def describe(self) -> dict[str, Any]:
        """What may change: the job, and the progress of all work on it."""
        job, render, losses = self.solver.job, self._render, self.solver.losses
        return {
            "settings": asdict(job.settings),
            "marks": [mark.describe(self._frame_of, losses) for mark in marks.marks_of(job)],
            "work": self.work.describe(),
            "output": self._output,
            "commands": command.command_lines(replace(job, output=self._output)),
            "proxy": self.proxy.describe(),
            "solver": self.solver.describe(),
            "render": render and render.describe(),
        }

    def edit(self, request: dict[str, Any]) -> None:
        """Change the job, or name the `output`. A refused edit changes nothing.

        The request has `settings`, a mark to `add` or to `remove`, or a step through the `history`. With `correct`,
        which is a mark's id, the added box becomes part of that mark. With `frame`, only that frame's box is removed.
        """
        with self._editing:
            self._forget_render()
            if "history" in request:
                {"undo": self.work.undo, "redo": self.work.redo, "afresh": self.work.start_afresh}[request["history"]]()
            job = self._edited(self.work.job, request)
            if "output" in request:
                self._output = output_path(request["output"])
            self.work.change(job, request.get("gesture"))
            if job != self.solver.job:
                self.solver.submit(job)

    def _edited(self, job: Job, request: dict[str, Any]) -> Job:
        if "settings" in request:
            job = replace(job, settings=replace(job.settings, **request["settings"]))
        if "correct" in request:
            job = marks.corrected(job, request["correct"], marks.new_mark(request["add"]), self._frame_of)
        elif "add" in request:
            job = marks.added(job, marks.new_mark(request["add"]), self._frame_of)
        if "remove" in request:
            job = marks.removed(job, request["remove"], request.get("frame"), self._frame_of)
        if "add" in request:
            self._check_marks(job)
        return job

    def save_project(self, overwrite: bool) -> bool:
        with self._editing, collecting():
            self._forget_render()
            return self.work.save_project(overwrite)

    def start_render(self, output: str, overwrite: bool) -> bool:
        """Start to render the plan that is shown. Returns False if the user must first agree to replace a file."""
        with self._editing:
            if self.is_rendering:
                raise UsageError("A render is running. Wait for it, or cancel it.")
            self._forget_render()
            self._output, overwrite = output_path(output), overwrite or self.work.job.overwrite
            self._render = render_clip(self.solver, self._source, self._output, overwrite, self._threads)
            return self._render is not None

    def _forget_render(self) -> None:
        """Drop the report of a render that has ended, since it is not about what the user does next."""
        if not self.is_rendering:
            self._render = None

    def cancel_render(self) -> None:
        if render := self._render:
            render.cancel()

    def still(self, solution: Solution, frame: int, page: str = "") -> bytes:
        """One exact frame of the output, as a PNG. It raises `Abandoned` as soon as the same page asks for another."""
        self._wanted_stills[page] = request = object()

        def check() -> None:
            if self._wanted_stills.get(page) is not request:
                raise Abandoned

        with self._warping, collecting():  # The analysis has already given the source's warnings.
            check()
            warped = pictures.exact_frame(self._source, solution.motion.times, solution.plan, frame, check)
            size = pictures.fitted(solution.plan.output_size, STILL_SIDE_PX)
            picture = pictures.displayed(warped, self._source.video, size)
        return bytes(cv2.imencode(".png", cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))[1])

    def abandon_stills(self) -> None:
        self._wanted_stills.clear()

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
        if solution := self.solver.solution or self.solver.draft:
            return max(int(solution.motion.frames_at(moment.value)), 0)
        return max(round((moment.value - self._source.start_seconds) * self._source.video.rate), 0)
