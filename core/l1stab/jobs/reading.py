"""Reading a file's pictures for the analysis: all of them, a range of them, or only enough to calibrate a gyro."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from ..analysis import Picture, gyro
from ..analysis.frames.pictures import WORK_SIDE_PX
from ..analysis.pipeline import measure_motion
from ..analysis.subjects import Reader
from ..media.read.gpmf import read_gpmf
from ..media.read.source import Source
from ..records.motion import SAMPLES, GyroLog, Motion
from ..records.settings import Gyro
from ..sidefiles.gyro_logs import read_gyro_log
from ..system.atomic import is_same
from ..system.threads import MAX_THREADS, core_count, read_ahead
from ..types import Array, Progress
from .guidance.ignoring import IgnoreMask

DECODE_AHEAD_FRAMES = 4  # With this many waiting, the decoder seldom has to stop while the calling thread is busy.
READ_AHEAD_PICTURES = 8  # A tracker works hard on one frame in a few, and meanwhile so many are read for it.
# A decoder's threads often wait for the frame before, so it needs more threads than cores to keep them all busy.
EXTRA_DECODER_THREADS = 2
MARGIN_SECONDS = 0.5  # This much is also read on each side of a range, since a deinterlacer needs neighbours.
TIME_TOLERANCE_SECONDS = 1e-6  # Two readings of one frame's time may differ by this much.


def decoding_threads(threads: int) -> int:
    has_every_core = threads > 1 and threads >= core_count()
    return max(threads, min(threads + EXTRA_DECODER_THREADS, MAX_THREADS)) if has_every_core else threads


def picture_of(source: Source, frame: av.VideoFrame) -> Picture:
    return Picture(source.luma(frame), source.seconds(frame), source.video.format.white)


def colour_of(source: Source, frame: av.VideoFrame, scaler: VideoReformatter) -> Array:
    """The frame as upright RGB, no larger than the analysis needs. A new `scaler` for each would double the time."""
    scale = min(WORK_SIDE_PX / max(frame.width, frame.height), 1)
    width, height = (max(round(side * scale), 1) for side in (frame.width, frame.height))
    small = scaler.reformat(frame, width, height, "rgb24", interpolation="AREA", threads=1)
    return source.video.orientation.upright(small.to_ndarray())


def frames_between(source: Source, start: float, end: float, threads: int) -> Generator[av.VideoFrame]:
    """The clip's frames from one time until another, exactly as a reading of all of it gives them."""
    first = max(start - MARGIN_SECONDS, source.clip.start or 0)
    last = min(end + MARGIN_SECONDS, source.clip.end or math.inf)
    with closing(source.part(first, last if last < math.inf else None).frames(threads)) as frames:
        for frame in frames:
            if source.seconds(frame) >= end:
                return
            if source.seconds(frame) >= start:
                yield frame


def frames_at(source: Source, times: Array, threads: int) -> Generator[av.VideoFrame]:
    """The consecutive frames that have these times."""
    return frames_between(source, times[0] - TIME_TOLERANCE_SECONDS, times[-1] + TIME_TOLERANCE_SECONDS, threads)


def pictures_at(source: Source, times: Array, threads: int, in_colour: bool = False) -> Generator[Picture]:
    """The pictures of those frames."""
    scaler = VideoReformatter()
    with closing(frames_at(source, times, threads)) as frames:
        for frame in frames:
            yield replace(picture_of(source, frame), colour=colour_of(source, frame, scaler) if in_colour else None)


def reader(source: Source, motion: Motion, threads: int, in_colour: bool = False) -> Reader:
    """A function that reads any range of the motion's frames again."""

    def read(start: int, stop: int) -> Iterator[Picture]:
        wanted = pictures_at(source, motion.times[start:stop], decoding_threads(threads), in_colour)
        with read_ahead(wanted, READ_AHEAD_PICTURES) as pictures:
            yield from pictures

    return read


def analyze_pictures(
    source: Source, ignored: IgnoreMask | None, threads: int, progress: Progress, reads_tilt: bool
) -> Motion:
    with read_ahead(source.frames(decoding_threads(threads)), DECODE_AHEAD_FRAMES) as frames:
        pictures = (picture_of(source, frame) for frame in frames)
        return analyze(source, pictures, slice(0, source.expected_frames), ignored, threads, progress, reads_tilt)


def analyze(
    source: Source,
    pictures: Iterator[Picture],
    frames: slice,
    ignored: IgnoreMask | None,
    threads: int,
    progress: Progress,
    reads_tilt: bool = False,
) -> Motion:
    if ignored:
        pictures = (replace(p, ignore=ignored.at(index, p.time)) for index, p in enumerate(pictures, frames.start))
    aspect = float(source.video.upright_aspect or 1)
    return measure_motion(pictures, aspect, frames.stop - frames.start, threads, progress, reads_tilt)


def gyro_log(source: Source, given: Gyro) -> GyroLog:
    path = Path(given.path or source.name)
    if source.chapters and is_same(path, source.name):
        return read_gpmf(path, source.open)
    embedded = given.path is None or path.suffix.lower() in (".mp4", ".mov", ".lrv")
    return read_gpmf(path) if embedded else read_gyro_log(path)


def analyze_gyro(
    source: Source, log: GyroLog, given: Gyro, ignored: IgnoreMask | None, threads: int, progress: Progress
) -> Motion:
    """The motion from a gyro log, which is calibrated on a few seconds of the pictures."""
    times = np.array(source.frame_times(threads))
    frames = gyro.shakiest_frames(log, given, times)
    excerpt = analyze(source, pictures_at(source, times[frames], threads), frames, ignored, threads, progress)
    calibration = gyro.calibrate(log, given, excerpt)
    to_previous, confidence = gyro.gyro_steps(log, calibration, times, excerpt)
    fingerprints = np.zeros((len(times), 2), np.uint32)
    samples = np.full((len(times), SAMPLES, 3, 2), -1, np.float16)
    background = np.zeros((len(times), SAMPLES), bool)
    assert excerpt.fingerprints is not None and excerpt.samples is not None and excerpt.background is not None
    seen = np.searchsorted(times, excerpt.times - TIME_TOLERANCE_SECONDS).clip(max=len(times) - 1)
    fingerprints[seen], samples[seen], background[seen] = excerpt.fingerprints, excerpt.samples, excerpt.background
    return Motion(
        to_previous=to_previous,
        size=excerpt.size,
        times=times,
        pixel_aspect=excerpt.pixel_aspect,
        confidence=confidence,
        areas=excerpt.areas[:1],
        fingerprints=fingerprints,
        samples=samples,
        background=background,
        calibration=str(calibration),
        lenses=excerpt.lenses[:1],
    )
