"""Progress and warnings on stderr. Under vspipe, stdout is the video."""

import contextlib
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator

import l1stab

UPDATE_INTERVAL_SECONDS = 0.5  # Progress is updated at most this often, because a log keeps every update.
WAITING_STAGE = "Waiting"  # The core's cache reports this stage while another process does the same work.
# These stand for the core's remedies where a script says it in another way.
TERMS = {"ignore": "mask what moves by itself", "gyro": ""}


def hide_debugging_logs() -> None:
    """Keep the debugging logs of l1stab and its libraries out of the host's log, unless the script has set a level.

    VapourSynth passes on messages of every level. Numba alone writes 50,000 lines while it compiles the kernels.
    """
    if logging.getLogger().level == logging.NOTSET:
        for logger in map(logging.getLogger, ("l1stab", "numba", "filelock")):
            logger.setLevel(logger.level or logging.WARNING)


def write_stderr(text: str) -> None:
    if sys.stderr:  # A previewer without a console has no stderr.
        sys.stderr.write(text)
        sys.stderr.flush()


def warn(message: str) -> None:
    """Issue a warning that points at the line of the user's script. VapourSynth passes it to its host's log."""
    not_the_script = os.path.dirname(__file__) + os.sep, contextlib.__file__.removesuffix(".py")
    warnings.warn(message, l1stab.L1StabWarning, stacklevel=2, skip_file_prefixes=not_the_script)


@contextlib.contextmanager
def in_own_words() -> Iterator[None]:
    """Hold back the core's warnings within the block, and then issue them in a script's terms."""
    with warnings.catch_warnings(record=True, action="always", category=l1stab.L1StabWarning) as caught:
        yield
    for one in caught:
        if isinstance(one.message, l1stab.L1StabWarning):
            warn(one.message.notice.worded(TERMS))
        else:
            warnings.showwarning(one.message, one.category, one.filename, one.lineno)


def waiting(quiet: bool, work: str) -> Callable[[str, int, int], None]:
    """A progress callback that only says, once, that another process is doing this work."""

    def report(stage: str, done: int, total: int) -> None:
        nonlocal quiet
        if stage == WAITING_STAGE and not quiet:
            write_stderr(f"l1stab: waiting for another process's {work}\n")
            quiet = True

    return report


class ProgressLine:
    """A progress callback for one stage, which keeps rewriting one line of stderr."""

    def __init__(self, quiet: bool, work: str = "work") -> None:
        self._quiet = quiet
        self._report_waiting = waiting(quiet, work)
        self._began_at = time.monotonic()
        self._written_at = 0.0
        self._finished = False

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage == WAITING_STAGE:
            self._report_waiting(stage, done, total)
            self._began_at = now
            return
        is_last = done >= total
        is_due = is_last or now - self._written_at >= UPDATE_INTERVAL_SECONDS
        if self._quiet or self._finished or not is_due:
            return
        self._written_at = now
        self._finished = is_last
        eta = (now - self._began_at) * (total - done) / done
        ending = "\n" if is_last else ""
        write_stderr(f"\rl1stab: {stage} {done}/{total}, ETA {eta:.0f} s  {ending}")
