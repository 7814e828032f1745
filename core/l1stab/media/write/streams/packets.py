"""The packets of the source's other streams, trimmed to the clip and moved to the output's clock."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import cast

import av
from av.container import InputContainer
from av.stream import Discard

from ...read.decoders import FileDecoder
from ...read.source import Source
from ...video import fraction

NO_END_SECONDS = 1e9  # This is later than the end of any clip.
# One track may run this far ahead of another in a file, so reading continues this far past the clip's end.
MAX_INTERLEAVE_SECONDS = 30
# An audio packet that begins less than this many packet durations before zero is needed to prime the decoder.
PRIMING_PACKETS = 2


def clip_end(source: Source) -> Fraction:
    """The time at which the clip ends, in seconds on the source's clock."""
    return source.decoder.zero + Fraction(source.clip.end or NO_END_SECONDS)


def decoding_time(packet: av.Packet) -> float:
    """A packet's decoding time in seconds. The encoder and the output's tracks give every packet one."""
    return cast(int, packet.dts) * float(packet.time_base)


def within_clip(
    container: InputContainer, indices: list[int], source: Source, hides_lead_in: bool
) -> Iterator[av.Packet]:
    """The packets of the streams with these indices that lie within the clip.

    `hides_lead_in` means that the output can hold packets before time zero without playing them.
    """
    stop_time = clip_end(source) + MAX_INTERLEAVE_SECONDS
    for packet in from_beginning(container, indices, source, stop_time):
        if _retime(packet, source, hides_lead_in):
            yield packet


def from_beginning(
    container: InputContainer, indices: list[int], source: Source, stop_time: Fraction | None = None
) -> Iterator[av.Packet]:
    """The packets of the streams with these indices, on the source's clock, until one lies after `stop_time`."""
    assert isinstance(source.decoder, FileDecoder)
    timeline = source.decoder.timeline(container)
    needed = {*indices, *(stream.index for stream in timeline.timed_streams)}
    for stream in container.streams:
        stream.discard = Discard.default if stream.index in needed else Discard.all
    with suppress(av.FFmpegError, IndexError):  # The video's decoder meets the same damage, and reports it.
        for packet in timeline.packets([container.streams[index] for index in indices]):
            if stop_time and packet.pts is not None and packet.pts * fraction(packet.time_base) > stop_time:
                return
            yield packet


def can_be_cut(source: Source, index: int) -> bool:
    """Whether a video stream has packets within the clip, and they can be decoded without any others.

    That is so if they begin with a keyframe that is also shown first, and no packet between them is left out.
    """
    first_pts, has_ended = None, False
    with source.open() as container:
        for packet in from_beginning(container, [index], source, clip_end(source) + MAX_INTERLEAVE_SECONDS):
            is_within = _retime(packet, source, hides_lead_in=False)
            if packet.pts is None:
                return False
            if not is_within:
                has_ended = first_pts is not None
            elif first_pts is None and packet.is_keyframe:
                first_pts = packet.pts
            elif first_pts is None or has_ended or packet.pts < first_pts:
                return False
    return first_pts is not None


def _retime(packet: av.Packet, source: Source, hides_lead_in: bool) -> bool:
    """Move a packet to the output's clock. Returns False if it lies outside the clip."""
    if packet.pts is None:
        return True
    tick = fraction(packet.time_base)
    origin = round(source.origin / tick)
    end = round(clip_end(source) / tick)
    duration = packet.duration or 0

    kind = packet.stream.type if packet.stream is not None else None
    # Sound or a subtitle that lasts into the clip belongs to it, but a picture from before its start was cut away.
    reach = 1 if kind == "video" else max(duration, 1)
    is_before_start = bool(source.clip.start) and packet.pts + reach <= origin
    if is_before_start or packet.pts >= end:
        return False
    would_be_revealed = packet.is_discard and not hides_lead_in  # The source's edit list hid this packet.
    is_needed_for_priming = packet.pts + PRIMING_PACKETS * duration > origin
    if would_be_revealed and not is_needed_for_priming:
        return False

    if kind == "subtitle" and duration:  # A subtitle that spans the clip's start or end is shortened.
        first = max(packet.pts, origin)
        packet.duration = min(packet.pts + duration, end) - first
        packet.pts = packet.dts = first
    packet.pts -= origin
    if packet.dts is not None:
        packet.dts -= origin
    return True
