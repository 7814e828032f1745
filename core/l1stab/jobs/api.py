"""The calls that work on files."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from ..analysis.subjects import Reader, track_subject
from ..hints import PathLike, Progress, silent
from ..media.read.source import Source
from ..media.write.output import check_output, open_sink
from ..path import solve
from ..records.direction import Direction, Subject
from ..records.motion import Motion
from ..records.plan import Plan
from ..records.settings import Clip, Encoding, Gyro, Settings
from ..system.threads import thread_count
from . import comparison, reading, rendering


@dataclass(frozen=True)
class Probe:
    """A source's video stream: upright size, nominal rate, first timestamp and the timestamps' unit, in seconds."""

    size: tuple[int, int]
    rate: Fraction
    start: Fraction
    tick: Fraction


def probe(source: Clip | PathLike) -> Probe:
    """What a host with its own decoder needs to match its frames to `Motion.times`."""
    opened = Source(source)
    return Probe(
        opened.video.upright_size,
        opened.video.rate,
        opened.decoder.begins - opened.decoder.zero,
        opened.video.time_base,
    )


def analyze(
    source: Clip | PathLike,
    *,
    ignore: Sequence[Any] = (),
    gyro: Gyro | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Motion:
    """Measure the camera's motion in a video. `Motion.times` count from the beginning of the file.

    `ignore` lists what not to use: boxes (x, y, width, height), polygons, mask arrays, and paths of mask images or
    of files of per-frame boxes. With `gyro`, the motion comes from a log, and only a few seconds are looked at.
    """
    if gyro:
        return reading.analyze_gyro(Source(source), gyro, ignore, thread_count(threads), progress)
    return reading.analyze_pictures(Source(source), ignore, thread_count(threads), progress)


def track(
    source: Clip | PathLike | Reader,
    motion: Motion,
    box: tuple[float, ...],
    frame: int = 0,
    *,
    progress: Progress = silent,
) -> Subject:
    """Follow the box (x, y, width, height) on one frame through its shot, both ways, for as long as it can be seen.

    A host that decodes its own frames gives, as `source`, a function from (start, stop) to those `Picture`s.
    """
    if callable(source):
        return track_subject(source, motion, box, frame, progress)
    opened = Source(source)
    return track(
        lambda a, b: reading.pictures_at(opened, motion.times[a:b], thread_count()),
        motion,
        box,
        frame,
        progress=progress,
    )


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
    opened, threads = Source(source), thread_count(threads)
    rendering.check_size(opened, plan.size)
    check_output(opened, output, overwrite)
    size = comparison.paired_size(plan) if compare else plan.output_size
    with open_sink(opened, output, size, encoding or Encoding(), threads) as sink:
        rendering.render_into(sink, opened, plan, threads, progress, motion.fingerprints if motion else None)


def stabilize(
    source: Clip | PathLike,
    output: PathLike,
    settings: Settings | None = None,
    encoding: Encoding | None = None,
    *,
    direction: Direction | None = None,
    overwrite: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Plan:
    """Analyse (unless `motion` is given), solve and render. What would stop the render is found before the analysis."""
    rehearse(source, output, encoding, overwrite, motion)
    plan = solve(motion or analyze(source, threads=threads, progress=progress), settings, direction, progress=progress)
    render(source, plan, output, encoding, overwrite=overwrite, motion=motion, threads=threads, progress=progress)
    return plan


def rehearse(
    source: Clip | PathLike, output: PathLike | None, encoding: Encoding | None, overwrite: bool, motion: Motion | None
) -> None:
    """Take the first frame through the whole render, and compare it with `motion`. Nothing is kept."""
    opened = Source(source)
    with closing(opened.frames(1)) as frames:
        first = next(frames)
    if motion:
        rendering.check_size(opened, motion.size)
        rendering.check_frame(opened, first, 0, motion.fingerprints)
    if output is not None:
        check_output(opened, output, overwrite)
        opened.clip = replace(opened.clip, end=max(opened.seconds(first), opened.clip.start or 0) + 0.5)
        with open_sink(opened, output, opened.video.upright_size, encoding or Encoding(), 1, rehearsal=True) as sink:
            rendering.write_blank(sink, first.pts)
