"""Short looks at places all over a video file, for what its header and its first frames do not tell."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, count

import av

from ..video import fraction


def spread_shares() -> Iterator[float]:
    """1/2, 1/4, 3/4, 1/8 and so on. However many are taken, they cover the range from 0 to 1 about evenly."""
    for halvings in count(1):
        yield from (odd / 2**halvings for odd in range(1, 2**halvings, 2))


def packets_from(stream: av.VideoStream, seconds: float | Fraction) -> Iterator[av.Packet]:
    """The packets from a keyframe near this time on the stream's clock. Damage ends them, and is not reported."""
    container = stream.container
    assert isinstance(container, av.container.InputContainer)
    with suppress(av.FFmpegError, IndexError):
        container.seek(int(seconds / fraction(stream.time_base)), stream=stream)
        packets = (packet for packet in container.demux(stream) if packet.size)
        if first := next((packet for packet in packets if packet.is_keyframe), None):
            yield from chain([first], packets)


def decoded(stream: av.VideoStream, packets: Iterator[av.Packet]) -> Iterator[av.VideoFrame]:
    """The intact frames of packets that begin with a keyframe."""
    context = stream.codec_context
    if context.is_open:
        context.flush_buffers()
    else:
        context.thread_count = 1
    with suppress(av.FFmpegError):
        for packet in chain(packets, [None]):
            yield from (frame for frame in context.decode(packet) if not frame.is_corrupt)
