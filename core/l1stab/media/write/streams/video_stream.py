"""The output's video stream: what its container is told of the picture."""

from dataclasses import replace
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer

from ....errors import UsageError
from ...video import fraction
from ..containers import FIXED_RATE, QUICKTIME
from ..encoding import codecs
from ..encoding.encoder import Encoder
from ..encoding.options import HDR10_KEYS
from ..metadata import hdr

GAPLESS = ("mxf", "yuv4mpegpipe")  # of the fixed-rate muxers, those that cannot leave a frame's place empty


def add_video(container: OutputContainer, encoder: Encoder, muxer: str, threads: int) -> av.VideoStream:
    name = encoder.choice.encoder
    counts_frames = muxer in FIXED_RATE or name.startswith("mpeg")
    if counts_frames:
        encoder.encoded = replace(encoder.encoded, rate=_fixed_rate(encoder, muxer))
    encoder.has_timestamps = muxer not in GAPLESS
    encoder.note_lost_colour(muxer)
    video = encoder.encoded
    stream = _new_stream(container, encoder, muxer)
    stream.time_base = time_base = 1 / video.rate if counts_frames else video.time_base
    if video.display_matrix:
        stream.set_display_matrix(video.display_matrix)
    can_state_aspect = muxer in QUICKTIME or name in codecs.STATES_ASPECT
    if video.sample_aspect not in (0, 1) and not can_state_aspect:
        encoder.notes.append(f"its pixel shape {video.sample_aspect} cannot be written with {name} in {muxer}")
    if av.Codec(name, "w").canonical_name == "hevc" and muxer in QUICKTIME:
        stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse hev1
    options = {"bf": "0"} if muxer == "avi" else None  # AVI has no presentation times to order B-frames by
    encoder.open(stream.codec_context, time_base, threads, options)
    return stream


def _fixed_rate(encoder: Encoder, muxer: str) -> Fraction:
    """A rate at which the clip keeps its length. Where places may stay empty, any that has room for every frame."""
    mean = encoder.mean_rate()
    if muxer in GAPLESS:
        return mean
    needed = max(mean, encoder.encoded.rate)
    allowed = [fraction(rate) for rate in av.Codec(encoder.choice.encoder, "w").frame_rates or ()]
    return min((rate for rate in allowed if rate >= needed), default=needed)


def _new_stream(container: OutputContainer, encoder: Encoder, muxer: str) -> av.VideoStream:
    """An unopened stream, with the HDR10 metadata if the container has a place for it."""
    name, video = encoder.choice.encoder, encoder.encoded
    container_holds_hdr10 = name in hdr.CODEC_IDS and muxer in (*QUICKTIME, "matroska", "webm")
    bitstream_holds_hdr10 = name in HDR10_KEYS
    if video.has_hdr10 and not (container_holds_hdr10 or bitstream_holds_hdr10):
        encoder.notes.append(f"its HDR10 metadata cannot be written with {name} in {muxer}")
    try:
        if video.has_hdr10 and container_holds_hdr10:
            return hdr.add_hdr10_stream(container, name, video)
        return cast(av.VideoStream, container.add_stream(name, rate=video.rate))
    except ValueError:
        roomier = "a .nut" if muxer == "matroska" else "an .mkv"
        raise UsageError(f"{muxer} cannot hold {name}. Choose another --codec, or write {roomier} file.") from None
