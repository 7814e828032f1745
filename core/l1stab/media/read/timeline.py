"""One continuous clock for a file whose timestamps start again, as they do where recordings were concatenated.

Each recording is called a part, and the place where two parts meet is called a join. All tracks of a part are shifted
by the same amount, so that the sound stays with its picture.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from ..video import fraction

MPEG_FORMATS = ("mpegts", "mpeg")  # Their clock begins anywhere, and may be set to any value.
INDEXED_FORMATS = ("mov", "avi", "mxf")  # These store durations and not times, so their clock cannot jump.
JITTER_SECONDS = 0.5  # A track is continuous if its next packet is within this much of the expected time.
MAX_GAP_SECONDS = 10.0  # In an MPEG stream, a longer gap means a new clock. FFmpeg uses the same limit.
# Sound may start this late after a join, which viewers do not notice. If it would be later, the picture waits for it.
MAX_SOUND_DELAY_SECONDS = 0.045
# FFmpeg flags the packet that it is returning as corrupt, and that is up to this far before the actual break.
PARSER_DELAY_PACKETS = 2
LOOK_AHEAD_PACKETS = 500  # This covers the second by which tracks may be apart in a file, even with many tracks.
PACKET_OVERHEAD_BYTES = 256  # This allows for the headers of a block and of a cluster, and for a line of subtitles.


@dataclass
class _TrackClock:
    """How far one audio or video track has been read. All values are in seconds."""

    shift: Fraction = Fraction(0)  # The amount that is added to the times that the file states.
    expected: float | None = None  # The decoding time that the file should state next.
    end: Fraction = Fraction(0)  # The time at which the latest packet ends, after the shift.

    def advance(self, packet: av.Packet) -> None:
        length = (packet.duration or 0) * fraction(packet.time_base)
        end = _presentation_time(packet) + self.shift + length
        self.end = end if self.expected is None else max(self.end, end)
        self.expected = _decoding_time(packet) + float(length)

    def step(self, packet: av.Packet) -> float:
        """How much later than expected this packet is, in seconds."""
        return 0.0 if self.expected is None else _decoding_time(packet) - self.expected


class Timeline:
    """Reads one open file's packets. Two timelines that read the same file from its beginning give the same times."""

    def __init__(self, container: InputContainer, video: Stream, frame_seconds: Fraction) -> None:
        self._container, self._video, self._frame_seconds = container, video.index, frame_seconds
        self._longest_gap = MAX_GAP_SECONDS if container.format.name in MPEG_FORMATS else math.inf
        can_jump = not container.format.name.startswith(INDEXED_FORMATS)
        self.timed_streams = [stream for stream in container.streams if can_jump and _is_continuous(stream)]
        self._clocks = {stream.index: _TrackClock() for stream in self.timed_streams}
        self._planned: dict[int, Fraction] = {}  # The shifts of the packets that begin a part, by their `id`.
        self.has_joins = False
        self.skips = 0  # How often the demuxer has passed over damage, which Matroska's does in silence.
        # An alpha channel is stored beside the packets, so its bytes would seem to have been passed over.
        self._counts_bytes = container.format.name.startswith("matroska") and not _has_alpha_track(video)
        self._accounted_for: int | None = None  # The place in the file up to which its bytes are in packets.

    def packets(self, streams: Sequence[Stream]) -> Iterator[av.Packet]:
        """The packets of these streams, with continuous times.

        The `timed_streams` are read as well, so the caller must not discard any of them.
        """
        wanted = {stream.index for stream in streams}
        read = tuple(stream for stream in self._container.streams if stream.index in wanted | self._clocks.keys())
        packets = (packet for packet in self._container.demux(read) if packet.size)
        for packet in self._joined(packets) if self._video in self._clocks else packets:
            if packet.stream_index in wanted:
                yield packet

    def _joined(self, packets: Iterator[av.Packet]) -> Iterator[av.Packet]:
        ahead: deque[av.Packet] = deque()
        damage: Exception | None = None
        while (packet := ahead.popleft() if ahead else next(packets, None)) is not None:
            clock = self._clocks.get(packet.stream_index, self._clocks[self._video])
            if self._is_timed(packet):
                if id(packet) not in self._planned and self._is_jump(clock.step(packet)):
                    damage = self._read_ahead(packets, ahead) or damage
                    self._plan_join([packet, *ahead])
                if self._counts_bytes:
                    self._account_for(packet, clock)
                clock.shift = self._shift_for(packet, clock)
                clock.advance(packet)
                if packet.is_corrupt:
                    damage = self._read_ahead(packets, ahead) or damage
                    packet.is_corrupt = not self._ends_part(packet, ahead)
            _shift_packet(packet, clock.shift)
            yield packet
        if damage:
            raise damage

    def _account_for(self, packet: av.Packet, clock: _TrackClock) -> None:
        """Notice frames that are missing both in time and in bytes. In time alone, that is a variable rate."""
        if packet.stream_index == self._video and packet.pos is not None:
            is_late = clock.step(packet) > self._frame_seconds / 2
            self.skips += is_late and packet.pos > (self._accounted_for or packet.pos)
            self._accounted_for = packet.pos
        if self._accounted_for is not None:
            self._accounted_for += packet.size + PACKET_OVERHEAD_BYTES

    def _read_ahead(self, packets: Iterator[av.Packet], ahead: deque[av.Packet]) -> Exception | None:
        """Fill `ahead` with the next packets, and return the error that ended the file, if there was one.

        The caller raises that error only after it has yielded the packets before it.
        """
        missing = LOOK_AHEAD_PACKETS - sum(map(self._is_timed, ahead))
        try:
            while missing > 0 and (packet := next(packets, None)) is not None:
                ahead.append(packet)
                missing -= self._is_timed(packet)
        except (av.FFmpegError, IndexError) as error:
            return error
        return None

    def _is_timed(self, packet: av.Packet) -> bool:
        return packet.stream_index in self._clocks and (packet.dts is not None or packet.pts is not None)

    def _is_jump(self, step: float) -> bool:
        return not -JITTER_SECONDS < step < self._longest_gap

    def _ends_part(self, packet: av.Packet, ahead: deque[av.Packet]) -> bool:
        """Whether a join follows this packet.

        A transport stream's continuity counter breaks at a join, so FFmpeg flags an intact packet there as corrupt.
        """
        following = (later for later in ahead if later.stream_index == packet.stream_index and self._is_timed(later))
        steps = (_decoding_time(later) - _decoding_time(packet) for later in islice(following, PARSER_DELAY_PACKETS))
        return any(map(self._is_jump, steps))

    def _shift_for(self, packet: av.Packet, clock: _TrackClock) -> Fraction:
        if id(packet) in self._planned:
            return self._planned.pop(id(packet))
        if clock.expected is None:
            return self._clocks[self._video].shift
        if abs(clock.step(packet)) < JITTER_SECONDS:
            return clock.shift
        # A track that resumes after a gap takes the video's shift. If that would make it overlap itself, only its own
        # clock has started again, and it continues from its end.
        return max(self._clocks[self._video].shift, clock.end - _presentation_time(packet))

    def _plan_join(self, ahead: list[av.Packet]) -> None:
        """If the video's clock jumps in these packets, decide the shift of every track in the part that follows."""
        clocks = {index: replace(clock) for index, clock in self._clocks.items()}
        next_part: dict[int, list[av.Packet]] = {}
        old_ends: dict[int, Fraction] = {}
        for packet in filter(self._is_timed, ahead):
            index = packet.stream_index
            step = clocks[index].step(packet)
            is_break = self._is_jump(step) if index == self._video else abs(step) >= JITTER_SECONDS
            if is_break and index in next_part:
                break
            if is_break:
                next_part[index], old_ends[index] = [], clocks[index].end
            if index in next_part:
                next_part[index].append(packet)
            clocks[index].advance(packet)
        if self._video not in next_part:
            return
        self.has_joins = True
        gapless = {index: old_ends[index] - min(map(_presentation_time, part)) for index, part in next_part.items()}
        shift = gapless[self._video]
        if not next_part[self._video][0].duration:
            shift += self._frame_seconds
        overlap = max(gapless.values()) - shift
        if overlap > MAX_SOUND_DELAY_SECONDS:
            shift += math.ceil(overlap / self._frame_seconds) * self._frame_seconds
        for index, part in next_part.items():
            self._planned[id(part[0])] = max(shift, gapless[index])


def _has_alpha_track(video: Stream) -> bool:
    return any(key.lower() == "alpha_mode" for key in video.metadata)


def _is_continuous(stream: Stream) -> bool:
    return stream.type in ("audio", "video") and not stream.disposition & Disposition.attached_pic


def _decoding_time(packet: av.Packet) -> float:
    return (packet.dts if packet.dts is not None else packet.pts or 0) * float(packet.time_base)


def _presentation_time(packet: av.Packet) -> Fraction:
    return (packet.pts if packet.pts is not None else packet.dts or 0) * fraction(packet.time_base)


def _shift_packet(packet: av.Packet, seconds: Fraction) -> None:
    if not seconds:
        return
    ticks = round(seconds / fraction(packet.time_base))
    if packet.pts is not None:
        packet.pts += ticks
    if packet.dts is not None:
        packet.dts += ticks
