"""Raw frames from a video file."""

import math
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
from av.container import InputContainer
from av.stream import Disposition

from ...errors import L1StabError, warn
from .. import stills
from ..files import open_input
from ..video import Video, complete_colour, describe_video, fraction, pts_of, stated_colour
from . import rates
from .aperture import hidden_margins
from .timeline import MPEG_FORMATS, Timeline

MIN_SIDE, MAX_SIDE = 8, 16384  # pixels
PRE_ROLL = 3.0  # seconds decoded before a start time, for open GOPs and formats that seek loosely
STILL_FRAMES = 8  # a track of no more, beside one of at least twice as many, holds stills, as in a motion photo
COUNTED_PACKETS = 2000  # within which every moving track has shown more frames than that
# Headers state lengths loosely, so a stream counts as truncated only if it falls short by more than both of these.
SHORTFALL_SECONDS, SHORTFALL_FRAMES = 0.25, 4
TRANSPORT_PACKET_BYTES = (188, 192, 204)  # Plain, with Blu-ray's timestamp, and with error correction.
TAG_SLACK = 0.1  # seconds by which a true DURATION tag may outlast the file, through rounding


def main_stream(container: InputContainer, name: Path) -> av.VideoStream:
    """The stream to stabilize: of those that move, the default one, or else the largest. Cover art does not count."""
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams:
        raise L1StabError(f"{name} has no video stream. Give a video file.")
    streams = [stream for stream in streams if stream.codec_context is not None]
    if not streams:
        raise L1StabError(f"There is no decoder for the video in {name}. Convert it to another codec first.")
    if len(streams) > 1:
        streams = _moving(streams, name)
    stream = max(streams, key=lambda s: (s.disposition & Disposition.default, s.codec_context.width))
    check_size(stream.codec_context.width, stream.codec_context.height, name)
    if stream.codec_context.name == "tiff" and (pages := stills.page_count(name)) > 1:
        raise L1StabError(
            f"{name} has {pages} pages, and only the first could be read. Save them as numbered images, "
            "as ImageJ's Save As > Image Sequence does, and name their folder."
        )
    return stream


