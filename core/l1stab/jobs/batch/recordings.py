"""The chapters of one recording in a batch. They are solved as one clip, and each is rendered from its own file."""

import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import L1StabError, collecting, warn
from ...media.read.source import Source
from ...notices import Notice
from ...records.motion import Motion
from ...records.plan import Plan
from ...types import silent
from ..chapters import ChapterFrames, chapter_frames, recording_path
from ..job import Job
from ..project.merging import project_beside, with_project
from ..running import JobRunner
from ..workers.tasks import Count
from . import slicing
from .items import DONE, BatchItem, Outcome, explained


@dataclass(frozen=True)
class _Solution:
    job: Job  # It is already `with_project`.
    source: Source
    motion: Motion
    plan: Plan
    notices: list[Notice]
    chapters: list[ChapterFrames]


@dataclass(frozen=True)
class RecordingItem:
    """A task for a worker. The items' jobs differ only in their files, and some may be finished already."""

    items: tuple[BatchItem, ...]

    @property
    def _paths(self) -> list[Path]:
        return [item.source for item in self.items]

    @property
    def _project(self) -> Path | None:
        first = self.items[0]
        return (None if first.is_settled else project_beside(recording_path(self._paths))) or first.job.project

    def run(self, threads: int, count: Count) -> list[Outcome]:
        """Give an outcome for each chapter. If they cannot be solved together, each is steadied by itself."""
        if all(item.is_finished for item in self.items):
            return [item.skipped() for item in self.items]
        began = time.monotonic()
        try:
            solution = self._solved(threads)
        except Exception as error:
            cause = explained(error)
        else:
            return self._all_written(solution, threads, time.monotonic() - began)
        names = ", ".join(path.name for path in self._paths)
        remark = f"{names} could not be solved as one recording, so they are steadied apart. {cause}"
        outcomes = [outcome for item in self.items for outcome in item.run(threads, count)]
        return [replace(one, warnings=[remark, *one.warnings]) if one.status == DONE else one for one in outcomes]

    def _all_written(self, solution: _Solution, threads: int, solving_seconds: float) -> list[Outcome]:
        shared_seconds = solving_seconds / sum(not item.is_finished for item in self.items)
        outcomes = [self._written(number, solution, threads, shared_seconds) for number in range(len(self.items))]
        return [replace(outcome, chapters=list(map(str, self._paths))) for outcome in outcomes]

    def _solved(self, threads: int) -> _Solution:
        first = self.items[0].job
        clip = replace(first.clip, path=self._paths)
        with collecting() as notices:
            job = with_project(replace(first, clip=clip, output=None, report=None, project=self._project), silent)
        with collecting() as of_reading:  # Each chapter's own reading gives these again, under its own name.
            source = Source(clip)
            with closing(source.frames(1)) as frames:
                next(frames)
            waiting = next(item for item in self.items if not item.is_finished)
            _runner(waiting, job, threads).rehearse()
        with collecting() as of_solving:
            motion, plan = JobRunner(replace(job, project=None), threads).solved()
        notices += [notice for notice in of_solving if notice not in of_reading]
        return _Solution(job, source, motion, plan, notices, chapter_frames(source, motion.times, threads))

    def _written(self, number: int, solution: _Solution, threads: int, shared_seconds: float) -> Outcome:
        item, chapter, began = self.items[number], solution.chapters[number], time.monotonic()
        item = replace(item, job=replace(item.job, project=solution.job.project))
        if item.is_finished:
            project = str(item.job.project) if item.job.project else None
            return replace(item.skipped(), project=project)
        try:
            plan = slicing.plan_of_chapter(solution.plan, chapter)
            with collecting() as notices:
                for notice in slicing.notices_of_chapter(solution.notices, chapter):
                    warn(notice)
                if number:
                    _warn_of_lost_frames(solution.chapters[number - 1], chapter)
                if not solution.source.is_unchanged:
                    title = solution.source.title
                    raise L1StabError(f"{title} has changed since it was analysed. Begin again once it is final.")
                runner = _runner(item, solution.job, threads)
                runner.render(plan)
                if item.job.report:
                    runner.report(slicing.motion_of_chapter(solution.motion, chapter), plan)
        except Exception as error:
            return item.failed(error)
        return item.done(plan, notices, shared_seconds + time.monotonic() - began)


def _runner(item: BatchItem, recording: Job, threads: int) -> JobRunner:
    """A runner that writes a chapter's missing files. It has none of the marks, whose frames are the recording's."""
    own = item.remaining_job()
    job = Job(
        clip=own.clip,
        settings=recording.settings,
        output=own.output,
        report=own.report,
        encoding=own.encoding,
        compare=own.compare,
        overwrite=own.overwrite,
    )
    return JobRunner(job, threads)


def _warn_of_lost_frames(earlier: ChapterFrames, later: ChapterFrames) -> None:
    lost = np.setdiff1d(np.arange(earlier.numbers[0], later.numbers[0]), earlier.numbers)
    if len(lost):
        warn(
            f"The frames that need both {earlier.source.name.name} and {later.source.name.name} to be decoded, "
            f"{len(lost)} in all, are in neither output. To keep them, give all the chapters to l1stab stabilize."
        )
