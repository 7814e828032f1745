"""Progress and warnings, on stderr."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import L1StabWarning
from ..jit.loading import on_first_compilation
from ..system.logs import is_verbose, log_library_warning
from ..types import Progress, silent

LOG_INTERVAL_SECONDS = 10.0  # The time between lines of progress when stderr is not a terminal.
COMPILING_NOTE = "Compiling for this processor. The result is kept, so later runs do not wait for it."


def print_message(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def reporting(quiet: bool) -> Iterator[Progress]:
    """Within the block, show each warning once as a plain line. Unless `quiet`, also show progress."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, L1StabWarning):
            log_library_warning(message, category, *where)
        elif str(message) not in seen:
            seen.add(str(message))
            print_message(f"l1stab: warning: {message}")

    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("always", L1StabWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        has_bars = sys.stderr.isatty() and not is_verbose()  # The log's lines would break up the bars.
        yield silent if quiet else stack.enter_context(_bars()) if has_bars else _LineProgress()


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    name = progress.TextColumn("{task.description:10}", markup=False)
    eta = progress.TimeRemainingColumn(elapsed_when_finished=True)
    columns = name, progress.BarColumn(), progress.MofNCompleteColumn(), eta
    console, tasks = Console(stderr=True, soft_wrap=True), {}
    with (
        progress.Progress(*columns, console=console, refresh_per_second=4, redirect_stdout=False) as bars,
        on_first_compilation(lambda: print_message(COMPILING_NOTE)),
    ):

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=None)
            bars.update(tasks[stage], completed=done, total=max(total, done) if total else None)

        yield update


class _LineProgress:
    """Shows progress as occasional plain lines, which suit a log file."""

    def __init__(self) -> None:
        self._stage, self._began, self._last_printed = "", 0.0, 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage != self._stage:
            self._stage, self._began, self._last_printed = stage, now, now
            print_message(f"{stage}...")
        elif now - self._last_printed > LOG_INTERVAL_SECONDS and done:
            self._last_printed = now
            eta = f"/{total}, ETA {(now - self._began) * (total - done) / done:.0f} s" if total >= done else ""
            print_message(f"{stage} {done}{eta}")
