"""A job's stages for a clip that is divided, each going on from what a killed run has left."""

import logging
import shutil
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import cast

from ...errors import L1StabError, stop_signal, warn
from ...media.read.source import Source
from ...media.write import coded
from ...media.write.encoding.encoder import Encoder
from ...media.write.sinks import FileSink, Sink, VideoSpec
from ...notices import Notice
from ...records.motion import Motion
from ...records.plan import Plan
from ...system import atomic
from ...types import Array, PathLike, Progress
from ..cache.store import Cache
from ..guidance.ignoring import IgnoreMask
from ..workers.tasks import Scheduler
from . import analysing, encoding
from .dispatch import WorkersLost, finished

GIGABYTE = 10**9

log = logging.getLogger(__name__)


@contextmanager
def kept_parts(target: PathLike | None) -> Iterator[Cache | None]:
    """A hidden folder beside the target, which outlasts a kill, a signal other than Ctrl-C, or dying workers."""
    if target is None:
        yield None
        return

    def is_to_go_on(error: BaseException) -> bool:
        if isinstance(error, KeyboardInterrupt) and stop_signal(error) != signal.SIGINT:
            error.add_note("The same command goes on from the finished parts.")
            return True
        return isinstance(error, WorkersLost)

    with atomic.lasting_folder(target, is_to_go_on) as folder:
        yield Cache(folder, most_bytes=sys.maxsize)


class DividedRun:
    """`content` is a key of the source's packets. With no `store`, only the analysis is divided."""

    def __init__(
        self, source: Source, content: str, store: Cache | None, scheduler: Scheduler, progress: Progress
    ) -> None:
        self._source, self._content, self._store = source, content, store
        self._scheduler, self._progress = scheduler, progress
        self.renders = False  # Whether the render is divided too. `prepare_render` decides that.

    def prepare_render(self, spec: VideoSpec, encoder: Encoder) -> None:
        """Divide the render if this encoder's parts can be joined, and if there is room for them beside the output."""
        if self._store is None or not coded.can_be_joined(spec, encoder):
            return
        folder, likely = self._store.path(), coded.likely_bytes(encoder, self._source.expected_frames)
        room = shutil.disk_usage(folder).free + sum(path.stat().st_size for path in folder.glob(f"*{encoding.SUFFIX}"))
        self.renders = room > 2 * likely
        free = f"{room / GIGABYTE:.2g} GB is free beside {spec.output}"
        # The estimate can be far too high for a still picture, but then the source is small too.
        if 2 * room < min(likely, sum(path.stat().st_size for path in self._source.decoder.files) * self._share_used):
            raise L1StabError(
                f"Only {free}, which may take {likely / GIGABYTE:.2g} GB. Free some space, or name another output."
            )
        if not self.renders:
            warn(
                f"Parts need about {2 * likely / GIGABYTE:.2g} GB, and {free}. So it is rendered in one piece, and "
                "cannot go on after a kill."
            )

    @property
    def _share_used(self) -> float:
        return float(self._source.expected_frames / self._source.video.rate) / self._source.decoder.duration

    def analysis(self, ignored: IgnoreMask | None, reads_tilt: bool) -> Motion | None:
        """The clip's motion, or None if it turns out that the source cannot be divided."""
        parts, store = analysing.parts_of(self._source, self._content, ignored, reads_tilt), self._store
        results = {part.name: kept for part in parts if store and (kept := part.kept(store))}
        self._tell_of_resuming("analysed", len(results), len(parts))
        waiting = {part.name: part for part in parts if part.name not in results}
        for part, result in finished(list(waiting.values()), self._scheduler, partial(self._progress, "Analysing")):
            results[part.name] = result
            if store and self._source.is_unchanged:
                waiting[part.name].keep(result, store)
        for notice in (notice for part in parts for notice in results[part.name].notices):
            warn(notice)
        motion = analysing.joined([results[part.name].value for part in parts], self._source)
        if motion is None:
            log.info("the parts do not agree where they overlap, so the clip is taken in one piece")
            self.renders = False
        return motion

    def plan(self, inputs: object, solve: Callable[[], Plan]) -> Plan:
        return self._store.remembered(Plan, inputs, solve) if self._store and self.renders else solve()

    def render(self, sink: Sink, spec: VideoSpec, plan: Plan, times: Array, fingerprints: Array | None) -> bool:
        """Render the parts, and give their packets to the sink. It is False if the clip must be rendered whole."""
        if not (self._store and self.renders):
            return False
        folder = Path(self._store.path()).absolute()
        parts = encoding.parts_of(spec, self._content, plan, times, fingerprints, folder)
        for path in set(folder.glob(f"*{encoding.SUFFIX}")) - {part.path for part in parts}:
            path.unlink()
        waiting = [part for part in parts if not coded.is_whole(part.path)]
        self._tell_of_resuming("rendered", len(parts) - len(waiting), len(parts))
        for _, result in finished(waiting, self._scheduler, partial(self._progress, "Rendering")):
            if not result.value:
                log.info("a seek led to other frames, so the clip is rendered in one piece")
                return False
            for notice in result.notices:
                warn(notice)
        if not all(part.path.exists() for part in parts):
            raise L1StabError(f"The workers' parts are not in {folder}. Give them all the same folders.")
        for done, packet in enumerate(coded.joined_packets([part.path for part in parts], spec, sink.encoder), 1):
            cast(FileSink, sink).mux(packet)
            self._progress("Joining", done, len(plan))
        return True

    def _tell_of_resuming(self, stage: str, count: int, total: int) -> None:
        if count:
            warn(Notice("resumed", details={"stage": stage, "count": count, "total": total}))
