"""The source's other packets, cut to the clip and moved to the output's clock."""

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

NO_END = 1e9  # seconds; later than any clip ends
MAX_INTERLEAVE = 30  # seconds that one track may run ahead of another in a file, so reading goes this far past the end
PRIMING_PACKETS = 2  # a packet that begins less than this many of its lengths before zero primes the audio decoder


def clip_end(source: Source) -> Fraction:
    """In seconds on the source's clock."""
    return source.decoder.zero + Fraction(source.clip.end or NO_END)


def decoding_time(packet: av.Packet) -> float:
    """In seconds, of a packet from an encoder or a track, which give every packet one."""
    return cast(int, packet.dts) * float(packet.time_base)


def within_clip(
    container: InputContainer, indices: list[int], source: Source, hides_lead_in: bool
) -> Iterator[av.Packet]:
    """The packets of these streams. `hides_lead_in` says that the output can keep what precedes zero from playing."""
    assert isinstance(source.decoder, FileDecoder)
    timeline = source.decoder.timeline(container)
    needed = {*indices, *(stream.index for stream in timeline.timed_streams)}
    for stream in container.streams:
        stream.discard = Discard.default if stream.index in needed else Discard.all
    give_up = clip_end(source) + MAX_INTERLEAVE
    with suppress(av.FFmpegError, IndexError):  # the video's decoder meets the same damage, and reports it
        for packet in timeline.packets([container.streams[index] for index in indices]):
            if packet.pts is not None and packet.pts * fraction(packet.time_base) > give_up:
                return
            if _retime(packet, source, hides_lead_in):
                yield packet


def _retime(packet: av.Packet, source: Source, hides_lead_in: bool) -> bool:
    """Move a packet to the output's clock. False if it lies outside the clip."""
    if packet.pts is None:
        return True
    tick = fraction(packet.time_base)
    origin = round(source.origin / tick)
    end = round(clip_end(source) / tick)
    duration = packet.duration or 0

    is_before_start = bool(source.clip.start) and packet.pts + max(duration, 1) <= origin
    if is_before_start or packet.pts >= end:
        return False
    would_be_revealed = packet.is_discard and not hides_lead_in  # an edit list hid it
    is_needed_for_priming = packet.pts + PRIMING_PACKETS * duration > origin
    if would_be_revealed and not is_needed_for_priming:
        return False

    is_cue = packet.stream is not None and packet.stream.type == "subtitle"
    if is_cue and duration:  # one that lies across a start or an end is shortened
        first = max(packet.pts, origin)
        packet.duration = min(packet.pts + duration, end) - first
        packet.pts = packet.dts = first
    packet.pts -= origin
    if packet.dts is not None:
        packet.dts -= origin
    return True
