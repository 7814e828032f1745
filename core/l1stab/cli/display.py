"""Progress, warnings and the log of `--verbose`, on stderr."""

import logging
import platform
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from .. import __version__
from ..errors import L1StabError, L1StabWarning
from ..jit.loading import on_first_compilation
from ..system.logs import is_verbose, log_library_warning, print_message, verbose_log
from ..types import Progress, silent

LOG_INTERVAL_SECONDS = 10.0  # The time between lines of progress when stderr is not a terminal.
COMPILING_NOTE = "Compiling for this processor. The result is kept, so later runs do not wait for it."
PACKAGES = ("av", "numpy", "scipy", "opencv-contrib-python-headless", "numba", "llvmlite", "osqp", "threadpoolctl")

log = logging.getLogger(__name__)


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

    name = progress.TextColumn("{task.description:11}", markup=False)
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


@contextmanager
def logged(raw_arguments: Sequence[str]) -> Iterator[None]:
    """Show the log within the block. It begins with the versions and arguments, and ends with any error's origin."""
    with verbose_log():
        _log_versions()
        log.info("arguments: %r", list(raw_arguments))
        try:
            yield
        except (L1StabError, OSError) as error:
            cause = error.__context__ or error
            for origin in traceback.extract_tb(cause.__traceback__)[-1:]:
                log.info("failed in %s:%s: %r", origin.filename, origin.lineno, cause)
            raise


def _log_versions() -> None:
    from importlib import metadata

    import av

    log.info("l1stab %s, Python %s, %s", __version__, platform.python_version(), platform.platform())
    versions = [f"FFmpeg {av.ffmpeg_version_info}"]
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    log.info("%s", ", ".join(versions))
