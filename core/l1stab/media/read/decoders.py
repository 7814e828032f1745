"""Raw frames from a video file or from a series of images."""

from collections.abc import Generator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from ...errors import L1StabError, warn
from ..files import open_input
from ..video import Video, describe_video, fraction

MIN_SIDE, MAX_SIDE = 8, 16384
PRE_ROLL = 3.0  # seconds decoded before a start time, for open GOPs and formats that seek loosely


def main_stream(container: Any, name: object) -> Any:
    """The stream to stabilize: the default one, or else the largest. Cover art does not count."""
    streams = [s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic]
    if not streams:
        raise L1StabError(f"{name} has no video stream. Give a video file.")
    streams = [stream for stream in streams if stream.codec_context is not None]
    if not streams:
        raise L1StabError(f"There is no decoder for the video in {name}. Convert it to another codec first.")
    stream = max(streams, key=lambda s: (s.disposition & av.stream.Disposition.default, s.codec_context.width))
    check_size(stream.codec_context.width, stream.codec_context.height, name)
    return stream


def check_size(width: int, height: int, name: object) -> None:
    if width and (min(width, height) < MIN_SIDE or max(width, height) > MAX_SIDE):
        raise L1StabError(
            f"{name} is {width}x{height}, and sides must be {MIN_SIDE} to {MAX_SIDE} pixels. Scale it first."
        )


class FileDecoder:
    """Yields every decodable frame once, with a timestamp later than the one before."""

    def __init__(self, path: Path) -> None:
        self.name, self.files = path, [path]
        with open_input(path) as container:
            stream = main_stream(container, path)
            self.stream_index = stream.index
            self.time_base = fraction(stream.time_base)
            self.rate = fraction(stream.guessed_rate) or fraction(stream.average_rate) or Fraction(25)
            if 0 < 4 * fraction(stream.average_rate) < self.rate:  # a variable rate, on a fine grid
                self.rate = fraction(stream.average_rate).limit_denominator(1001)
            self.zero = Fraction(container.start_time or 0, av.time_base)  # what start and end count from
            self.begins = stream.start_time * self.time_base if stream.start_time is not None else self.zero
            self.is_broadcast = container.format.name in ("mpegts", "mpeg")  # its clock begins anywhere
            self._declared = _declared_end(stream)
            self.duration = (
                (self._declared - float(self.zero)) if self._declared else (container.duration or 0) / av.time_base
            )
            # AVI stores no presentation times; with B-frames FFmpeg's guesses come out shuffled.
            self._by_order = container.format.name == "avi"
        self.video: Video | None = None

    def frames(self, start: float, threads: int) -> Generator[Any]:
        """From the beginning, or from some point before `start`."""
        if start > PRE_ROLL and not self._by_order:
            frames = self._decode(start - PRE_ROLL, threads)
            first = next(frames, None)
            if first is not None and first.pts * self.time_base - self.zero <= start:
                yield first
                yield from frames
                return
            frames.close()
        yield from self._decode(0, threads)

    def listed_times(self) -> list[int] | None:
        """The frames' timestamps without decoding, if the container has one whole packet for each."""
        with open_input(self.name) as container, suppress(av.FFmpegError):
            if container.format.name.startswith(("mov", "matroska")):
                packets = container.demux(container.streams[self.stream_index])
                times = [None if p.is_corrupt else p.pts for p in packets if p.size and not p.is_discard]
                if len(sure := {time for time in times if time is not None}) == len(times):
                    return sorted(sure)
        return None

    def _decode(self, seek: float, threads: int) -> Generator[Any]:
        with open_input(self.name) as container:
            stream = container.streams[self.stream_index]
            context = stream.codec_context
            if (
                context.name == "vp9"
                and {key.lower(): value for key, value in stream.metadata.items()}.get("alpha_mode") == "1"
            ):
                context = av.CodecContext.create("libvpx-vp9", "r")  # FFmpeg's own decoder drops the alpha
            context.thread_type, context.thread_count = "AUTO", threads
            if seek:
                try:
                    container.seek(int((seek + self.zero) / self.time_base), stream=stream)
                except av.FFmpegError:
                    return
            usual, slots = max(round(1 / (self.rate * self.time_base)), 1), list[int]()
            last, shift, damaged = None, 0, False
            for frame in self._survive(container, stream, context, slots):
                damaged |= frame is None or frame.is_corrupt
                if frame is None:
                    continue
                pts = slots.pop(0) if self._by_order and slots else frame.pts
                if pts is None and seek:
                    return
                if pts is None:
                    pts = 0 if last is None else last + usual
                elif last is not None and pts + shift <= last - 1 / self.time_base:  # the clock was reset
                    shift = last + usual - pts
                frame.pts = last = pts + shift if last is None else max(pts + shift, last + 1)
                frame.time_base, frame.duration = self.time_base, frame.duration or usual
                self.video = self.video or describe_video(stream, frame, self.time_base, self.rate)
                ends = float((frame.pts + frame.duration) * self.time_base)
                yield frame
            if last is not None and (damaged or ends < self._declared - max(0.25, 4 / float(self.rate))):
                warn(f"{self.name} is damaged or truncated; all that could be decoded is used.")

    def _survive(self, container: Any, stream: Any, context: Any, slots: list[int]) -> Generator[Any]:
        """Decoded frames, and None for each piece of damage. Under `_by_order`, packets' times go into `slots`."""
        try:
            for packet in container.demux(stream):
                if not packet.size:
                    continue
                if self._by_order:
                    slots.append(packet.dts)
                try:
                    yield from context.decode(packet)
                except av.FFmpegError:
                    del slots[-1:]
                    yield None
                if packet.is_corrupt:
                    yield None
        except (av.FFmpegError, IndexError):
            yield None
        try:
            yield from context.decode(None)
        except av.FFmpegError:
            yield None


def _declared_end(stream: Any) -> float:
    """When the header says that the stream ends, in seconds; 0 if it does not say."""
    if stream.duration:
        return float(((stream.start_time or 0) + stream.duration) * fraction(stream.time_base))
    try:
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
    except (KeyError, ValueError):
        return 0.0
    # Tags survive a trim by other tools, so one that outlasts the whole file is stale.
    end = 3600 * hours + 60 * minutes + seconds
    return (
        end
        if end <= ((stream.container.duration or 0) + (stream.container.start_time or 0)) / av.time_base + 0.1
        else 0.0
    )


class ImageDecoder:
    zero, begins, is_broadcast, stream_index = Fraction(0), Fraction(0), False, None

    def __init__(self, files: list[Path], fps: float) -> None:
        self.name, self.files = files[0], files
        television = Fraction(round(fps * 1.001) * 1000, 1001)  # what 29.97 and 23.976 stand for
        self.rate = (
            television
            if abs(television - fps) < 0.005 < abs(fps - round(fps))
            else Fraction(fps).limit_denominator(1000)
        )
        self.time_base, self.duration = 1 / self.rate, len(files) / fps
        self.video: Video | None = None

    def frames(self, start: float, threads: int) -> Generator[Any]:
        for index in range(int(start * self.rate), len(self.files)):
            with open_input(self.files[index]) as container:
                stream = main_stream(container, self.files[index])
                try:
                    frame = next(container.decode(stream))
                except (av.FFmpegError, StopIteration):
                    raise L1StabError(
                        f"{self.files[index]} is damaged. Replace it, or take it out of the series."
                    ) from None
                frame.pts, frame.time_base, frame.duration = index, self.time_base, 1
                self.video = self.video or describe_video(stream, frame, self.time_base, self.rate)
            yield frame
