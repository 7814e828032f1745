"""A clip as the analysis and the render both read it: progressive, planar frames within its start and end."""

import copy
import math
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import cast

import av
import av.filter

from ...errors import L1StabError, warn
from ...hints import Array, PathLike
from ...records.settings import Clip
from .. import pixels
from ..files import image_files
from ..video import Video, pts_of, side_data
from .decoders import FileDecoder, check_size
from .images import ImageDecoder

ROUNDING = 5e-4  # seconds by which a frame may precede a start or an end and still count as at it
MAX_FRAME_RATE = 45  # per second; an interlaced stream that states more is stating its field rate


class Source:
    """Opening one decodes a few frames, so whatever is wrong with the file shows at once."""

    def __init__(self, clip: Clip | PathLike) -> None:
        self.clip = clip = clip if isinstance(clip, Clip) else Clip(clip)
        images = image_files(clip.path)
        self.decoder = ImageDecoder(images, clip.fps) if images else FileDecoder(Path(cast(PathLike, clip.path)))
        self.name = self.decoder.name
        with closing(self._decoded(1)) as frames:
            first = list(islice(self._within(frames), 2))
        if not first or self.decoder.video is None:
            if clip.start:
                raise L1StabError(f"{self.name} has no frames from {clip.start:g} s. Give an earlier start.")
            raise L1StabError(f"No frame of {self.name} can be decoded. Check that it plays.")
        check_size(first[0].width, first[0].height, self.name)

        self.side_data = set(side_data(first[0]))
        self.interlaced = clip.deinterlace and any(frame.interlaced_frame for frame in first)
        self.stored_format = pixels.describe(first[0].format.name)
        size = (first[0].width, first[0].height)
        video = replace(self.decoder.video, size=size, format=self.stored_format.planar())
        self.video = _at_field_rate(video) if self.interlaced else video
        self.first_time = pts_of(first[0]) * self.decoder.time_base

    def until(self, end: float) -> "Source":
        """The same source with its clip ending at `end` seconds. The file is not opened again."""
        shorter = copy.copy(self)
        shorter.clip = replace(self.clip, end=end)
        return shorter

    @property
    def expected_frames(self) -> int:
        """An estimate from the header, for showing progress."""
        end = min(self.clip.end or self.decoder.duration, self.decoder.duration)
        start = float(self.first_time - self.decoder.zero)
        return max(round((end - start) * self.video.rate), 0)

    @property
    def origin(self) -> Fraction:
        """The source time that becomes zero in the output."""
        if self.clip.start:
            return self.first_time
        return self.decoder.zero if self.decoder.is_broadcast else Fraction(0)

    def seconds(self, frame: av.VideoFrame) -> float:
        """A frame's time from the beginning of the file."""
        return float(pts_of(frame) * self.video.time_base - self.decoder.zero)

    def luma(self, frame: av.VideoFrame) -> Array:
        """Upright. For RGB it is the green plane."""
        return self.video.orientation.upright(pixels.planes(frame)[0])

    def frames(self, threads: int) -> Generator[av.VideoFrame]:
        with closing(self._decoded(threads)) as decoded:
            for frame in self._progressive(self._within(decoded), threads):
                yield pixels.convert(frame, self.video.format.name)

    def frame_times(self, threads: int) -> list[float]:
        """`seconds` for every frame, from the container alone where that is safe."""
        listed = None
        if isinstance(self.decoder, FileDecoder) and not self.interlaced:
            listed = self.decoder.listed_times()
        if listed is None:
            return [self.seconds(frame) for frame in self.frames(threads)]
        times = (pts * self.video.time_base - self.decoder.zero for pts in listed)
        first = self.first_time - self.decoder.zero
        end = (self.clip.end or math.inf) - ROUNDING
        return [float(time) for time in times if first <= time < end]

    def _decoded(self, threads: int) -> Generator[av.VideoFrame]:
        return self.decoder.frames(self.clip.start or 0.0, threads)

    def _within(self, frames: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
        size = None
        for frame in frames:
            time = float(pts_of(frame) * self.decoder.time_base - self.decoder.zero) + ROUNDING
            if self.clip.end is not None and time >= self.clip.end:
                return
            if self.clip.start and time < self.clip.start:
                continue
            size = size or (frame.width, frame.height)
            if size != (frame.width, frame.height):
                raise L1StabError(
                    f"{self.name} changes size from {size[0]}x{size[1]} to {frame.width}x{frame.height} at "
                    f"{time - ROUNDING:.3f} s. Stabilize each part with --start and --end, or scale it to one size."
                )
            yield frame

    def _progressive(self, frames: Iterator[av.VideoFrame], threads: int) -> Iterator[av.VideoFrame]:
        """Warping woven fields would mix two moments. A clip that turns interlaced only later keeps its rate."""
        for frame in frames:
            if self.interlaced or (self.clip.deinterlace and frame.interlaced_frame):
                rate = f" to {float(self.video.rate):.4g} frames a second" if self.interlaced else ""
                warn(f"{self.name} is interlaced, so it is deinterlaced{rate} (--no-deinterlace stops this).")
                yield from self._deinterlace(chain([frame], frames), threads)
                return
            yield frame

    def _deinterlace(self, frames: Iterator[av.VideoFrame], threads: int) -> Iterator[av.VideoFrame]:
        graph = self._deinterlacer(threads)
        duration = max(round(1 / (self.video.rate * self.video.time_base)), 1)
        last = None
        for frame in chain(frames, [None]):  # None flushes the filter
            graph.push(None if frame is None else pixels.convert(frame, self.video.format.name))
            with suppress(av.BlockingIOError, av.EOFError):
                while True:
                    field = cast(av.VideoFrame, graph.pull())
                    pts = pts_of(field) if self.interlaced else pts_of(field) // 2  # the filter halves the time base
                    field.pts = last = pts if last is None else max(pts, last + 1)
                    field.time_base = self.video.time_base
                    field.duration = duration
                    yield field

    def _deinterlacer(self, threads: int) -> av.filter.Graph:
        graph = av.filter.Graph()
        graph.threads = threads
        width, height = self.video.size
        entry = graph.add_buffer(
            width=width, height=height, format=self.video.format.name, time_base=self.decoder.time_base
        )
        bwdif = graph.add("bwdif", mode="send_field" if self.interlaced else "send_frame", deint="interlaced")
        graph.link_nodes(entry, bwdif, graph.add("buffersink")).configure()
        return graph


def _at_field_rate(video: Video) -> Video:
    """The video once each field has become a frame."""
    rate = video.rate if video.rate > MAX_FRAME_RATE else 2 * video.rate
    return replace(video, time_base=video.time_base / 2, rate=rate)
