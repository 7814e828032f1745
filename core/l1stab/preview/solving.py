"""Keeping a plan up to date with a job that changes. Only the stages that a change affects are done again."""

import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from ..errors import collecting, warn
from ..jobs.cache.results import Results
from ..jobs.guidance import resolving
from ..jobs.guidance.marks import Marks
from ..jobs.job import Job
from ..jobs.reading import reader
from ..jobs.running import JobRunner
from ..media.read.source import Source
from ..notices import Notice
from ..path import solve
from ..records.direction import Direction, Subject, subject_boxes
from ..records.motion import Motion
from ..records.plan import Plan
from ..types import Array, Progress
from . import drafts
from .marks import Mark, anchor_boxes, marks_of
from .tasks import Abandoned, BackgroundWork, explain

T = TypeVar("T")

# This many earlier analyses are kept, so that removing a box to ignore takes effect at once.
SPARE_ANALYSES = 1
# The whole clip is solved only this long after its first draft. The page fetches that meanwhile, and a slider moves on.
SETTLING_SECONDS = 0.4


@dataclass(frozen=True)
class Findings:
    """What a job's slow stages have found."""

    version: int  # The number of changes that had been made to the job.
    job: Job
    motion: Motion
    direction: Direction
    boxes: dict[str, Array]  # The (n, k, 4) tracked boxes of each mark, by its id, as in `Plan.subjects`.
    warnings: list[Notice]
    losses: dict[Mark, Notice]  # The warning of each mark whose subject or anchor was lost.


@dataclass(frozen=True)
class Solution(Findings):
    """The plan for all of the frames, or a draft for some."""

    plan: Plan
    frames: range


def _scene_key(job: Job) -> Hashable:
    return "scene", tuple(Mark("ignore", region) for region in job.ignore)


def _anchor_key(job: Job) -> Hashable:
    return "anchor", _scene_key(job), Mark("anchor", job.anchor)


def _subject_key(job: Job, mark: Mark) -> Hashable:
    return "subject", _scene_key(job), mark.value


def _subject_marks(job: Job) -> list[Mark]:
    return [mark for mark in marks_of(job) if mark.kind in ("keep", "follow")]


def _needed_keys(job: Job) -> set[Hashable]:
    """A key for each slow stage of the job. Two jobs have the same key if that stage gives them the same result."""
    return {_scene_key(job), _anchor_key(job), *(_subject_key(job, mark) for mark in _subject_marks(job))}


