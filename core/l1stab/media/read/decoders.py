"""Decoding a video file into frames, in spite of damage and wrong timestamps."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import av
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition

from ...errors import warn
from ..files import states
from ..video import Video, complete_colour, describe_video, fraction, pts_of, stated_colour
from . import fields, rates, sizes
from .aperture import hidden_margins
from .chapters import Chapters
from .headers import declared_end, falls_short, main_stream
from .packet_order import Keyframes, PacketOrder
from .timeline import MPEG_FORMATS, Timeline

# Decoding begins this long before a start time, to allow for open GOPs and for formats in which seeking is inexact.
VIDEO_PRE_ROLL_SECONDS = 3.0
MISSING_AVI_FRAMES = 0.75  # An AVI counts its frames, so it is damaged if even one is missing.
# A transport stream's packets are plain, or have Blu-ray's timestamp, or have error correction.
TRANSPORT_PACKET_BYTES = (188, 192, 204)
REMEMBERED_FILES = 64  # A preview may step through a card of this many clips.


class FileDecoder:
    """Yields every decodable frame of a video once, with timestamps that always increase.

    The video is one file, or the chapters of one recording. No file is held open, so a decoder can be pickled.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.name, self.files = paths[0], list(paths)
        self.title = f"{paths[0]}" if len(paths) == 1 else " + ".join(f"{path}" for path in paths)
        self.states = states(self.files)
        self.is_damaged = False  # Whether any reading has met damage.
        self.chapters = Chapters(paths)
        with self.open() as container:
            stream = main_stream(container, self.name)
            self.stream_index = stream.index
            self.time_base = fraction(stream.time_base)
            self.extradata = stream.codec_context.extradata
            self.margins = hidden_margins(stream)
            self._is_intra_only = stream.codec_context.codec.intra_only
            self.is_layered = bool(stream.disposition & Disposition.multilayer)
            # The time from which a clip's start and end count.
            self.zero = Fraction(container.start_time or 0, av.time_base)
            # The time of the video's first frame, which may be later.
            self.begins = stream.start_time * self.time_base if stream.start_time is not None else self.zero
            self.is_broadcast = container.format.name in MPEG_FORMATS
            self._declared_end = self.chapters.end or declared_end(container, stream)
            # An edit list may end the clip in the middle of its last frame, as a Live Photo's does.
            is_edited = container.format.name.startswith("mov") and self._declared_end > 0
            self.shown_until = self._declared_end - float(self.zero) if is_edited else math.inf
            if self.chapters.duration:
                self.duration = self.chapters.duration
            elif self._declared_end:
                self.duration = self._declared_end - float(self.zero)
            else:
                self.duration = (container.duration or 0) / av.time_base
            # AVI stores no presentation times, and with B-frames FFmpeg guesses them in the wrong order.
            self._is_avi = container.format.name == "avi"
            self._keyframes: Keyframes | None = {} if self._is_avi and stream.codec_context.codec.reorder else None
            self._states_times = not container.format.flags & Flags.no_timestamps.value
            self._guessed_rate = rates.guessed_rate(stream)
            self.rate = rates.nominal_rate(container, stream)
        self.video: Video | None = None
        self._packets_end = 0  # This is the latest time, in ticks, that any packet has reached.
        self._bytes_without_join = 0  # This much of the file has been read without meeting a join; see `timeline`.

    def open(self) -> InputContainer:
        """The video's container, opened anew. Its packets run through all the chapters."""
        return self.chapters.open()

    @property
    def _findings(self) -> dict[object, Any]:
        return _findings_of(self.name, self.states)

    def first_field(self) -> str | None:
        """The earlier field as the pictures show it, "top" or "bottom", or None if they are progressive."""
        if "field" not in self._findings:
            with self.open() as container:
                stream = cast(av.VideoStream, container.streams[self.stream_index])
                duration = self.chapters.first_duration or self.duration  # The stream reaches only its own file.
                self._findings["field"] = fields.first_field(stream, self.begins, duration)
        return self._findings["field"]

    def other_shapes(self, size: sizes.Size, start: float, end: float) -> sizes.Shapes:
        """The sizes besides `size` that are found between two times, with the shape of their pixels.

        All keyframes are decoded only if a few of them differ, so a brief change can be missed.
        """
        if self._is_intra_only:  # Such codecs are for editing, not for streaming, and every frame is a keyframe.
            return {}
        if (key := (size, start, end)) not in self._findings:
            with self.open() as container:
                stream, zero = cast(av.VideoStream, container.streams[self.stream_index]), float(self.zero)
                # A browser's recording states no duration, so there is no telling where to look.
                may_change = not self.duration or sizes.seems_to_change(
                    stream, size, zero + start, zero + min(end, self.duration)
                )
            shapes = self._shapes_between(zero + start, zero + end) if may_change else {}
            self._findings[key] = {other: shape for other, shape in shapes.items() if other != size}
        return self._findings[key]

    def _shapes_between(self, start: float, end: float) -> sizes.Shapes:
        with self.open() as container:
            stream = cast(av.VideoStream, container.streams[self.stream_index])
            return sizes.shapes_between(stream, self.timeline(container).packets([stream]), start, end)

    def frames(self, start: float, threads: int) -> Generator[av.VideoFrame]:
        """The frames from some point at or before `start`, which is in seconds from the beginning of the file."""
        if start > VIDEO_PRE_ROLL_SECONDS:
            frames = self._decode(start - VIDEO_PRE_ROLL_SECONDS, start, threads)
            first = next(frames, None)
            if first is not None and pts_of(first) * self.time_base - self.zero <= start:
                yield first
                yield from frames
                return
            frames.close()
        yield from self._decode(0, start, threads)

    def can_seek(self) -> bool:
        """Whether any frame can be reached without reading all that comes before. This reads an MPEG stream through."""
        if not self.is_broadcast:
            return self._states_times and self._keyframes is None
        with self.open() as container, suppress(av.FFmpegError, IndexError):
            timeline, stream = self.timeline(container), cast(av.VideoStream, container.streams[self.stream_index])
            return not any(timeline.has_joins for _ in self._packets(timeline, stream, is_from_beginning=True))
        return False

    def listed_times(self) -> list[int] | None:
        """The frames' timestamps, found without decoding. None unless the file has one intact packet for each."""
        with self.open() as container, suppress(av.FFmpegError):
            if container.format.name.startswith(("mov", "matroska")):
                packets = container.demux(container.streams[self.stream_index])
                times = [None if p.is_corrupt else p.pts for p in packets if p.size and not p.is_discard]
                distinct = {time for time in times if time is not None}
                if len(distinct) == len(times):
                    return sorted(distinct)
        return None

    def coded(self, start: float, end: float) -> Iterator[tuple[float, memoryview]]:
        """The time and the bytes of every packet that the frames between two times may be decoded from."""
        with self.open() as container:
            stream = container.streams[self.stream_index]
            target = int((start - VIDEO_PRE_ROLL_SECONDS + self.zero) / self.time_base)
            packets = self.timeline(container).packets([stream])
            if start > VIDEO_PRE_ROLL_SECONDS:
                if not self.is_broadcast:  # After a join, a broadcast's stated times would lead a seek astray.
                    container.seek(target, stream=stream)
                packets = _from_keyframe(packets, target)
            for packet in packets:
                if packet.dts is not None and packet.dts * self.time_base - self.zero > end:
                    return
                time = math.nan if packet.pts is None else float(packet.pts * self.time_base - self.zero)
                yield time, memoryview(packet)

    def mean_rate(self, start: float, end: float) -> Fraction | None:
        """The mean frame rate between two times in seconds from the beginning of the file, or None if it is unknown."""
        with self.open() as container:
            stream = cast(av.VideoStream, container.streams[self.stream_index])
            packets = self.timeline(container).packets([stream])
            return rates.mean_rate(packets, stream, start + self.zero, end + self.zero)

    def timeline(self, container: InputContainer) -> Timeline:
        """A timeline that gives packets the same times as the frames. `container` comes from `open`."""
        return Timeline(container, container.streams[self.stream_index], 1 / self.rate)

    def _decode(self, seek: float, start: float, threads: int) -> Generator[av.VideoFrame]:
        """The frames from about `seek`. Damage is reported unless it lies before `start`. Both are in seconds."""
        with self.open() as container:
            stream = cast(av.VideoStream, container.streams[self.stream_index])
            colour = stated_colour(stream)
            context = _decoding_context(stream, threads)
            timeline, target = self.timeline(container), int((seek + self.zero) / self.time_base)
            packets = self._packets(timeline, stream, is_from_beginning=True)
            order = None if self._keyframes is None else PacketOrder(self._keyframes, target if seek else None)
            if order:
                seek, target = (0, 0) if order.start is None else (seek, order.start)
            if seek and self.is_broadcast and not self._seeks_before_any_join(target):
                packets = _from_keyframe(packets, target)
            elif seek:
                try:
                    container.seek(target, stream=stream)
                except av.FFmpegError:
                    return
                packets = self._packets(timeline, stream, is_from_beginning=False)
            clock = _FrameClock(self.time_base, self.rate, self._guessed_rate)
            is_told, skips = False, 0
            for frame in self._decode_despite_damage(packets, context, order):
                if frame is None or frame.is_corrupt or timeline.skips > skips:
                    skips, self.is_damaged = timeline.skips, True
                    if not is_told and (not start or (clock.end or -math.inf) - self.zero >= start):
                        is_told = True
                        self._tell_of_damage()
                if frame is None:
                    continue
                stated = order.time_of(frame) if order else frame.pts
                if stated is None and seek:  # Without a timestamp, it is unknown where the seek landed.
                    return
                clock.stamp(frame, stated)
                complete_colour(frame, colour)
                self.video = self.video or describe_video(stream, frame, self.time_base, self.rate)
                yield frame
            is_cut_off = container.format.name == "mpegts" and _ends_within_packet(container)
            if clock.end is not None and (is_cut_off or (self._is_truncated(clock.end) and not timeline.has_joins)):
                self.is_damaged = True
                self._tell_of_damage()
            for path in self.chapters.truncated:
                self.is_damaged = True
                self._tell_of_damage(path)

    def _tell_of_damage(self, chapter: Path | None = None) -> None:
        warn(f"{chapter or self.title} is damaged or truncated; all that could be decoded is used.")

    def _packets(self, timeline: Timeline, stream: av.VideoStream, is_from_beginning: bool) -> Iterator[av.Packet]:
        for packet in timeline.packets([stream]):
            if is_from_beginning and not timeline.has_joins:
                self._bytes_without_join = max(self._bytes_without_join, packet.pos or 0)
            self._packets_end = max(self._packets_end, (packet.dts or 0) + (packet.duration or 1))
            yield packet

    def _seeks_before_any_join(self, target: int) -> bool:
        """Whether a seek to this timestamp lands in the part of the file that is known to have no join.

        A seek goes by the times that the file states. After a join, those differ from the frames' times.
        """
        with self.open() as container, suppress(av.FFmpegError, IndexError):
            stream = container.streams[self.stream_index]
            container.seek(target, stream=stream)
            position = next((packet.pos for packet in container.demux(stream) if packet.pos is not None), None)
            return position is not None and position < self._bytes_without_join
        return False

    def _is_truncated(self, end: float) -> bool:
        """Whether frames that end at this time, in seconds, fall short of the duration in the header."""
        if self._is_avi:  # Damage makes an AVI end early, since the later frames move up.
            return self._packets_end * self.time_base < self._declared_end - MISSING_AVI_FRAMES / float(self.rate)
        return falls_short(end, self._declared_end, self.rate)

    def _decode_despite_damage(
        self, packets: Iterator[av.Packet], context: av.VideoCodecContext, order: PacketOrder | None
    ) -> Generator[av.VideoFrame | None]:
        """The decoded frames, with a None for each error."""
        try:
            for packet in packets:
                if order:
                    order.note(packet)
                try:
                    yield from context.decode(packet)
                except av.FFmpegError:
                    if order:
                        order.forget_last()
                    yield None
                if packet.is_corrupt:
                    yield None
        except (av.FFmpegError, IndexError):
            yield None
        try:
            yield from context.decode(None)
        except av.FFmpegError:
            yield None


