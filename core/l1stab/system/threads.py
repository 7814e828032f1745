"""Running stages at the same time, with results in a fixed order and in bounded memory."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import repeat, takewhile
from typing import TypeVar, cast

from threadpoolctl import threadpool_limits

from ..errors import collected

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 16  # More workers would hold more frames and gain nothing, since the sequential stages limit the speed.

# This lock prevents a deadlock. threadpoolctl holds the system loader's lock while it lists the loaded libraries, and
# waits there for the GIL. A thread that imports a compiled module holds the GIL, and waits for the loader's lock. So
# each of them takes this lock first.
loader_lock = threading.Lock()


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):  # A process may be confined to some of the machine's cores.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(wanted: int | None = None) -> int:
    """The number of threads wanted, or else one for each core that this process may use, up to `MAX_THREADS`."""
    return wanted or min(core_count(), MAX_THREADS)


@contextmanager
def workers(threads: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that drops its queued work when the block ends."""
    # A new thread inherits no context, and its warnings must go where the caller's do.
    pool = ThreadPoolExecutor(threads, "l1stab", initializer=collected.set, initargs=(collected.get(),))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def ordered_map(pool: ThreadPoolExecutor, function: Callable[[T], R], items: Iterable[T], ahead: int) -> Iterator[R]:
    """Do as `map` does, on a pool. At most `ahead` items are submitted beyond the one whose result is due."""
    pending: deque[Future[R]] = deque()
    for item in items:
        pending.append(pool.submit(function, item))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class _SerialLibraries:
    """A context manager within which BLAS and OpenCV start no threads of their own.

    Our threads already fill the cores, and BLAS rounds differently with each thread count. The setting applies to the
    whole process, so the first job to enter changes it and the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._restore = ExitStack()

    def __enter__(self) -> None:
        import cv2

        with self._lock:
            if not self._jobs:
                with loader_lock:
                    self._restore.enter_context(threadpool_limits(1, "blas"))
                self._restore.callback(cv2.setNumThreads, cv2.getNumThreads())
                cv2.setNumThreads(1)
            self._jobs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._restore.close()


serial_libraries = _SerialLibraries()


@contextmanager
def read_ahead(items: Generator[T], ahead: int) -> Iterator[Iterator[T]]:
    """Run a generator on a thread of its own, at most `ahead` items early, and close it when the block ends."""
    end = cast(T, object())  # StopIteration cannot pass through `ordered_map`, so this object marks the end.

    def take_next(_: None) -> T:
        return next(items, end)

    with closing(items), workers(1) as pool:
        results = ordered_map(pool, take_next, repeat(None), ahead)
        yield takewhile(lambda item: item is not end, results)
