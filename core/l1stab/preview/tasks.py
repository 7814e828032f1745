"""Work on a thread of its own, whose progress and failure the page shows."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import L1StabError, collecting, reason
from ..notices import Notice

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """Raised from a progress function, to end work whose result is no longer wanted."""


def explain(error: Exception) -> str:
    """An error in words for the page."""
    if isinstance(error, L1StabError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Close other programs, or start the preview with fewer --threads."
    log.error("the preview failed", exc_info=error)
    return f"{reason(error) or type(error).__name__}. Start the preview again with --verbose to see where."


class BackgroundWork:
    """Calls a function on a new thread. The function is given the task, and reports to its `progress`."""

    def __init__(self, work: Callable[["BackgroundWork"], None]) -> None:
        self.error: str | None = None
        self.warnings: list[Notice] = []
        self._step: tuple[str, int, int] | None = ("Starting", 0, 0)
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[work], name="l1stab-preview")

    def start(self) -> None:
        self._thread.start()

    def progress(self, stage: str, done: int, total: int) -> None:
        if self._cancelled.is_set():
            raise Abandoned
        self._step = stage, int(done), int(total)

    def cancel(self) -> None:
        self._cancelled.set()

    def wait(self) -> None:
        if self._thread.is_alive():
            self._thread.join()

    @property
    def is_running(self) -> bool:
        return self._step is not None

    def describe(self) -> dict[str, Any]:
        step = self._step
        return {"progress": step and dict(zip(("stage", "done", "total"), step, strict=True)), "error": self.error}

    def _run(self, work: Callable[["BackgroundWork"], None]) -> None:
        with self._recording_failure(), collecting() as self.warnings:
            work(self)
        self._step = None

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except Abandoned:
            pass
        except Exception as error:
            self.error = explain(error)
