"""Measuring a stream's frame rate from its timestamps, since its header and FFmpeg's guess can be far off."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

import av
from av.container import InputContainer

from ..video import fraction
from .timeline import Timeline

FFMPEG_DEFAULT_FPS = Fraction(25)  # FFmpeg also assumes this rate for a stream that states none.
NTSC_DENOMINATOR = 1001  # Television's rates, such as 30000/1001, have this denominator.
# FFmpeg's guess is checked on the first packets, up to either of these limits. That is enough, and is quick to read.
SAMPLE_PACKETS = 240
SAMPLE_BYTES = 32 << 20
JITTER_SHARE = 0.15  # A step between frames fits a rate if it is within this share of that rate's period.
MIN_FITTING_SHARE = 0.25  # At least this share of the steps fit the true rate. Dropped frames and pulldown do not.
# A measured rate is replaced by a whole or television rate if it differs from that by less than both of these: a share
# of the rate, and a number of frames over the whole measured span.
ROUND_RATE_SHARE = 0.01
ROUND_RATE_DRIFT_FRAMES = 0.5
MAX_RATE_DENOMINATOR = 100  # This is fine enough for any other rate, and small enough for MPEG-4's 16-bit clock.
TWO_DECIMALS_FPS = 0.005  # A frame rate that is written with two decimals may be off by this much.
PROGRESSIVE = 1  # This is one of FFmpeg's field orders. The higher ones are interlaced.


def guessed_rate(stream: av.VideoStream) -> Fraction:
    return fraction(stream.guessed_rate) or fraction(stream.average_rate) or FFMPEG_DEFAULT_FPS


def nominal_rate(container: InputContainer, stream: av.VideoStream) -> Fraction:
    """FFmpeg's guess if the first timestamps confirm it, or else their mean rate. This reads from `container`."""
    guess = guessed_rate(stream)
    steps = _steps(list(_first_times(Timeline(container, stream, 1 / guess).packets([stream]))))
    fitting = sum(abs(step * guess - 1) <= JITTER_SHARE for step in steps)
    if fitting >= MIN_FITTING_SHARE * len(steps):
        return guess
    measured = _rate_from_steps(steps)
    may_count_fields = _is_interlaced(stream) and measured > guess
    return guess if may_count_fields else measured


def mean_rate(packets: Iterator[av.Packet], stream: av.VideoStream, start: float, end: float) -> Fraction | None:
    """The mean frame rate between two times in seconds on the stream's clock, or None if it cannot be measured."""
    if _is_interlaced(stream):
        return None
    times = []
    for time, _ in _decoding_times(packets):
        if time >= end:
            break
        if time >= start:
            times.append(time)
    steps = _steps(times)
    return _rate_from_steps(steps) if steps else None


def drift_frames(rate: Fraction, true_rate: Fraction, seconds: float) -> float:
    """The number of frames by which a clip of this duration ends early or late if it is played at `rate`."""
    return float(abs(rate - true_rate)) * seconds


def _is_interlaced(stream: av.VideoStream) -> bool:
    """Whether the stream is interlaced, in which case a packet may be a field rather than a frame."""
    return stream.codec_context.field_order > PROGRESSIVE


def _decoding_times(packets: Iterator[av.Packet]) -> Iterator[tuple[Fraction, int]]:
    """Each packet's decoding time in seconds, and its size in bytes. Unlike presentation times, these are in order."""
    with suppress(av.FFmpegError, IndexError):  # Damage is reported when the frames are decoded.
        for packet in packets:
            if packet.dts is not None and not packet.is_discard:
                yield packet.dts * fraction(packet.time_base), packet.size


def _first_times(packets: Iterator[av.Packet]) -> Iterator[Fraction]:
    read = 0
    for count, (time, size) in enumerate(_decoding_times(packets), 1):
        yield time
        read += size
        if count == SAMPLE_PACKETS or read > SAMPLE_BYTES:
            return


def _steps(times: list[Fraction]) -> list[Fraction]:
    """The seconds from each frame to the next, except where the clock does not advance."""
    return [later - earlier for earlier, later in pairwise(times) if later > earlier]


def _rate_from_steps(steps: list[Fraction]) -> Fraction:
    """The mean rate of these steps, or a whole or television rate that fits as well.

    Timestamps are rounded and may jitter, so the plain mean is seldom the exact rate.
    """
    span = sum(steps, Fraction(0))
    rate = len(steps) / span
    nearest = min(Fraction(round(rate)), _nearest_television_rate(rate), key=lambda candidate: abs(candidate - rate))
    is_near = math.isclose(nearest, rate, rel_tol=ROUND_RATE_SHARE)
    if is_near and drift_frames(nearest, rate, float(span)) < ROUND_RATE_DRIFT_FRAMES:
        return nearest
    return rate.limit_denominator(MAX_RATE_DENOMINATOR) or rate


def exact_rate(fps: float) -> Fraction:
    """The exact rate that a decimal stands for. For example, 29.97 is television's 30000/1001."""
    television = _nearest_television_rate(fps)
    is_near_television = abs(television - fps) < TWO_DECIMALS_FPS
    is_fractional = abs(fps - round(fps)) > TWO_DECIMALS_FPS
    return television if is_near_television and is_fractional else Fraction(fps).limit_denominator(1000)


def _nearest_television_rate(rate: Fraction | float) -> Fraction:
    return Fraction(round(rate * NTSC_DENOMINATOR / 1000) * 1000, NTSC_DENOMINATOR)
