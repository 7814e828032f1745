"""Analysing overlapping parts, and joining their motions in the middle of each overlap."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain, pairwise

import numpy as np

from ...media.read.source import Source
from ...notices import Notice
from ...records.motion import Motion, with_lenses
from ...system.threads import read_ahead
from .. import reading
from ..cache.store import Cache
from ..guidance.ignoring import IgnoreMask
from ..workers.tasks import Count
from . import grid
from .dispatch import Part, PartResult, release_key


@dataclass(frozen=True, kw_only=True)
class AnalysisPart(Part):
    source: Source
    span: tuple[float, float]  # Its frames lie between these times, in seconds from the beginning of the file.
    ignored: IgnoreMask | None
    reads_tilt: bool

    def make(self, threads: int, count: Count) -> Motion | None:
        """It is None if there are no frames, as beyond the end of a truncated file."""
        decoded = reading.frames_between(self.source, *self.span, reading.decoding_threads(threads))
        with read_ahead(decoded, reading.DECODE_AHEAD_FRAMES) as frames:
            if (first := next(frames, None)) is None:
                return None
            pictures = (reading.picture_of(self.source, frame) for frame in chain([first], frames))
            how = threads, lambda stage, done, total: count(done), self.reads_tilt
            return reading.analyze(self.source, pictures, slice(0, self.frames), self.ignored, *how)

    def keep(self, result: PartResult, store: Cache) -> None:
        if result.value is not None:
            store.save(f"{self.name}.notices", json.dumps(list(map(asdict, result.notices))).encode())
            store.save(f"{self.name}.motion", result.value)

    def kept(self, store: Cache) -> PartResult | None:
        motion, notices = store.load(Motion, f"{self.name}.motion"), store.read(f"{self.name}.notices")
        return PartResult(motion, [Notice(**one) for one in json.loads(notices)]) if motion and notices else None


def parts_of(source: Source, content: str, ignored: IgnoreMask | None, reads_tilt: bool) -> list[AnalysisPart]:
    """The parts of a source whose packets have the key `content`."""
    overlap, frames = grid.overlap_seconds(source), grid.PART_FRAMES + 2 * grid.OVERLAP_FRAMES
    edges = [-math.inf, *grid.joins_in_time(source), math.inf]
    return [
        AnalysisPart(
            name=Cache.key(release_key(), content, span, ignored and ignored.parts, reads_tilt),
            frames=frames,
            source=source,
            span=span,
            ignored=ignored,
            reads_tilt=reads_tilt,
        )
        for span in ((start - overlap, end + overlap) for start, end in pairwise(edges))
    ]


def joined(motions: Sequence[Motion | None], source: Source) -> Motion | None:
    """The whole motion, or None if two parts did not see the same frames where they meet."""
    pieces: list[Motion] = []
    first = 0
    for (earlier, later), time in zip(pairwise([*motions, None]), [*grid.joins_in_time(source), math.inf], strict=True):
        if earlier is None:
            return None
        if earlier.times[-1] < time and not any(motions[len(pieces) + 1 :]):
            pieces.append(earlier[first:])
            break
        if later is None or not _agree(earlier, later, time, grid.overlap_seconds(source) / 2):
            return None
        # Both keep the first frame after the join, so that every step comes from exactly one of them.
        last, next_first = (int(np.searchsorted(motion.times, time)) for motion in (earlier, later))
        pieces.append(earlier[first : last + 1])
        first = next_first
    whole = Motion.joined(pieces)
    return with_lenses(replace(whole, lenses=np.zeros_like(whole.lenses)))


def _agree(earlier: Motion, later: Motion, time: float, reach: float) -> bool:
    """Whether both have the same frames around a time. Damage may be concealed differently in some of them."""
    ours, theirs = (np.abs(motion.times - time) < reach for motion in (earlier, later))
    if not np.array_equal(earlier.times[ours], later.times[theirs]) or not (earlier.times[ours] >= time).any():
        return False
    assert earlier.fingerprints is not None and later.fingerprints is not None
    return bool((earlier.fingerprints[ours, 0] == later.fingerprints[theirs, 0]).any())
