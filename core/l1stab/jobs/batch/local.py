"""Jobs in worker processes on this machine, so that a crash in a codec costs one file and not the batch."""

import _thread
import multiprocessing
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import nullcontext, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import cast

from ...system.logs import is_verbose, verbose_log
from ...system.threads import core_count, thread_count
from .items import FAILED, Item, Outcome

# One file leaves cores idle while it solves or waits for its encoder, so several run at once.
LEAST_AT_ONCE, CORES_EACH = 4, 4
SIGNAL_CHECK_SECONDS = 0.5  # On Windows, Ctrl-Break does not end a wait, so none lasts longer than this.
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
    processes: list[BaseProcess] = []
    stop_lines: dict[Connection, Connection] = {}

    def hand_out(link: Connection | None = None) -> None:
        if not waiting:
            return
        if link is None:
            link, far = context.Pipe()
            far_stop_line, stop_lines[link] = context.Pipe(duplex=False)
            threads_each = min(max(cores // at_once, 1), thread_count())
            processes.append(context.Process(target=_serve, args=(far, far_stop_line, threads_each, is_verbose())))
            processes[-1].start()
            far.close()
            far_stop_line.close()
        busy[link] = waiting.popleft()
        with suppress(OSError):  # a worker that has died is noticed when it is listened to
            link.send(busy[link])

    try:
        for _ in range(at_once):
            hand_out()
        while busy:
            if not (ready := wait(busy, SIGNAL_CHECK_SECONDS)):
                continue
            link = cast(Connection, ready[0])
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
        for link, stop_line in stop_lines.items():
            if link in busy:
                with suppress(OSError):
                    stop_line.send(None)
            link.close()
            stop_line.close()
        for process in processes:
            process.join()


def _serve(link: Connection, stop_line: Connection, threads: int, verbose: bool) -> None:
    for name in "SIGINT", "SIGBREAK":  # The parent passes these on, once.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _interrupt_once)
    with suppress(EOFError, OSError, KeyboardInterrupt), verbose_log() if verbose else nullcontext():
        threading.Thread(target=_await_stop, args=(stop_line,), daemon=True).start()
        while True:
            link.send(link.recv().run(threads))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _await_stop(stop_line: Connection) -> None:
    """Windows can only kill another process, which would leave its scratch folder. So the parent asks it to stop."""
    with suppress(EOFError, OSError):
        stop_line.recv()
        _thread.interrupt_main(signal.SIGTERM)


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)  # A second request must not break off the clean-up.
    raise KeyboardInterrupt
