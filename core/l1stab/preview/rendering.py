"""The renders that the page starts: of the clip that it shows, and of all the clips as a batch."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import L1StabError, UsageError, warn
from ..jobs.batch.items import DONE, FAILED, SKIPPED, BatchItem, Outcome
from ..jobs.batch.planning import planned_items
from ..jobs.batch.running import outcomes_of
from ..jobs.job import Job
from ..jobs.running import JobRunner
from ..jobs.workers.local import run_locally
from ..media.read.source import Source
from ..media.write.output import check_output, check_without_source
from .solving import Solver
from .tasks import BackgroundWork

PLAN_WAIT_SECONDS = 0.05  # A render that waits for its plan looks this often.


class Render(BackgroundWork):
    """A render, which has begun once it is made. `outcome` says what it wrote, and is empty if it was cancelled."""

    def __init__(self, work: Callable[[BackgroundWork], str]) -> None:
        super().__init__(lambda task: setattr(self, "outcome", work(task)))
        self.outcome = ""
        self.start()

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"outcome": self.outcome, "warnings": list(map(str, self.warnings))}


def output_path(text: str) -> str:
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise UsageError("The output has no usable name. Give one.")
    return os.path.abspath(os.path.expanduser(text))


def render_clip(solver: Solver, source: Source, output: str, overwrite: bool, threads: int) -> Render | None:
    """Render the solver's plan, once that is up to date. It is None if the user must first agree to replace a file."""
    asked, frames = solver.job, max(source.expected_frames, 1)
    check_output(source, output, True, asked.side_files, frames)
    check_without_source(output, asked.encoding, True, asked.side_files)
    try:
        check_output(source, output, overwrite, asked.side_files, frames)
    except L1StabError:  # The same check has just passed with overwriting allowed, so the output exists.
        return None

    def work(task: BackgroundWork) -> str:
        while not (solution := solver.current):
            if error := solver.error:
                raise L1StabError(error)
            task.progress("Waiting for the plan", 0, 0)
            time.sleep(PLAN_WAIT_SECONDS)
        job = Job(clip=asked.clip, motion=solution.motion, output=output, encoding=asked.encoding, overwrite=overwrite)
        JobRunner(job, threads, task.progress).render(solution.plan)
        task.warnings = [notice for notice in task.warnings if notice not in solution.warnings]
        return f"Wrote {output}"

    return Render(work)


def render_batch(
    template: Job,
    clips: Sequence[Path],
    job_of: Callable[[Path], Job],
    folder: str,
    overwrite: bool | None,
    threads: int,
) -> Render | int:
    """Render each clip by its own job into a folder.

    If `overwrite` is None and some outputs exist, nothing is begun, and the result is their number.
    """
    template = replace(template, overwrite=bool(overwrite), output=None)
    with ExitStack() as stack:
        items = stack.enter_context(planned_items(template, clips, Path(folder), None, videos=True, reports=False))
        if overwrite is None and (existing := sum(item.is_finished for item in items)):
            return existing
        planning = stack.pop_all()

    def work(task: BackgroundWork) -> str:
        with planning:
            outcomes = _run(items, job_of, threads, task)
        for outcome in outcomes:
            for text in [outcome.message] if outcome.status == FAILED else outcome.warnings:
                warn(f"{Path(outcome.input).name}: {text}")
        for chapters in dict.fromkeys(tuple(outcome.chapters) for outcome in outcomes if outcome.chapters):
            warn(f"{' + '.join(Path(name).name for name in chapters)} are steadied as one recording.")
        statuses = [outcome.status for outcome in outcomes]
        others = {SKIPPED: "already there", FAILED: "failed"}
        rest = "".join(f", {statuses.count(status)} {words}" for status, words in others.items() if status in statuses)
        return f"Wrote {statuses.count(DONE)} of {len(items)} clips to {folder}{rest}"

    return Render(work)


def _run(items: list[BatchItem], job_of: Callable[[Path], Job], threads: int, task: BackgroundWork) -> list[Outcome]:
    outcomes: list[Outcome] = []
    waiting = []

    def report(*_: int) -> None:
        task.progress("Rendering all", len(outcomes), len(items))

    for item in items:
        report()
        try:
            job = replace(job_of(item.source), project=None, output=item.job.output, overwrite=item.job.overwrite)
            waiting.append(replace(item, job=job, is_settled=True))
        except L1StabError as error:
            outcomes.append(item.ended(FAILED, str(error)))
    with closing(outcomes_of(waiting, partial(run_locally, threads=threads), report)) as running:
        for outcome in running:
            outcomes.append(outcome)
    return outcomes