@lru_cache(REMEMBERED_FILES)
def _findings_of(path: Path, state: object) -> dict[object, Any]:
    """What has been found by looking through a file in this state. A job opens its source several times."""
    return {}


class _FrameClock:
    """Gives frames timestamps that always increase, whatever the file states."""

    def __init__(self, time_base: Fraction, rate: Fraction, guessed_rate: Fraction) -> None:
        self._time_base = time_base
        self._usual_duration = max(round(1 / (rate * time_base)), 1)
        # Where a file states no durations, FFmpeg derives them from the rate that it guessed. If that guess is wrong,
        # those durations are replaced.
        period = 1 / (guessed_rate * time_base)
        self._guessed_durations = {0} if rate == guessed_rate else {0, math.floor(period), math.ceil(period)}
        self._last: int | None = None
        self._last_duration = 0

    @property
    def end(self) -> float | None:
        """The time in seconds at which the latest frame ends."""
        return None if self._last is None else float((self._last + self._last_duration) * self._time_base)

    def stamp(self, frame: av.VideoFrame, stated: int | None) -> None:
        frame.pts = self._last = self._next(stated)
        frame.time_base = self._time_base
        if (frame.duration or 0) in self._guessed_durations:
            frame.duration = self._usual_duration
        self._last_duration = frame.duration

    def _next(self, stated: int | None) -> int:
        if self._last is None:
            return stated or 0
        return self._last + self._usual_duration if stated is None else max(stated, self._last + 1)


def _ends_within_packet(transport_stream: InputContainer) -> bool:
    """Whether a transport stream is cut off in the middle of a packet.

    Such a file states no duration, and a decoder on several threads does not always flag an incomplete last frame.
    """
    return all((transport_stream.size or 0) % packet_bytes for packet_bytes in TRANSPORT_PACKET_BYTES)


def _from_keyframe(packets: Iterator[av.Packet], target: int) -> Iterator[av.Packet]:
    """The packets from the last keyframe before the timestamp `target`. It is found by reading, without a seek."""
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
    if context.name == "vp9" and tags.get("alpha_mode") == "1":  # FFmpeg's own VP9 decoder drops the alpha.
        context = cast(av.VideoCodecContext, av.CodecContext.create("libvpx-vp9", "r"))
    context.thread_type = "AUTO"
    context.thread_count = threads
    return context
