"""The items of a batch. Each is one file's job, and has an outcome."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...errors import L1StabError, collecting, reason
from ...notices import Notice
from ...records.plan import Plan
from ...types import PathLike
from ..job import Job
from ..running import JobRunner
from ..workers.tasks import Count

DONE, SKIPPED, FAILED = "done", "skipped", "failed"
# A batch takes no marks that belong to one clip alone.
BATCH_TERMS = dict.fromkeys(["subject_box", "another_box"], "stabilize this clip by itself, and mark the subject") | {
    "mark_anchor": "stabilize this clip by itself, and mark the anchor on one of those frames",
    "shorter_lock": "stabilize this clip by itself, and lock only where the camera holds",
}


@dataclass(frozen=True)
class Outcome:
    """What became of one item. These are the fields that `--json` prints."""

    input: str
    output: str
    status: str
    message: str = ""
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    frames: int | None = None
    shake_before: float | None = None
    shake_after: float | None = None
    kept: float | None = None
    filled: float | None = None
    drift_before: float | None = None
    drift_after: float | None = None
    added_tilt: float | None = None
    project: str | None = None
    chapters: list[str] = field(default_factory=list)  # The inputs that were solved together, if this is one of them.


@dataclass(frozen=True)
class BatchItem:
    source: Path
    job: Job
    is_settled: bool = False  # Whether the job is as the user has just seen it, so that no other project may change it.
    remarks: tuple[str, ...] = ()  # These come first among the outcome's warnings.

    def ended(self, status: str, message: str) -> Outcome:
        output = str(self.job.output or self.job.report or "")
        return Outcome(str(self.source), output, status, message, [] if status == SKIPPED else list(self.remarks))

    def remarking(self, text: str) -> "BatchItem":
        return replace(self, remarks=(*self.remarks, text))

    @property
    def is_finished(self) -> bool:
        targets = self._targets
        return bool(targets) and all(map(self._is_there, targets))

    @property
    def _targets(self) -> list[PathLike]:
        return [target for target in (self.job.output, self.job.report) if target]

    def _is_there(self, target: PathLike) -> bool:
        """Whether an output is finished. Outputs appear whole or not at all, so it is enough that it exists."""
        return not self.job.overwrite and os.path.isfile(target) and os.path.getsize(target) > 0

    def run(self, threads: int, count: Count) -> list[Outcome]:
        """Do the job. An error becomes a failed outcome, so only an interrupt raises."""
        if self.is_finished:  # A worker may have finished it, and died before it could report that.
            return [self.skipped()]
        began = time.monotonic()
        try:
            with collecting() as notices:
                plan = JobRunner(self.remaining_job(), threads).complete().plan
        except Exception as error:
            return [self.failed(error)]
        return [self.done(plan, notices, time.monotonic() - began)]

    def remaining_job(self) -> Job:
        """The job that writes what is still missing. The folders for that are made."""
        # A finished video is kept when only its report is missing.
        output = None if self.job.output and self._is_there(self.job.output) else self.job.output
        for target in self._targets:
            Path(target).parent.mkdir(parents=True, exist_ok=True)
        # What is left of an unfinished item is replaced, but a file that appears during the job is not.
        overwrite = self.job.overwrite or any(map(os.path.exists, filter(None, [output, self.job.report])))
        return replace(self.job, output=output, overwrite=overwrite)

    def skipped(self) -> Outcome:
        return self.ended(SKIPPED, "already there")

    def failed(self, error: Exception) -> Outcome:
        return self.ended(FAILED, explained(error))

    def done(self, plan: Plan, notices: Sequence[Notice], seconds: float) -> Outcome:
        return replace(
            self.ended(DONE, plan.summary()),
            warnings=[*self.remarks, *(notice.worded(BATCH_TERMS) for notice in notices)],
            seconds=seconds,
            frames=len(plan),
            shake_before=plan.shake_before,
            shake_after=plan.shake_after,
            kept=float(plan.kept.mean()),
            filled=float(plan.filled.mean()),
            drift_before=plan.drift_before,
            drift_after=plan.drift_after,
            added_tilt=plan.added_tilt,
            project=str(self.job.project) if self.job.project else None,
        )


def explained(error: Exception) -> str:
    return reason(error) if isinstance(error, L1StabError | OSError) else repr(error)
