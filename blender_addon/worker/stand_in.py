"""Writing the Rendered output's files, which a strip can show in place of its footage with no other change.

A rendered movie has the footage's length and rate, and each picture keeps its position. So trims, retiming and reversal
mean the same as before. The movie has no frames outside the rendered range, and Blender shows a still picture there.
Rendered images keep their names, and those outside the range are hard links to the originals.
"""

import os
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

import l1stab

from .footage import ProgressCallback, TaskFootage
from .messages import Task

TICK_SECONDS = Fraction(1, 1000)  # This is the unit of Matroska's timestamps.
EARLY_FRAMES = 0.25  # Each frame is stamped this much early, so that rounding to a tick never makes it late.
NAME_DIGITS = 10  # A render's name holds this many digits of its digest.
# A render's name holds at most this much of the footage's name, to stay within any file system's limit.
MOST_STEM_CHARACTERS = 40


def render(
    task: Task,
    footage: TaskFootage,
    clip: l1stab.Clip,
    motion: l1stab.Motion,
    direction: l1stab.Direction,
    progress: ProgressCallback,
) -> tuple[Path, l1stab.Plan]:
    """The render's path and its plan. Nothing is rendered if a file with the same pictures exists.

    No file is ever replaced, since a saved project may use it.
    """
    settings = l1stab.Settings(**task.settings)
    direction_values = (
        np.asarray(direction.strengths).tolist(),
        np.asarray(direction.lock_ranges).tolist(),
        direction.in_use,
        (task.keep, task.follow, task.anchor),
        (task.keep_boxes, task.follow_boxes, task.anchor_boxes),
        (task.horizons, task.faces),
    )
    analysis = task.fps, task.deinterlaces, task.ignore, task.ignore_boxes, _file_states([*task.files, task.gyro])
    digest = l1stab.Cache.key(
        l1stab.__version__, analysis, clip.start, clip.end, task.length, settings, direction_values
    )
    name = f"{Path(task.files[0]).stem[:MOST_STEM_CHARACTERS]}-{digest[:NAME_DIGITS]}"
    target = Path(task.renders, f"{name}.mkv" if task.is_movie else name)
    if target.exists():
        return target, l1stab.solve(motion, settings, direction, progress=progress)

    scratch = Path(task.scratch, name)
    scratch.mkdir(parents=True)
    output = scratch / ("range.mkv" if task.is_movie else "%d" + Path(task.files[0]).suffix)
    plan = l1stab.stabilize(clip, output, settings, direction=direction, motion=motion, progress=progress)
    positions = np.searchsorted(footage.times(np.arange(task.length)), motion.times)
    if task.is_movie:
        finished = scratch / "whole.mkv"
        _retime_packets(output, finished, positions, task.length, footage.rate)
        output.unlink()
    else:
        finished = _renamed(scratch, [Path(task.files[position]).name for position in positions])
        _link_the_rest(finished, task.files)
    os.rename(finished, target)
    return target, plan


def _file_states(paths: list[str]) -> list[tuple[str, int, int]]:
    """The path, size and date of each of these files that exists."""
    found = {path: os.stat(path) for path in paths if os.path.exists(path)}
    return [(path, status.st_size, status.st_mtime_ns) for path, status in found.items()]


def _renamed(folder: Path, names: list[str]) -> Path:
    """A new folder with the numbered images of this one, under these names."""
    images = sorted(folder.iterdir(), key=lambda path: int(path.stem))
    named = folder / "named"
    named.mkdir()
    for image, name in zip(images, names, strict=True):
        image.replace(named / name)
    return named


def _link_the_rest(folder: Path, originals: tuple[str, ...]) -> None:
    """Hard-link the images that were not rendered, which takes no disk space.

    On a file system without hard links, the strip shows nothing on those frames.
    """
    for original in originals:
        # This is also raised for each image that has been rendered, since its name is taken.
        with suppress(OSError):
            os.link(original, folder / Path(original).name)


def _retime_packets(source: Path, target: Path, positions: np.ndarray, length: int, rate: Fraction) -> None:
    """Copy a movie's packets into a movie of `length` positions, with each picture stamped for its own position."""
    with av.open(f"file:{source}") as container:
        stamps = [packet.pts or 0 for packet in container.demux(video=0) if packet.size]
    ranks = np.argsort(np.argsort(stamps))  # This gives each stored packet its place in the order of display.

    # The first picture is a keyframe, so it can be repeated at each end of the movie that the range does not reach.
    before = [0] if positions[0] > 0 else []
    after = [length - 1] if positions[-1] < length - 1 else []
    shown_at = _ticks(np.array([*before, *positions, *after]).clip(max=length - 1), rate)
    durations = np.diff(shown_at, append=round(length / rate / TICK_SECONDS))
    order = [*range(len(before)), *(ranks + len(before)), *[len(shown_at) - 1] * len(after)]
    timings = iter(zip(shown_at[order], _rising(shown_at[order]), durations[order], strict=True))

    with av.open(f"file:{source}") as container, av.open(f"file:{target}", "w") as output:
        stream = output.add_stream_from_template(container.streams.video[0], opaque=True)
        stream.codec_context.framerate = rate

        def write(data: bytes, is_keyframe: bool) -> None:
            packet = av.Packet(data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, TICK_SECONDS, is_keyframe
            packet.pts, packet.dts, packet.duration = map(int, next(timings))
            output.mux_one(packet)

        packets = (packet for packet in container.demux(video=0) if packet.size)
        first = bytes(next(packets))
        for _ in range(len(before) + 1):
            write(first, True)
        for packet in packets:
            write(bytes(packet), packet.is_keyframe)
        if after:
            write(first, True)


def _ticks(positions: np.ndarray, rate: Fraction) -> np.ndarray:
    """Strictly rising timestamps from zero. If frames share a position, as at a variable rate, the last gets it."""
    ticks = _rising(np.round((positions - EARLY_FRAMES) / float(rate * TICK_SECONDS)).astype(int))
    return np.maximum(ticks, np.arange(len(ticks)))


def _rising(values: np.ndarray) -> np.ndarray:
    """The largest strictly rising integers that are nowhere above these."""
    steps = np.arange(len(values))
    return np.minimum.accumulate((values - steps)[::-1])[::-1] + steps
