"""Running stages at the same time, with results in a fixed order and in bounded memory."""

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from itertools import islice, repeat, takewhile
from queue import SimpleQueue
from typing import Any, Generic, Self, TypeVar, cast

from threadpoolctl import ThreadpoolController

from ..errors import collected
from ..notices import Notice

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


class Call(Generic[R]):
    """A call that one thread makes, and whose result another takes."""

    def __init__(self, function: Callable[..., R], arguments: tuple[object, ...]) -> None:
        self._function, self._arguments = function, arguments
        self._outcome: SimpleQueue[tuple[R | None, BaseException | None]] = SimpleQueue()

    def run(self) -> None:
        arguments, self._arguments = self._arguments, ()  # A result that waits must not keep its frame in memory.
        try:
            self._outcome.put((self._function(*arguments), None))
        except BaseException as error:
            self._outcome.put((None, error))

    @property
    def has_ended(self) -> bool:
        """Whether `result` would return at once."""
        return not self._outcome.empty()

    def result(self) -> R:
        """Wait for the call to end, and give its value or raise its error. This may be asked only once."""
        value, error = self._outcome.get()
        if error is not None:
            raise error
        return cast(R, value)


class Workers:
    """A pool of threads for one `with` block. When the block ends, it drops its queued calls and waits for the rest.

    `ThreadPoolExecutor` is not used, because its futures hold the GIL for a tenth of a millisecond each.
    """

    def __init__(self, count: int) -> None:
        self._calls: SimpleQueue[Call[Any] | None] = SimpleQueue()
        self._count, self._is_closed = count, False
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._is_closed = True
        for _ in range(self._count):
            self._calls.put(None)
        # A generator that was left suspended may end its block only as Python exits, when no other thread can run.
        if not sys.is_finalizing():
            for thread in self._threads:
                thread.join()

    def submit(self, function: Callable[..., R], *arguments: object) -> Call[R]:
        assert not self._is_closed
        if len(self._threads) < self._count:
            # A new thread inherits no context, and its warnings must go where the caller's do.
            thread = threading.Thread(target=self._work, args=(collected.get(),), name="l1stab", daemon=True)
            thread.start()
            self._threads.append(thread)
        call = Call(function, arguments)
        self._calls.put(call)
        return call

    def _work(self, notices: list[Notice] | None) -> None:
        collected.set(notices)
        while (call := self._calls.get()) and not self._is_closed:
            call.run()
            del call  # An idle thread must not keep a result in memory.


def ordered_map(pool: Workers, function: Callable[[T], R], items: Iterable[T], ahead: int) -> Iterator[R]:
    """Do as `map` does, on a pool. At most `ahead` items are submitted beyond the one whose result is due."""
    pending: deque[Call[R]] = deque()
    for item in items:
        pending.append(pool.submit(function, item))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """The loaded libraries. Listing them takes milliseconds, so it is done again only once more modules are loaded."""
    return ThreadpoolController()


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
                    self._restore.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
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

    with closing(items), Workers(1) as pool:
        results = ordered_map(pool, take_next, repeat(None), ahead)
        yield takewhile(lambda item: item is not end, results)


@contextmanager
def head_start(items: Generator[T], count: int) -> Iterator[Generator[T]]:
    """Take a generator's first items at once, on another thread. The block gets all its items, and then closes it."""

    def resumed(first: Call[deque[T]]) -> Generator[T]:
        taken = first.result()
        while taken:
            yield taken.popleft()
        yield from items

    with closing(items), Workers(1) as pool:
        yield resumed(pool.submit(deque, islice(items, count)))


def release_freed() -> None:
    """Return freed memory to the system.

    glibc keeps what was freed in the middle of its heap, so the next stage's memory would otherwise add to it.
    """
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim:
        trim(0)
