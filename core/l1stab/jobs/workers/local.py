"""Running tasks in processes on this machine. A crash in a codec then costs one task, and not all of them."""

import _thread
import multiprocessing
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import cast

from ...errors import stop_signal
from ...system.logs import is_verbose, verbose_log
from ...system.threads import core_count, thread_count
from .tasks import Ended, Lost, Task, Watch

LEAST_TASKS_AT_ONCE = 4  # A task leaves cores idle while it solves or waits for its encoder, so several run at once.
CORES_PER_TASK = 4  # On a machine with many cores, one task runs for each so many of them.
SIGNAL_CHECK_SECONDS = 0.5  # On Windows, Ctrl-Break does not end a wait, so none lasts longer than this.
COUNT_INTERVAL_SECONDS = 0.25  # A worker reports its progress no more often than a bar is drawn.
MOST_TASKS_ON_WINDOWS = 60  # Windows waits for at most 63 handles at a time, and Python uses some of them.


def run_locally(tasks: Sequence[Task], watch: Watch, at_once: int | None = None, threads: int | None = None) -> Ended:
    """Run the tasks. `threads` is the number of cores for all of them together.

    `watch` is called during the waits too, with the latest count of a task that is running.
    """
    cores = threads or core_count()
    at_once = min(len(tasks), at_once or min(cores, max(LEAST_TASKS_AT_ONCE, cores // CORES_PER_TASK)))
    if sys.platform == "win32":
        at_once = min(at_once, MOST_TASKS_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")
    waiting, counts = deque(range(len(tasks))), [0] * len(tasks)
    busy: dict[Connection, int] = {}
    processes: list[BaseProcess] = []
    stop_pipes: dict[Connection, Connection] = {}

    def new_worker() -> Connection:
        connection, worker_end = context.Pipe()
        worker_stop_pipe, stop_pipes[connection] = context.Pipe(duplex=False)
        processes.append(context.Process(target=_serve, args=(worker_end, worker_stop_pipe, is_verbose())))
        processes[-1].start()
        worker_end.close()
        worker_stop_pipe.close()
        return connection

    def start_next_task(connection: Connection) -> None:
        busy[connection] = index = waiting.popleft()
        # The last round may have fewer tasks than there are workers. They then share the idle workers' cores.
        sharing = min(at_once, len(tasks) - index // at_once * at_once)
        with suppress(OSError):  # If the worker has died, that is noticed when its result is read.
            connection.send((tasks[index], min(max(cores // sharing, 1), thread_count())))

    stop = int(signal.SIGINT)
    try:
        for connection in [new_worker() for _ in range(at_once)]:  # A large task is sent only once its worker is up.
            start_next_task(connection)
        while busy:
            ready = cast(list[Connection], wait(busy, SIGNAL_CHECK_SECONDS))
            connection = ready[0] if ready else next(iter(busy))
            index = busy[connection]
            try:
                has_ended, value = connection.recv() if ready else (False, counts[index])
            except (EOFError, OSError):
                has_ended, value = True, Lost("Its process died")
            if not has_ended:
                counts[index] = value
                watch(index, value)
                continue
            del busy[connection]
            if waiting:
                start_next_task(new_worker() if isinstance(value, Lost) else connection)
            yield index, value
    except KeyboardInterrupt as interrupt:
        stop = stop_signal(interrupt)
        raise
    finally:
        for connection, stop_pipe in stop_pipes.items():
            if connection in busy:
                with suppress(OSError):
                    stop_pipe.send(stop)
            connection.close()
            stop_pipe.close()
        for process in processes:
            process.join()


def _serve(connection: Connection, stop_pipe: Connection, verbose: bool) -> None:
    """The main loop of a worker process, which runs tasks until its connection closes."""
    stop, counted_at = int(signal.SIGTERM), 0.0

    def await_stop() -> None:
        """Interrupt this worker when the parent asks it to stop, or has been killed.

        A pipe carries the request, since Windows can only kill another process. That would leave scratch files behind.
        """
        nonlocal stop
        with suppress(EOFError, OSError):
            stop = stop_pipe.recv()
            _thread.interrupt_main(signal.SIGTERM)
        cast(BaseProcess, multiprocessing.parent_process()).join()
        _thread.interrupt_main(signal.SIGTERM)

    def interrupt_once(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)  # A second request must not break off the clean-up.
        raise KeyboardInterrupt(stop)

    def count(frames: int) -> None:
        nonlocal counted_at
        if time.monotonic() - counted_at > COUNT_INTERVAL_SECONDS:
            counted_at = time.monotonic()
            with suppress(OSError):  # The parent has gone, and `await_stop` deals with that.
                connection.send((False, frames))

    for name in "SIGINT", "SIGBREAK":  # Only the parent handles these. It then asks each worker to stop, once.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, interrupt_once)
    with suppress(EOFError, OSError, KeyboardInterrupt), verbose_log() if verbose else nullcontext():
        threading.Thread(target=await_stop, daemon=True).start()
        while True:
            task, threads = connection.recv()
            connection.send((True, task.run(threads, count)))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
