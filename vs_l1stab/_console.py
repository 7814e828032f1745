"""Progress and warnings on stderr. Under vspipe, stdout is the video."""

import logging
import os
import sys
import time
import warnings

import l1stab

UPDATE_INTERVAL_SECONDS = 0.5  # Progress is updated at most this often, because a log keeps every update.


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
    warnings.warn(message, l1stab.L1StabWarning, stacklevel=2, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


class ProgressLine:
    """A progress callback for one stage, which keeps rewriting one line of stderr."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._began_at = time.monotonic()
        self._written_at = 0.0
        self._finished = False

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        is_last = done >= total
        is_due = is_last or now - self._written_at >= UPDATE_INTERVAL_SECONDS
        if self._quiet or self._finished or not is_due:
            return
        self._written_at = now
        self._finished = is_last
        eta = (now - self._began_at) * (total - done) / done
        ending = "\n" if is_last else ""
        write_stderr(f"\rl1stab: {stage} {done}/{total}, ETA {eta:.0f} s  {ending}")