class Solver:
    """Solves the latest job. Work that the latest job does not need is abandoned.

    One thread does the slow stages and the drafts. Another solves a long clip whole, and gives way to the first.
    """

    def __init__(self, job: Job, source: Source, threads: int) -> None:
        self._source, self._threads = source, threads
        self._latest = 0, job
        self._needed = _needed_keys(job)
        self._playhead = 0
        self._changed, self._is_idle = threading.Event(), threading.Event()
        self._stages: dict[Hashable, tuple[Any, list[Notice]]] = {}  # Each stage's result and warnings, by its key.
        self._failure: tuple[int, str] | None = None
        self._findings: Findings | None = None
        self._wholes: list[BackgroundWork] = []  # The last is the one that is wanted. The others are about to end.
        # These are the last that were finished, and may be out of date.
        self.solution: Solution | None = None
        self.draft: Solution | None = None
        self.task = BackgroundWork(self._solve_until_cancelled)

    @property
    def job(self) -> Job:
        return self._latest[1]

    @property
    def current(self) -> Solution | None:
        """The latest job's solution, if it is ready."""
        solution = self.solution
        return solution if solution and solution.version == self._latest[0] else None

    @property
    def error(self) -> str | None:
        """Why the latest job has no solution, if it has failed."""
        failure = self._failure
        return failure[1] if failure and failure[0] == self._latest[0] else None

    @property
    def losses(self) -> dict[Mark, Notice]:
        """Those of the last job that was tracked."""
        return self._findings.losses if self._findings else {}

    def submit(self, job: Job) -> None:
        self._needed = _needed_keys(job)
        self._latest = self._latest[0] + 1, job
        self._changed.set()

    def look_at(self, frame: int) -> None:
        self._playhead = max(frame, 0)
        self._changed.set()

    def cancel(self) -> None:
        self.task.cancel()
        self._changed.set()

    def describe(self) -> dict[str, Any]:
        wanted, solution, draft, error = self._latest[0], self.solution, self.draft, self.error
        version = solution and solution.version
        is_drafted = draft and draft.version == wanted
        step = next((whole.describe()["progress"] for whole in self._wholes[-1:] if is_drafted), None)
        progress = None if error or version == wanted else step or self.task.describe()["progress"]
        drafted = draft and draft.version != version and {"version": draft.version, "first": draft.frames.start}
        return {"wanted": wanted, "version": version, "draft": drafted or None, "progress": progress, "error": error}

    def _solve_until_cancelled(self, task: BackgroundWork) -> None:
        try:
            while True:
                self._changed.clear()
                task.progress("Solving", 0, 0)
                version, job = self._latest
                if not (self.current or self.error):
                    self._is_idle.clear()
                    with suppress(Abandoned), self._recording_failure(version):
                        self._advance(version, job)
                    self._forget_stages(job)
                self._is_idle.set()
                task.progress("Solving", 0, 0)
                self._changed.wait()
        finally:
            self._is_idle.set()
            for whole in self._wholes:
                whole.cancel()
                whole.wait()

    @contextmanager
    def _recording_failure(self, version: int) -> Iterator[None]:
        try:
            yield
        except Abandoned:
            raise
        except Exception as error:
            self._failure = max(self._failure or (0, ""), (version, explain(error)))

    def _advance(self, version: int, job: Job) -> None:
        """Solve a short clip. For a long one, see that the playhead has a draft and that the whole is being solved."""
        progress = self._progress_while(lambda: self._latest[0] == version)
        if not self._findings or self._findings.version != version:
            self._findings = self._prepare(version, job, progress)
        findings, draft, count = self._findings, self.draft, len(self._findings.motion)
        if count <= drafts.SHORT_CLIP_FRAMES:
            self.solution = _solved(findings, range(count), progress)
            return
        is_first = not draft or draft.version != version
        if not draft or is_first or not drafts.serves(draft.frames, self._playhead, count):
            self.draft = _solved(findings, drafts.frames_around(self._playhead, count), progress)
        if is_first:
            whole = BackgroundWork(partial(self._solve_whole, findings))
            self._wholes = [*(old for old in self._wholes if old.is_running), whole]
            whole.start()

    def _solve_whole(self, findings: Findings, task: BackgroundWork) -> None:
        def progress(stage: str, done: int, total: int) -> None:
            self._is_idle.wait()
            if self._latest[0] != findings.version:
                raise Abandoned
            task.progress(stage, done, total)

        progress("Solving", 0, 0)
        time.sleep(SETTLING_SECONDS)
        with self._recording_failure(findings.version):
            solution = _solved(findings, range(len(findings.motion)), progress)
            progress("Solving", 0, 0)
            self.solution = solution

    def _prepare(self, version: int, job: Job, progress: Progress) -> Findings:
        subjects, noticed = {}, []
        with collecting() as warnings:
            motion = self._motion(job)
            for mark in _subject_marks(job):
                subjects[mark], notices = self._subjects(job, mark, motion)
                noticed += [(mark, notice) for notice in notices]
            keep = [subject for mark, found in subjects.items() if mark.kind == "keep" for subject in found]
            follow = next((found[0] for mark, found in subjects.items() if mark.kind == "follow" and found), None)
            direction = resolving.resolve(
                None, motion, replace(job.marks, keep=keep, follow=follow), Results(None, None, progress), progress
            )
        tracked = {mark.id: subject_boxes(Direction(keep=found)) for mark, found in subjects.items()}
        if (anchor := Mark("anchor", job.anchor)).boxes:
            tracked[anchor.id] = anchor_boxes(resolving.boxes_by_frame(anchor.boxes, motion), motion)
            noticed += [(anchor, notice) for notice in motion.notices]
        boxes = {mark_id: track for mark_id, track in tracked.items() if track is not None}
        losses = {mark: notice for mark, notice in noticed if notice.kind in ("subject_lost", "anchor_lost")}
        return Findings(version, job, motion, direction, boxes, warnings, losses)

    def _motion(self, job: Job) -> Motion:
        def analyze(part: Job) -> Callable[[Progress], Motion]:
            placed = replace(part, project=None, project_output=None)  # The project's marks are already in the job.
            return lambda progress: JobRunner(placed, self._threads, progress).analyze()

        scene = self._stage(_scene_key(job), "Analysing", analyze(replace(job, anchor=None, marks=Marks())))[0]
        if job.anchor is None:
            return scene
        return self._stage(
            _anchor_key(job), "Anchoring", analyze(Job(clip=job.clip, motion=scene, anchor=job.anchor, cache=job.cache))
        )[0]

    def _subjects(self, job: Job, mark: Mark, motion: Motion) -> tuple[list[Subject], list[Notice]]:
        def track(progress: Progress) -> list[Subject]:
            results = Results(job.cache, self._source, progress)
            read = reader(self._source, motion, self._threads, in_colour=True)
            return list(resolving.resolve(read, motion, Marks(keep=[mark.value]), results, progress).keep)

        return self._stage(_subject_key(job, mark), "Tracking", track)

    def _stage(self, key: Hashable, name: str, work: Callable[[Progress], T]) -> tuple[T, list[Notice]]:
        """The result of a slow stage, which is done only once, and its warnings, which are issued every time."""
        if key not in self._stages:
            progress = self._progress_while(lambda: key in self._needed)
            progress(name, 0, 0)
            with collecting() as warnings:
                self._stages[key] = work(progress), warnings
        result, warnings = self._stages[key]
        for notice in warnings:
            warn(notice)
        return result, warnings

    def _forget_stages(self, job: Job) -> None:
        """Free the results that neither the job just solved nor the latest one needs."""
        unneeded = [key for key in self._stages if key not in _needed_keys(job) | self._needed]
        analyses = [key for key in unneeded if isinstance(key, tuple) and key[0] == "scene"]
        for key in set(unneeded) - set(analyses[-SPARE_ANALYSES:]):
            del self._stages[key]

    def _progress_while(self, is_wanted: Callable[[], bool]) -> Progress:
        def progress(stage: str, done: int, total: int) -> None:
            if not is_wanted():
                raise Abandoned
            self.task.progress(stage, done, total)

        return progress


def _solved(findings: Findings, frames: range, progress: Progress) -> Solution:
    motion, direction = findings.motion, findings.direction
    if len(frames) < len(motion):
        motion, direction = motion[frames.start : frames.stop], drafts.direction_within(frames, direction, motion)
    progress("Solving", 0, len(motion))
    with collecting():
        plan = solve(motion, findings.job.settings, direction, progress=progress)
    return Solution(**vars(replace(findings, warnings=[*findings.warnings, *plan.notices])), plan=plan, frames=frames)
