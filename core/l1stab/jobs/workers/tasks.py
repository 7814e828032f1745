"""What a worker is given, and what comes back."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

Count = Callable[[int], None]  # A task calls this with the number of frames that it has done.
Watch = Callable[[int, int], None]  # This is called with a task's index and its count, and may raise to stop all tasks.


class Task(Protocol):
    """Work that can be pickled. It reports its failures in its result, so only an interrupt raises."""

    def run(self, threads: int, count: Count) -> Any: ...


@dataclass(frozen=True)
class Lost:
    """What comes back in place of a result if the task's worker died."""

    reason: str


Ended = Generator[tuple[int, Any]]  # Each task's index and its result, in the order in which the tasks end.
Scheduler = Callable[[Sequence[Task], Watch], Ended]


def run_here(tasks: Sequence[Task], watch: Watch, threads: int) -> Ended:
    """Run the tasks one after another in this process. Starting others would run a Python caller's script again."""
    for index, task in enumerate(tasks):
        yield index, task.run(threads, partial(watch, index))


def unwatched(index: int, count: int) -> None:
    """A `Watch` that does nothing."""
