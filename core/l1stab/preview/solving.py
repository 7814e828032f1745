"""Keeping a plan up to date with a job that changes. Only the stages that a change affects are done again."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .. import geometry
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
from ..records.direction import Direction, Subject, outline, subject_boxes
from ..records.motion import Motion
from ..records.plan import Plan
from ..types import Array, Progress
from .marks import Mark, marks_of
from .tasks import Abandoned, BackgroundWork, explain

T = TypeVar("T")

# So many analyses that the job no longer needs are kept, so that removing a box to ignore takes effect at once.
SPARE_ANALYSES = 1


@dataclass(frozen=True)
class Solution:
    """A job's plan, and what led to it."""

    version: int  # The number of changes that had been made to the job.
    job: Job
    motion: Motion
    direction: Direction
    plan: Plan
    boxes: dict[str, Array]  # The (n, k, 4) tracked boxes of each mark, by its id, as in `Plan.subjects`.
    warnings: list[Notice]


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
    """Solves the latest job on the thread of `task`. Work that the latest job does not need is abandoned."""

    def __init__(self, job: Job, source: Source, threads: int) -> None:
        self._source, self._threads = source, threads
        self._latest = 0, job
        self._needed = _needed_keys(job)
        self._changed = threading.Event()
        self._stages: dict[Hashable, tuple[Any, list[Notice]]] = {}  # Each stage's result and warnings, by its key.
        self._failure: tuple[int, str] | None = None
        self.solution: Solution | None = None  # This is the last that was finished, and may be out of date.
        self.task = BackgroundWork(self._solve_until_cancelled)

    @property
    def job(self) -> Job:
        return self._latest[1]

    @property
    def current(self) -> Solution | None:
        """The latest job's solution, if it is ready."""
        solution = self.solution
        return solution if solution and solution.version == self._latest[0] else None

    def submit(self, job: Job) -> None:
        self._needed = _needed_keys(job)
        self._latest = self._latest[0] + 1, job
        self._changed.set()

    def cancel(self) -> None:
        self.task.cancel()
        self._changed.set()

    def describe(self) -> dict[str, Any]:
        wanted, failure, solution = self._latest[0], self._failure, self.solution
        error = failure[1] if failure and failure[0] == wanted else None
        version = solution and solution.version
        progress = None if error or version == wanted else self.task.describe()["progress"]
        return {"wanted": wanted, "version": version, "progress": progress, "error": error}

    def _solve_until_cancelled(self, task: BackgroundWork) -> None:
        while True:
            self._changed.clear()
            task.progress("Solving", 0, 0)
            version, job = self._latest
            if not self.current:
                try:
                    self.solution = self._solve(version, job)
                except Abandoned:
                    continue
                except Exception as error:
                    self._failure = version, explain(error)
                self._forget_stages(job)
            task.progress("Solving", 0, 0)
            self._changed.wait()

    def _solve(self, version: int, job: Job) -> Solution:
        progress = self._progress_while(lambda: self._latest[0] == version)
        with collecting() as warnings:
            motion = self._motion(job)
            subjects = {mark: self._subjects(job, mark, motion) for mark in _subject_marks(job)}
            keep = [subject for mark, found in subjects.items() if mark.kind == "keep" for subject in found]
            follow = next((found[0] for mark, found in subjects.items() if mark.kind == "follow" and found), None)
            direction = resolving.resolve(
                None, motion, replace(job.marks, keep=keep, follow=follow), Results(None, None, progress), progress
            )
            progress("Solving", 0, len(motion))
            plan = solve(motion, job.settings, direction, progress=progress)
        tracked = {mark.id: subject_boxes(Direction(keep=found)) for mark, found in subjects.items()}
        if (anchor := Mark("anchor", job.anchor)).boxes:
            tracked[anchor.id] = _anchor_boxes(resolving.boxes_by_frame(anchor.boxes, motion), motion)
        boxes = {mark_id: track for mark_id, track in tracked.items() if track is not None}
        return Solution(version, job, motion, direction, plan, boxes, warnings)

    def _motion(self, job: Job) -> Motion:
        def analyze(part: Job) -> Callable[[Progress], Motion]:
            placed = replace(part, project=None, project_output=None)  # The project's marks are already in the job.
            return lambda progress: JobRunner(placed, self._threads, progress).analyze()

        scene = self._stage(_scene_key(job), "Analysing", analyze(replace(job, anchor=None, marks=Marks())))
        if job.anchor is None:
            return scene
        return self._stage(
            _anchor_key(job), "Anchoring", analyze(Job(clip=job.clip, motion=scene, anchor=job.anchor, cache=job.cache))
        )

    def _subjects(self, job: Job, mark: Mark, motion: Motion) -> list[Subject]:
        def track(progress: Progress) -> list[Subject]:
            results = Results(job.cache, self._source, progress)
            read = reader(self._source, motion, self._threads, in_colour=True)
            return list(resolving.resolve(read, motion, Marks(keep=[mark.value]), results, progress).keep)

        return self._stage(_subject_key(job, mark), "Tracking", track)

    def _stage(self, key: Hashable, name: str, work: Callable[[Progress], T]) -> T:
        """The result of a slow stage, which is done only once. Its warnings are issued every time."""
        if key not in self._stages:
            progress = self._progress_while(lambda: key in self._needed)
            progress(name, 0, 0)
            with collecting() as warnings:
                self._stages[key] = work(progress), warnings
        result, warnings = self._stages[key]
        for notice in warnings:
            warn(notice)
        return result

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


def _anchor_boxes(drawn: Mapping[int, Sequence[float]], motion: Motion) -> Array:
    """The anchor's (n, 1, 4) box, carried from the frames on which it was drawn by the anchored motion's steps.

    All four numbers are 0 where the anchor was not followed.
    """
    corners, first = np.empty((len(motion), 4, 2)), min(drawn)
    to_next = geometry.inverse(motion.to_previous)
    for frame in range(first, len(motion)):
        is_drawn = frame in drawn
        corners[frame] = outline(drawn[frame]) if is_drawn else geometry.apply(to_next[frame - 1], corners[frame - 1])
    for frame in reversed(range(first)):
        corners[frame] = geometry.apply(motion.to_previous[frame], corners[frame + 1])
    boxes = np.hstack([corners.min(axis=1) + 0.5, np.ptp(corners, axis=1)])
    return np.where(motion.shows_anchor[:, None], np.nan_to_num(boxes, posinf=0, neginf=0), 0)[:, None]
