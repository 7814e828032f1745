"""The calls that work on files."""

from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction

from . import rendering
from .analysis import analyze_frames
from .hints import PathLike, Progress, silent
from .media.output import check_output, open_sink
from .media.source import Source
from .motion import Motion
from .path import solve
from .plan import Plan
from .settings import Clip, Encoding, Settings
from .threads import read_ahead, thread_count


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


def analyze(source: Clip | PathLike, *, threads: int | None = None, progress: Progress = silent) -> Motion:
    """Measure the camera's motion in a video. `Motion.times` count from the beginning of the file."""
    opened = Source(source)
    with read_ahead(opened.frames(thread_count(threads)), 2) as frames:
        return analyze_frames(
            (rendering.picture_of(opened, frame) for frame in frames),
            pixel_aspect=float(opened.video.upright_aspect or 1),
            count=opened.expected_frames,
            threads=threads,
            progress=progress,
        )


def render(
    source: Clip | PathLike,
    plan: Plan,
    output: PathLike,
    encoding: Encoding | None = None,
    *,
    overwrite: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> None:
    """Write the source with the plan applied, and all else in it unchanged. The output appears whole or not at all.

    The source must have the plan's size and length. Given `motion`, it must also be the very pictures analysed.
    """
    opened, threads = Source(source), thread_count(threads)
    rendering.check_size(opened, plan.size)
    check_output(opened, output, overwrite)
    with open_sink(opened, output, plan.output_size, encoding or Encoding(), threads) as sink:
        rendering.render_into(sink, opened, plan, threads, progress, motion.fingerprints if motion else None)


def stabilize(
    source: Clip | PathLike,
    output: PathLike,
    settings: Settings | None = None,
    encoding: Encoding | None = None,
    *,
    overwrite: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Plan:
    """Analyse (unless `motion` is given), solve and render. What would stop the render is found before the analysis."""
    rehearse(source, output, encoding, overwrite, motion)
    plan = solve(motion or analyze(source, threads=threads, progress=progress), settings, progress=progress)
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
        with open_sink(opened, output, opened.video.upright_size, encoding or Encoding(), 1) as sink:
            rendering.write_blank(sink, first.pts)
