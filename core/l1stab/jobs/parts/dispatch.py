"""Giving parts to the workers, and taking back their results, warnings and errors."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import av

from ...errors import L1StabError, collecting
from ...notices import Notice
from ..cache.store import Cache, code_key
from ..workers.tasks import Count, Lost, Scheduler

MOST_TRIES = 3  # A part that has cost so many workers is likely to be the cause.

log = logging.getLogger(__name__)


class WorkersLost(L1StabError):
    """The workers keep dying. The parts that they did finish are still good."""


@cache
def release_key() -> str:
    """A key of all the code that makes a part. Parts from different code might not fit together."""
    return Cache.key(code_key(everything=True), av.ffmpeg_version_info)


@dataclass(frozen=True)
class PartResult:
    value: Any
    notices: list[Notice]


@dataclass(frozen=True, kw_only=True)
class Part(ABC):
    """A task that analyses or renders some frames."""

    name: str  # Its result is kept under this name, which stands for all that the result depends on.
    frames: int  # The count that it is expected to reach.
    release: str = field(default_factory=release_key)

    @abstractmethod
    def make(self, threads: int, count: Count) -> Any: ...

    def run(self, threads: int, count: Count) -> PartResult | Exception:
        if self.release != release_key():
            return L1StabError("A worker has another release of l1stab or of PyAV. Install the same on all of them.")
        try:
            with collecting() as notices:
                return PartResult(self.make(threads, count), notices)
        except (L1StabError, MemoryError) as error:
            return error


def finished(
    parts: Sequence[Part], scheduler: Scheduler, report: Callable[[int, int], None]
) -> Iterator[tuple[Part, PartResult]]:
    """Each part with its result, as it ends. `report` is given the frames that are done, and their total."""
    done = dict.fromkeys((part.name for part in parts), 0)
    total = sum(part.frames for part in parts)
    waiting, reason = parts, ""

    def watch(index: int, count: int) -> None:
        done[waiting[index].name] = min(count, waiting[index].frames)
        report(sum(done.values()), total)

    report(0, total)
    for _ in range(MOST_TRIES):
        lost = []
        with closing(scheduler(waiting, watch)) as ended:
            for index, result in ended:
                if isinstance(result, Exception):
                    raise result
                if isinstance(result, Lost):
                    log.info("a part is lost, and will be tried again: %s", reason := result.reason)
                    lost.append(waiting[index])
                else:
                    yield waiting[index], result
                    watch(index, waiting[index].frames)
        if not (waiting := lost):
            return
    raise WorkersLost(
        f"A part failed {MOST_TRIES} times. {reason}. If memory ran out, lower --jobs. The same command goes on from "
        "the finished parts."
    )
