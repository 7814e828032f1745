"""Jobs in worker processes on this machine, so that a crash in a codec costs one file and not the batch."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from ...system.threads import core_count, thread_count
from .jobs import FAILED, Job, Outcome


def run_locally(jobs: Sequence[Job], at_once: int | None, threads: int | None) -> Generator[Outcome]:
    """Outcomes, as the jobs end. `threads` is the cores for all of them together."""
    cores = threads or core_count()
    at_once = min(len(jobs), at_once or min(cores, max(4, cores // 4)))
    waiting, busy, context = deque(jobs), dict[Any, Job](), multiprocessing.get_context("spawn")
    processes: dict[Any, Any] = {}

    def hand_out(link: Any = None) -> None:
        if not waiting:
            return
        if link is None:
            link, far = context.Pipe()
            processes[link] = context.Process(target=_serve, args=(far, min(max(cores // at_once, 1), thread_count())))
            processes[link].start()
            far.close()
        busy[link] = waiting.popleft()
        with suppress(OSError):  # a worker that has died is noticed when it is listened to
            link.send(busy[link])

    try:
        for _ in range(at_once):
            hand_out()
        while busy:
            link: Any = wait(busy)[0]
            job = busy.pop(link)
            try:
                outcome = link.recv()
            except (EOFError, OSError):
                outcome, link = job.ended(FAILED, "Its process died. If memory ran out, lower --jobs."), None
            hand_out(link)
            yield outcome
    finally:
        for link, process in processes.items():
            if link in busy:
                process.terminate()
            link.close()
        for process in processes.values():
            process.join()


def _serve(link: Any, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes it on, once
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            link.send(link.recv().run(threads))
