"""Progress on stderr. Under vspipe, stdout is the video."""

import sys
import time


def say(text: str) -> None:
    if sys.stderr:  # a previewer without a console has none
        sys.stderr.write(text)
        sys.stderr.flush()


class ProgressLine:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._began, self._said, self._finished = quiet, time.monotonic(), 0.0, False

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if self._quiet or self._finished or (done < total and now - self._said < 0.5):
            return
        self._said, self._finished = now, done >= total
        eta = (now - self._began) * (total - done) / done
        say(f"\rl1stab: {stage} {done}/{total}, ETA {eta:.0f} s  " + "\n" * self._finished)