def _moving(streams: list[av.VideoStream], name: Path) -> list[av.VideoStream]:
    """Packets are counted, since many headers do not say how many frames there are."""
    counts = Counter({stream.index: 0 for stream in streams})
    with open_input(name) as again, suppress(av.FFmpegError, IndexError):
        for packet in again.demux([again.streams[index] for index in counts]):
            counts[packet.stream_index] += bool(packet.size)
            if min(counts.values()) > STILL_FRAMES or counts.total() > COUNTED_PACKETS:
                break
    most_in_a_still = min(STILL_FRAMES, max(counts.values()) // 2)
    return [stream for stream in streams if counts[stream.index] > most_in_a_still] or streams


def check_size(width: int, height: int, name: Path) -> None:
    """A width of 0 is one that is not known yet, and passes."""
    is_in_range = min(width, height) >= MIN_SIDE and max(width, height) <= MAX_SIDE
    if width and not is_in_range:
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
            self.margins = hidden_margins(stream)
            self.is_layered = bool(stream.disposition & Disposition.multilayer)
            self.zero = Fraction(container.start_time or 0, av.time_base)  # what start and end count from
            self.begins = stream.start_time * self.time_base if stream.start_time is not None else self.zero
            self.is_broadcast = container.format.name in MPEG_FORMATS
            self._declared_end = _declared_end(container, stream)
            # An edit list may end the clip in the middle of its last frame, as a Live Photo's does.
            is_edited = container.format.name.startswith("mov") and self._declared_end > 0
            self.shown_until = self._declared_end - float(self.zero) if is_edited else math.inf
            if self._declared_end:
                self.duration = self._declared_end - float(self.zero)
            else:
                self.duration = (container.duration or 0) / av.time_base
            # AVI stores no presentation times; with B-frames FFmpeg's guesses come out shuffled.
            self._by_order = container.format.name == "avi"
            self._guessed_rate = rates.guessed_rate(stream)
            self.rate = rates.nominal_rate(container, stream)
        self.video: Video | None = None
        self._unbroken_bytes = 0  # So much of the file has been read without meeting a join.

    def frames(self, start: float, threads: int) -> Generator[av.VideoFrame]:
        """From the beginning, or from some point before `start`."""
        if start > PRE_ROLL and not self._by_order:
            frames = self._decode(start - PRE_ROLL, threads)
            first = next(frames, None)
            if first is not None and pts_of(first) * self.time_base - self.zero <= start:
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
                sure = {time for time in times if time is not None}
                if len(sure) == len(times):
                    return sorted(sure)
        return None

    def mean_rate(self, start: float, end: float) -> Fraction | None:
        """Frames a second between two times from the beginning of the file, if its timestamps tell."""
        with open_input(self.name) as container:
            stream = cast(av.VideoStream, container.streams[self.stream_index])
            packets = self.timeline(container).packets([stream])
            return rates.mean_rate(packets, stream, start + self.zero, end + self.zero)

    def timeline(self, container: InputContainer) -> Timeline:
        """What gives the packets of this file, opened anew, the same clock as its frames."""
        return Timeline(container, container.streams[self.stream_index], 1 / self.rate)

    def _decode(self, seek: float, threads: int) -> Generator[av.VideoFrame]:
        with open_input(self.name) as container:
            stream = cast(av.VideoStream, container.streams[self.stream_index])
            colour = stated_colour(stream)
            context = _decoding_context(stream, threads)
            timeline, target = self.timeline(container), int((seek + self.zero) / self.time_base)
            packets = self._packets(timeline, stream, is_from_beginning=True)
            if seek and self.is_broadcast and not self._seeks_before_any_join(target):
                packets = _from_keyframe(packets, target)
            elif seek:
                try:
                    container.seek(target, stream=stream)
                except av.FFmpegError:
                    return
                packets = self._packets(timeline, stream, is_from_beginning=False)
            clock = _Clock(self.time_base, self.rate, self._guessed_rate)
            slots: list[int | None] = []
            is_damaged = container.format.name == "mpegts" and _ends_within_packet(container)
            for frame in self._survive(packets, context, slots):
                is_damaged |= frame is None or frame.is_corrupt
                if frame is None:
                    continue
                stated = slots.pop(0) if self._by_order and slots else frame.pts
                if stated is None and seek:  # there is no telling where the seek landed
                    return
                clock.stamp(frame, stated)
                complete_colour(frame, colour)
                self.video = self.video or describe_video(stream, frame, self.time_base, self.rate)
                yield frame
            if clock.end is not None and (is_damaged or (self._is_early(clock.end) and not timeline.has_joins)):
                warn(f"{self.name} is damaged or truncated; all that could be decoded is used.")

    def _packets(self, timeline: Timeline, stream: av.VideoStream, is_from_beginning: bool) -> Iterator[av.Packet]:
        for packet in timeline.packets([stream]):
            if is_from_beginning and not timeline.has_joins:
                self._unbroken_bytes = max(self._unbroken_bytes, packet.pos or 0)
            yield packet

    def _seeks_before_any_join(self, target: int) -> bool:
        """A seek goes by the times that the file states. After a join, those are not the times of the frames."""
        with open_input(self.name) as container, suppress(av.FFmpegError, IndexError):
            stream = container.streams[self.stream_index]
            container.seek(target, stream=stream)
            position = next((packet.pos for packet in container.demux(stream) if packet.pos is not None), None)
            return position is not None and position < self._unbroken_bytes
        return False

    def _is_early(self, end: float) -> bool:
        """Whether frames that run out at this time fall short of what the header promised."""
        return end < self._declared_end - max(SHORTFALL_SECONDS, SHORTFALL_FRAMES / float(self.rate))

    def _survive(
        self, packets: Iterator[av.Packet], context: av.VideoCodecContext, slots: list[int | None]
    ) -> Generator[av.VideoFrame | None]:
        """Decoded frames, and None for each piece of damage. Under `_by_order`, packets' times go into `slots`."""
        try:
            for packet in packets:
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


class _Clock:
    """Gives frames timestamps that always increase, whatever the file states."""

    def __init__(self, time_base: Fraction, rate: Fraction, guessed_rate: Fraction) -> None:
        self._time_base = time_base
        self._usual_duration = max(round(1 / (rate * time_base)), 1)
        # Where a file states no durations FFmpeg makes them from its guess, so they are as wrong as that is.
        period = 1 / (guessed_rate * time_base)
        self._false_durations = {0} if rate == guessed_rate else {0, math.floor(period), math.ceil(period)}
        self._last: int | None = None
        self.end: float | None = None  # seconds at which the latest frame ends

    def stamp(self, frame: av.VideoFrame, stated: int | None) -> None:
        frame.pts = self._last = self._next(stated)
        frame.time_base = self._time_base
        if (frame.duration or 0) in self._false_durations:
            frame.duration = self._usual_duration
        self.end = float((self._last + frame.duration) * self._time_base)

    def _next(self, stated: int | None) -> int:
        if self._last is None:
            return stated or 0
        return self._last + self._usual_duration if stated is None else max(stated, self._last + 1)


def _ends_within_packet(transport_stream: InputContainer) -> bool:
    """Such a file states no length, and a decoder on several threads does not always flag a last frame that is cut."""
    return all((transport_stream.size or 0) % packet_bytes for packet_bytes in TRANSPORT_PACKET_BYTES)


def _from_keyframe(packets: Iterator[av.Packet], target: int) -> Iterator[av.Packet]:
    """The packets from the last keyframe before a time on, found by reading and not by seeking."""
    held: list[av.Packet] = []
    for packet in packets:
        if packet.is_keyframe:
            held.clear()
        held.append(packet)
        if packet.dts is not None and packet.dts >= target:
            break
    yield from held
    yield from packets


def _decoding_context(stream: av.VideoStream, threads: int) -> av.VideoCodecContext:
    context = stream.codec_context
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    if context.name == "vp9" and tags.get("alpha_mode") == "1":  # FFmpeg's own decoder drops the alpha
        context = cast(av.VideoCodecContext, av.CodecContext.create("libvpx-vp9", "r"))
    context.thread_type = "AUTO"
    context.thread_count = threads
    return context


def _declared_end(container: InputContainer, stream: av.VideoStream) -> float:
    """When the header says that the stream ends, in seconds; 0 if it does not say."""
    if stream.duration:
        return float(((stream.start_time or 0) + stream.duration) * fraction(stream.time_base))
    try:
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
    except (KeyError, ValueError):
        return 0.0
    # Tags survive a trim by other tools, so one that outlasts the whole file is stale.
    end = 3600 * hours + 60 * minutes + seconds
    file_end = ((container.start_time or 0) + (container.duration or 0)) / av.time_base
    return end if end <= file_end + TAG_SLACK else 0.0
