"""One file's job, and what became of it."""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import L1StabError, collected, reason
from ...records.settings import Clip, Encoding, Settings

DONE, SKIPPED, FAILED = "done", "skipped", "failed"


@dataclass(frozen=True)
class Outcome:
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


@dataclass(frozen=True)
class Job:
    source: Path
    output: Path
    clip: Clip  # of `source`
    settings: Settings
    encoding: Encoding
    overwrite: bool

    def ended(self, status: str, message: str) -> Outcome:
        return Outcome(str(self.source), str(self.output), status, message)

    @property
    def is_finished(self) -> bool:
        """Outputs appear whole or not at all, so one that exists is finished."""
        return not self.overwrite and os.path.isfile(self.output) and os.path.getsize(self.output) > 0

    def run(self, threads: int) -> Outcome:
        """Never raises, unless it is interrupted."""
        from ..api import stabilize

        if self.is_finished:  # by a worker that died before it could say so
            return self.ended(SKIPPED, "already there")
        began, warnings = time.monotonic(), list[str]()
        token = collected.set(warnings)
        try:
            self.output.parent.mkdir(parents=True, exist_ok=True)
            plan = stabilize(self.clip, self.output, self.settings, self.encoding, overwrite=True, threads=threads)
        except Exception as error:
            return self.ended(FAILED, reason(error) if isinstance(error, L1StabError | OSError) else repr(error))
        finally:
            collected.reset(token)
        figures = len(plan), plan.shake_before, plan.shake_after, float(plan.kept.mean())
        return Outcome(
            str(self.source), str(self.output), DONE, plan.summary(), warnings, time.monotonic() - began, *figures
        )
