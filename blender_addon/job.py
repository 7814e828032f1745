"""Analysing and solving on a thread of its own, which never touches bpy."""

import threading
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

import l1stab

from . import cache
from .directing import Guidance
from .properties import ANIMATABLE, CORE
from .timing import Timing, search_times


@dataclass(frozen=True)
class Request:
    name: str
    files: tuple[str, ...]
    is_movie: bool
    fps: float
    adapts_rate: bool
    timing: Timing
    settings: dict[str, Any]
    guidance: Guidance
    aspect: float | None  # for the Transform output: how the strip's own scale shapes a pixel


@dataclass(frozen=True)
class Result:
    output_to_source: np.ndarray  # for each of the strip's timeline frames
    size: tuple[int, int]
    shake_before: float
    shake_after: float
    kept: float
    warnings: tuple[str, ...]


class _Cancelled(Exception):
    pass


class Job(threading.Thread):
    """Fills `outcomes` with a `Result`, or the reason that there is none, for each request."""

    def __init__(self, requests: list[Request], cache_folder: Path) -> None:
        super().__init__(name="l1stab", daemon=True)
        self.requests, self._folder = requests, cache_folder
        self.outcomes: list[Result | str] = []
        self.status, self.fraction, self.cancelled = "Starting", 0.0, False

    def run(self) -> None:
        for request in self.requests:
            try:
                self.outcomes.append(self._stabilize(request))
            except _Cancelled:
                return
            except Exception as error:  # nothing else would show the user what happened on this thread
                self.outcomes.append(str(error) if isinstance(error, l1stab.L1StabError) else repr(error))

    def _progress(self, stage: str, done: int, total: int) -> None:
        if self.cancelled:
            raise _Cancelled
        finished = len(self.outcomes)
        self.status = f"{stage} {self.requests[finished].name}: {done}/{total}"
        self.fraction = (finished + done / max(total, done, 1)) / len(self.requests)

    def _stabilize(self, request: Request) -> Result:
        settings = {item.name: request.settings[item.name] for item in CORE}
        for name in ANIMATABLE:
            if getattr(request.guidance, name):
                del settings[name]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", l1stab.L1StabWarning)
            motion, shown = self._motion(request)
            motion, shown = motion[shown.min() : shown.max() + 1], shown - shown.min()
            if request.aspect:
                motion = replace(motion, pixel_aspect=request.aspect)
                settings["model"] = "translation" if settings["model"] == "translation" else "similarity"
            plan = l1stab.solve(
                motion,
                l1stab.Settings(dewobble=False, **settings),
                _direction(request, motion, shown),
                progress=self._progress,
            )
        notes = {str(warning.message) for warning in caught if warning.category is l1stab.L1StabWarning}
        kept = float(plan.kept.mean())
        return Result(plan.output_to_source[shown], plan.size, plan.shake_before, plan.shake_after, kept, tuple(notes))

    def _motion(self, request: Request) -> tuple[l1stab.Motion, np.ndarray]:
        """Motion that covers the strip, and the frame of it that each timeline frame shows."""
        positions = request.timing.positions(request.timing.frames)
        source: Any = request.files[0] if request.is_movie else request.files
        whole = l1stab.Clip(source, fps=request.fps or 1, deinterlace=False)  # Blender shows frames, not fields
        stream = l1stab.probe(whole if request.is_movie else replace(whole, path=[source[positions.min()]]))
        rate = (
            stream.rate if abs(stream.rate - request.fps) < 1e-3 else Fraction(request.fps or 1).limit_denominator(1001)
        )
        times = search_times(positions, rate, stream.start, stream.tick)
        first, last = float(times.min()), float(times.max())
        # At a variable rate, the frame on screen at the strip's start may have begun long before.
        for margin in (0.1, 2.0, first) if request.is_movie else (float(1 / (2 * rate)),):
            clip = replace(whole, start=max(first - margin, 0.0), end=last + 0.002)
            try:
                motion = cache.analysis(self._folder, request.files, clip, self._progress)
            except l1stab.L1StabError:
                if not clip.start or not request.is_movie:
                    raise
                continue
            if motion.times[0] <= first or not clip.start:
                break
        return motion, np.maximum(np.searchsorted(motion.times, times, side="right") - 1, 0)


def _direction(request: Request, motion: l1stab.Motion, shown: np.ndarray) -> l1stab.Direction:
    """The strip's guidance, moved from its timeline frames to the source frames that they show."""
    frames, first_showing = np.unique(shown, return_index=True)

    def resampled(values: tuple[float, ...]) -> np.ndarray:
        return np.interp(np.arange(len(motion)), frames, np.array(values)[first_showing])

    guidance, subject, ranges = request.guidance, None, []
    if guidance.lock:
        edges = np.flatnonzero(np.diff(resampled(guidance.lock) > 0.5, prepend=False, append=False))
        ranges = list(zip(edges[::2], edges[1::2], strict=True))
    if guidance.outlines:
        marked = ((int(frame), outline) for frame, outline in zip(shown, guidance.outlines, strict=True) if outline)
        shapes = {
            frame: [(x * motion.size[0] - 0.5, (1 - y) * motion.size[1] - 0.5) for x, y in outline]
            for frame, outline in marked
        }
        subject = l1stab.Subject.from_shapes(shapes, motion)
    return l1stab.Direction(
        keep=[subject] if subject and request.settings["keep"] else [],
        follow=subject if request.settings["follow"] else None,
        strengths=resampled(guidance.strength).clip(0, 10) if guidance.strength else None,
        lock_ranges=ranges,
    )
