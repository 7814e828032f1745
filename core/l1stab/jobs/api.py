"""The calls that work on files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ..analysis.anchor import follow_anchor
from ..analysis.subjects import Boxes, Reader, track_subject
from ..errors import UsageError, check_type
from ..media.read.source import Source
from ..records.direction import Direction, Subject
from ..records.motion import Motion
from ..records.plan import Plan
from ..records.settings import Clip, Encoding, Gyro, Settings
from ..system.threads import thread_count
from ..types import PathLike, Progress, silent
from . import reading
from .guidance import anchoring
from .guidance.anchoring import Anchor
from .guidance.ignoring import Region
from .job import Job
from .running import Run


@dataclass(frozen=True)
class Probe:
    """A source's video stream: upright size, nominal rate, first timestamp and the timestamps' unit, in seconds."""

    size: tuple[int, int]
    rate: Fraction
    start: Fraction
    tick: Fraction
    is_interlaced: bool = False  # Whether its first frames are flagged so.


def probe(source: Clip | PathLike) -> Probe:
    """What a host with its own decoder needs to match its frames to `Motion.times`."""
    opened = Source(source)
    return Probe(
        opened.video.upright_size,
        opened.video.rate,
        opened.decoder.begins - opened.decoder.zero,
        opened.video.time_base,
        opened.is_flagged_interlaced,
    )


def analyze(
    source: Clip | PathLike,
    *,
    anchor: Anchor | None = None,
    ignore: Sequence[Region] = (),
    gyro: Gyro | PathLike | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Motion:
    """Measure the camera's motion in a video. `Motion.times` count from the beginning of the file.

    `ignore` lists what not to use: boxes (x, y, width, height), polygons, mask arrays, and paths of mask images or
    of files of per-frame boxes. With `gyro`, a `Gyro` or a log's path, the motion comes from that log, and only a few
    seconds are looked at. With `anchor`, it is the motion of that thing, as `anchored` describes.
    """
    return Run(Job(clip=_clip(source), anchor=anchor, ignore=ignore, gyro=_gyro(gyro)), threads, progress).analyze()


def anchored(
    source: Clip | PathLike | Reader, motion: Motion, anchor: Anchor, *, progress: Progress = silent
) -> Motion:
    """The motion of one thing in the picture, in place of the scene's `motion` wherever that thing can be seen.

    `anchor` is a box (x, y, width, height), a polygon or a mask array on frame 0; those by frame, as `{frame: box}`;
    a `Subject`; or the path of a mask image or of a file of boxes. `source` is as for `track`.
    """
    if callable(source):
        return follow_anchor(source, motion, anchoring.marks(anchor, motion), progress)
    return Run(Job(clip=_clip(source), motion=motion, anchor=anchor), progress=progress).analyze()


def track(
    source: Clip | PathLike | Reader,
    motion: Motion,
    box: tuple[float, ...] | Boxes,
    frame: int = 0,
    *,
    progress: Progress = silent,
) -> Subject:
    """Follow the box (x, y, width, height) on one frame through its shot, both ways, for as long as it can be seen.

    Boxes on several frames, as `{frame: box}`, each restart the track, and may lie in different shots.
    A host that decodes its own frames gives, as `source`, a function from (start, stop) to those `Picture`s.
    """
    boxes = box if isinstance(box, Mapping) else {frame: box}
    if callable(source):
        return track_subject(source, motion, boxes, progress)
    return reading.track_in_file(Source(source), motion, boxes, thread_count(), progress)


def render(
    source: Clip | PathLike,
    plan: Plan,
    output: PathLike,
    encoding: Encoding | None = None,
    *,
    overwrite: bool = False,
    compare: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> None:
    """Write the source with the plan applied, and all else in it unchanged. The output appears whole or not at all.

    The source must have the plan's size and length. Given `motion`, it must also be the very pictures analysed.
    `compare` puts the source beside the result.
    """
    check_type("plan", plan, Plan)
    job = Job(
        clip=_clip(source),
        motion=motion,
        output=output,
        encoding=encoding or Encoding(),
        compare=compare,
        overwrite=overwrite,
    )
    Run(job, threads, progress).render(plan)


def stabilize(
    source: Clip | PathLike,
    output: PathLike,
    settings: Settings | None = None,
    encoding: Encoding | None = None,
    *,
    direction: Direction | None = None,
    anchor: Anchor | None = None,
    ignore: Sequence[Region] = (),
    gyro: Gyro | PathLike | None = None,
    overwrite: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Plan:
    """Analyse (unless `motion` is given), solve and render. What would stop the render is found before the analysis.

    `anchor`, `ignore` and `gyro` are as for `analyze`.
    """
    job = Job(
        clip=_clip(source),
        anchor=anchor,
        ignore=ignore,
        gyro=_gyro(gyro),
        motion=motion,
        direction=direction,
        settings=settings or Settings(),
        output=output,
        encoding=encoding or Encoding(),
        overwrite=overwrite,
    )
    return Run(job, threads, progress).complete().plan


def _clip(source: Clip | PathLike) -> Clip:
    return source if isinstance(source, Clip) else Clip(source)


def _gyro(gyro: Gyro | PathLike | None) -> Gyro | None:
    if isinstance(gyro, str | os.PathLike):
        return Gyro(gyro)
    if gyro is not None and not isinstance(gyro, Gyro):
        raise UsageError(f"gyro is {gyro!r}; give a log's path, or Gyro() for the video's own GoPro track.")
    return gyro
