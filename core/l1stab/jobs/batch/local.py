"""Running jobs in worker processes on this machine. A crash in a codec then fails one file, and not the batch."""

import _thread
import multiprocessing
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import cast

from ...system.logs import is_verbose, verbose_log
from ...system.threads import core_count, thread_count
from .items import FAILED, BatchItem, Outcome

LEAST_JOBS_AT_ONCE = 4  # A job leaves cores idle while it solves or waits for its encoder, so several run at once.
CORES_PER_JOB = 4  # On a machine with many cores, one job runs for each so many of them.
SIGNAL_CHECK_SECONDS = 0.5  # On Windows, Ctrl-Break does not end a wait, so none lasts longer than this.
MOST_JOBS_ON_WINDOWS = 60  # Windows waits for at most 63 handles at a time, and Python uses some of them.


def run_locally(
    items: Sequence[BatchItem], at_once: int | None, threads: int | None, check: Callable[[], None] = lambda: None
) -> Generator[Outcome]:
    """The outcomes, in the order in which the jobs end. `threads` is the number of cores for all jobs together.

    `check` is called during the waits, and may raise to stop the jobs.
    """
    cores = threads or core_count()
    at_once = min(len(items), at_once or min(cores, max(LEAST_JOBS_AT_ONCE, cores // CORES_PER_JOB)))
    if sys.platform == "win32":
        at_once = min(at_once, MOST_JOBS_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")
    waiting = deque(items)
    busy: dict[Connection, BatchItem] = {}
    processes: list[BaseProcess] = []
    stop_pipes: dict[Connection, Connection] = {}

    def start_next_item(connection: Connection | None = None) -> None:
        """Send the next waiting item to this worker, or else to a new one."""
        if not waiting:
            return
        if connection is None:
            connection, worker_end = context.Pipe()
            worker_stop_pipe, stop_pipes[connection] = context.Pipe(duplex=False)
            threads_each = min(max(cores // at_once, 1), thread_count())
            processes.append(
                context.Process(target=_serve, args=(worker_end, worker_stop_pipe, threads_each, is_verbose()))
            )
            processes[-1].start()
            worker_end.close()
            worker_stop_pipe.close()
        busy[connection] = waiting.popleft()
        with suppress(OSError):  # If the worker has died, that is noticed when its result is read.
            connection.send(busy[connection])

    try:
        for _ in range(at_once):
            start_next_item()
        while busy:
            check()
            if not (ready := wait(busy, SIGNAL_CHECK_SECONDS)):
                continue
            connection = cast(Connection, ready[0])
            item = busy.pop(connection)
            try:
                outcome = connection.recv()
            except (EOFError, OSError):
                outcome = item.ended(FAILED, "Its process died. If memory ran out, lower --jobs.")
                start_next_item()
            else:
                start_next_item(connection)
            yield outcome
    finally:
        for connection, stop_pipe in stop_pipes.items():
            if connection in busy:
                with suppress(OSError):
                    stop_pipe.send(None)
            connection.close()
            stop_pipe.close()
        for process in processes:
            process.join()


def _serve(connection: Connection, stop_pipe: Connection, threads: int, verbose: bool) -> None:
    """The main loop of a worker process, which runs items until its connection closes."""
    for name in "SIGINT", "SIGBREAK":  # Only the parent handles these. It then asks each worker to stop, once.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _interrupt_once)
    with suppress(EOFError, OSError, KeyboardInterrupt), verbose_log() if verbose else nullcontext():
        threading.Thread(target=_await_stop, args=(stop_pipe,), daemon=True).start()
        while True:
            connection.send(connection.recv().run(threads))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _await_stop(stop_pipe: Connection) -> None:
    """Interrupt this worker when the parent asks it to stop.

    A pipe carries the request, since Windows can only kill another process. That would leave its scratch folder behind.
    """
    with suppress(EOFError, OSError):
        stop_pipe.recv()
        _thread.interrupt_main(signal.SIGTERM)


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)  # A second request must not break off the clean-up.
    raise KeyboardInterrupt
