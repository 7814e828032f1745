"""Progress and warnings on stderr. Under vspipe, stdout is the video."""

import os
import sys
import time
import warnings

import l1stab

INTERVAL = 0.5  # seconds between updates, which a log keeps all of


def say(text: str) -> None:
    if sys.stderr:  # a previewer without a console has none
        sys.stderr.write(text)
        sys.stderr.flush()


def warn(message: str) -> None:
    """Warn at the script's own line. VapourSynth passes it to its host's log."""
    warnings.warn(message, l1stab.L1StabWarning, stacklevel=2, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


class ProgressLine:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._began_at = time.monotonic()
        self._said_at = 0.0
        self._finished = False

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        is_last = done >= total
        is_due = is_last or now - self._said_at >= INTERVAL
        if self._quiet or self._finished or not is_due:
            return
        self._said_at = now
        self._finished = is_last
        eta = (now - self._began_at) * (total - done) / done
        ending = "\n" if is_last else ""
        say(f"\rl1stab: {stage} {done}/{total}, ETA {eta:.0f} s  {ending}")
