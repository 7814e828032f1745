"""A stream's frame rate, by its timestamps. Headers and FFmpeg's guess can be far out."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

import av
from av.container import InputContainer

from ..video import fraction
from .timeline import Timeline

FALLBACK_RATE = Fraction(25)  # frames a second for a stream that states none, as in FFmpeg
NTSC = 1001  # the denominator of television's rates, such as 30000/1001
SAMPLE_PACKETS, SAMPLE_BYTES = 240, 32 << 20  # either is enough to judge a guess by, and is read in a moment
JITTER = 0.15  # share of a frame's period by which a step may be off and still count as one period
FITTING_STEPS = 0.25  # share of the steps that a true rate explains; dropped frames and pulldown make the rest
# A measured rate stands for a round one that is this near, as a share of it and in frames over the whole span.
ROUND_RATE_SHARE, ROUND_RATE_DRIFT = 0.01, 0.5
ODD_RATE_DENOMINATOR = 100  # fine enough for any other rate, and small enough for MPEG-4's 16-bit clock
PROGRESSIVE = 1  # FFmpeg's field order; those above it are interlaced


def guessed_rate(stream: av.VideoStream) -> Fraction:
    return fraction(stream.guessed_rate) or fraction(stream.average_rate) or FALLBACK_RATE


def nominal_rate(container: InputContainer, stream: av.VideoStream) -> Fraction:
    """FFmpeg's guess if the first timestamps bear it out, or else their mean rate. This reads packets."""
    guess = guessed_rate(stream)
    steps = _steps(list(_sample(Timeline(container, stream, 1 / guess).packets([stream]))))
    fitting = sum(abs(step * guess - 1) <= JITTER for step in steps)
    if fitting >= FITTING_STEPS * len(steps):
        return guess
    measured = _mean(steps)
    may_count_fields = _is_interlaced(stream) and measured > guess
    return guess if may_count_fields else measured


def mean_rate(packets: Iterator[av.Packet], stream: av.VideoStream, start: float, end: float) -> Fraction | None:
    """The fixed rate at which the frames between two times of the stream's clock last as long as they do now."""
    if _is_interlaced(stream):
        return None
    times = []
    for time, _ in _decoding_times(packets):
        if time >= end:
            break
        if time >= start:
            times.append(time)
    steps = _steps(times)
    return _mean(steps) if steps else None


def drift(rate: Fraction, true_rate: Fraction, seconds: float) -> float:
    """By how many frames a clip of this length ends early or late at `rate`."""
    return float(abs(rate - true_rate)) * seconds


def _is_interlaced(stream: av.VideoStream) -> bool:
    """If so, a packet may be a field rather than a frame."""
    return stream.codec_context.field_order > PROGRESSIVE


def _decoding_times(packets: Iterator[av.Packet]) -> Iterator[tuple[Fraction, int]]:
    """Each packet's seconds and bytes. Unlike presentation times, these come in order."""
    with suppress(av.FFmpegError, IndexError):  # damage is reported when the frames are decoded
        for packet in packets:
            if packet.dts is not None and not packet.is_discard:
                yield packet.dts * fraction(packet.time_base), packet.size


def _sample(packets: Iterator[av.Packet]) -> Iterator[Fraction]:
    read = 0
    for count, (time, size) in enumerate(_decoding_times(packets), 1):
        yield time
        read += size
        if count == SAMPLE_PACKETS or read > SAMPLE_BYTES:
            return


def _steps(times: list[Fraction]) -> list[Fraction]:
    """Seconds from each frame to the next, leaving out where the clock is set back."""
    return [later - earlier for earlier, later in pairwise(times) if later > earlier]


def _mean(steps: list[Fraction]) -> Fraction:
    """Timestamps are rounded and may jitter, so a whole or a television rate that fits as well is taken instead."""
    span = sum(steps, Fraction(0))
    rate = len(steps) / span
    whole = Fraction(round(rate))
    television = Fraction(round(rate * NTSC / 1000) * 1000, NTSC)
    nearest = min(whole, television, key=lambda candidate: abs(candidate - rate))
    is_near = math.isclose(nearest, rate, rel_tol=ROUND_RATE_SHARE)
    if is_near and drift(nearest, rate, float(span)) < ROUND_RATE_DRIFT:
        return nearest
    return rate.limit_denominator(ODD_RATE_DENOMINATOR) or rate
