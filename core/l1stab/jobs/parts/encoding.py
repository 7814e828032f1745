"""Rendering and encoding parts, each into a file of packets."""

import math
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...media.write.coded import open_part
from ...media.write.sinks import VideoSpec
from ...records.plan import Plan, plan_of_frames
from ...types import Array
from .. import matching, reading, rendering
from ..cache.store import Cache
from ..workers.tasks import Count
from . import grid
from .dispatch import Part, release_key

EARLY_SECONDS = 0.002  # A part begins this long before its first frame, whose time a motion may hold rounded.
SUFFIX = ".coded"


@dataclass(frozen=True, kw_only=True)
class RenderPart(Part):
    spec: VideoSpec
    folder: Path
    # These three describe the frames that are read, which include the donors on either side.
    span: tuple[float, float]
    plan: Plan
    fingerprints: Array | None
    own: range  # Those of them that are rendered.

    @property
    def path(self) -> Path:
        return self.folder / f"{self.name}{SUFFIX}"

    def make(self, threads: int, count: Count) -> bool:
        """Whether a seek led to the frames that were analysed. Otherwise nothing is written."""
        source = self.spec.source
        check = matching.PictureCheck(source, self.fingerprints, is_own=False)
        frames = reading.frames_between(source, *self.span, reading.decoding_threads(threads))
        try:
            with closing(frames), open_part(self.spec, self.path, threads) as sink:
                how = threads, lambda stage, done, total: count(done), check
                rendering.render_into(sink, source, frames, self.plan, *how, only=self.own)
        except matching.Mismatch:
            return False
        return True


def parts_of(
    spec: VideoSpec, content: str, plan: Plan, times: Array, fingerprints: Array | None, folder: Path
) -> list[RenderPart]:
    """The parts of a source whose packets have the key `content`."""
    reach, parts = Plan.DONOR_REACH_FRAMES if plan.needs_donors else 0, []
    for own in grid.ranges_of_frames(len(plan)):
        # The choice of donors favours even numbers, so the frames must keep those.
        start, stop = max(own.start - reach, 0) // 2 * 2, min(own.stop + reach, len(plan))
        span, its_plan = (_edge(times, start), _edge(times, stop)), plan_of_frames(plan, np.arange(start, stop))
        options = spec.output.suffix.lower(), spec.size, spec.square_pixels, spec.encoding
        parts.append(
            RenderPart(
                name=Cache.key(release_key(), content, span, own, its_plan, options),
                frames=len(own),
                spec=spec,
                folder=folder,
                span=span,
                plan=its_plan,
                fingerprints=None if fingerprints is None else fingerprints[start:stop],
                own=range(own.start - start, own.stop - start),
            )
        )
    return parts


def _edge(times: Array, frame: int) -> float:
    """A time between a frame and the one before it. It is infinite at the clip's ends."""
    if not 0 < frame < len(times):
        return math.inf if frame else -math.inf
    return float(times[frame] - min(EARLY_SECONDS, (times[frame] - times[frame - 1]) / 2))
