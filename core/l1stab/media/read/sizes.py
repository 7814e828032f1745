"""Giving one size to a video whose size changes, as that of a call or a stream does with the bandwidth."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, islice

import av

from .. import pixels
from ..video import Video, fraction
from . import glimpses

# Keyframes are decoded until they add up to this many pixels, which takes about a twentieth of a second.
SAMPLED_PIXELS = 5_000_000
SAMPLES_RANGE = (2, 32)  # The fewest are the last keyframe and the middle one.
ROUNDING_SHARE = 0.02  # An encoder rounds each size in its own way. A shape that differs by less gets no bars.

Size = tuple[int, int]
Shapes = dict[Size, Fraction]  # For each size, its pixels' width over their height, or 0 if that is not stated.


def seems_to_change(stream: av.VideoStream, size: Size, start: float, end: float) -> bool:
    """Whether any of a few keyframes between two times on the stream's clock has another size."""
    count = min(max(SAMPLED_PIXELS // math.prod(size), SAMPLES_RANGE[0]), SAMPLES_RANGE[1])
    seen = set()
    for share in islice(chain([1.0], glimpses.spread_shares()), count):
        for keyframe in islice(glimpses.packets_from(stream, start + share * (end - start)), 1):
            if keyframe.pos not in seen and any(found != size for found, _ in _shapes(stream, keyframe)):
                return True
            seen.add(keyframe.pos)
    return False


def shapes_between(stream: av.VideoStream, packets: Iterator[av.Packet], start: float, end: float) -> Shapes:
    """The shapes of all the keyframes from one time on the stream's clock until another."""
    shapes: Shapes = {}
    with suppress(av.FFmpegError, IndexError):  # Damage is reported when the frames are decoded.
        for packet in packets:
            time = start if packet.pts is None else float(packet.pts * fraction(packet.time_base))
            if packet.is_keyframe and time >= end:
                break
            if packet.is_keyframe and time >= start:
                shapes.update(_shapes(stream, packet))
    return shapes


def _shapes(stream: av.VideoStream, keyframe: av.Packet) -> Iterator[tuple[Size, Fraction]]:
    for frame in glimpses.decoded(stream, iter([keyframe])):
        yield (frame.width, frame.height), fraction(stream.codec_context.sample_aspect_ratio)


def fitted(frame: av.VideoFrame, pixel_shape: Fraction, size: Size, video: Video) -> av.VideoFrame:
    """A planar frame with such pixels, scaled to `size` and to the video's pixels. Another shape gets black bars."""
    shown_width = frame.width * float(pixel_shape or 1) / float(video.sample_aspect or 1)
    scale, steps = min(size[0] / shown_width, size[1] / frame.height), video.format.step
    inner = [_side(own * scale, *room) for own, *room in zip((shown_width, frame.height), size, steps, strict=True)]
    scaled = frame.reformat(inner[0], inner[1], interpolation="BICUBIC", threads=1)
    if tuple(inner) == size:
        return scaled
    result = av.VideoFrame(*size, video.format.name)
    for name in "pts", "duration", "time_base", "key_frame", "color_range", "colorspace":
        setattr(result, name, getattr(frame, name))
    left, top = ((whole - part) // (2 * step) * step for whole, part, step in zip(size, inner, steps, strict=True))
    blacks = video.format.blacks(frame.color_range)
    for number, (target, picture) in enumerate(zip(pixels.planes(result), pixels.planes(scaled), strict=True)):
        across, down = steps if number in (1, 2) else (1, 1)
        target[:] = blacks[number]
        target[top // down :, left // across :][: picture.shape[0], : picture.shape[1]] = picture
    return result


def _side(exact: float, room: int, step: int) -> int:
    return room if exact > room * (1 - ROUNDING_SHARE) else max(round(exact / step), 1) * step
