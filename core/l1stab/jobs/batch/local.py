"""Jobs in worker processes on this machine, so that a crash in a codec costs one file and not the batch."""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import cast

from ...system.threads import core_count, thread_count
from .items import FAILED, Item, Outcome

# One file leaves cores idle while it solves or waits for its encoder, so several run at once.
LEAST_AT_ONCE, CORES_EACH = 4, 4
MOST_ON_WINDOWS = 60  # it waits for at most 63 handles at a time, and Python takes some


def run_locally(items: Sequence[Item], at_once: int | None, threads: int | None) -> Generator[Outcome]:
    """Outcomes, as the jobs end. `threads` is the cores for all of them together."""
    cores = threads or core_count()
    at_once = min(len(items), at_once or min(cores, max(LEAST_AT_ONCE, cores // CORES_EACH)))
    if sys.platform == "win32":
        at_once = min(at_once, MOST_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")
    waiting = deque(items)
    busy: dict[Connection, Item] = {}
    processes: dict[Connection, BaseProcess] = {}

    def hand_out(link: Connection | None = None) -> None:
        if not waiting:
            return
        if link is None:
            link, far = context.Pipe()
            threads_each = min(max(cores // at_once, 1), thread_count())
            processes[link] = context.Process(target=_serve, args=(far, threads_each))
            processes[link].start()
            far.close()
        busy[link] = waiting.popleft()
        with suppress(OSError):  # a worker that has died is noticed when it is listened to
            link.send(busy[link])

    try:
        for _ in range(at_once):
            hand_out()
        while busy:
            link = cast(Connection, wait(busy)[0])
            item = busy.pop(link)
            try:
                outcome = link.recv()
            except (EOFError, OSError):
                outcome = item.ended(FAILED, "Its process died. If memory ran out, lower --jobs.")
                hand_out()
            else:
                hand_out(link)
            yield outcome
    finally:
        for link, process in processes.items():
            if link in busy:
                process.terminate()
            link.close()
        for process in processes.values():
            process.join()


def _serve(link: Connection, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes it on, once
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            link.send(link.recv().run(threads))
