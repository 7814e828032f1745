"""Adding the video stream to the output's container."""

from dataclasses import replace
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer

from ....errors import UsageError
from ...stills import png
from ...stills.metadata import ImageMetadata
from ...video import Video, fraction
from ..containers import FIXED_RATE, QUICKTIME
from ..encoding import codecs
from ..encoding.colour import colour_notes
from ..encoding.encoder import Encoder, EncoderSetup
from ..encoding.options import HDR10_KEYS
from ..metadata import hdr

GAPLESS = ("mxf", "yuv4mpegpipe")  # These fixed-rate muxers cannot skip a timestamp, as AVI can.


def add_video(
    container: OutputContainer, setup: EncoderSetup, muxer: str, threads: int
) -> tuple[av.VideoStream, Encoder]:
    """Add a video stream, and open its encoder. The encoder's notes include what this container cannot hold."""
    name = setup.choice.encoder
    counts_frames = muxer in FIXED_RATE or name.startswith("mpeg")
    video = replace(setup.encoded, rate=_fixed_rate(setup, muxer)) if counts_frames else setup.encoded
    stream = _new_stream(container, name, video, muxer)
    stream.time_base = time_base = 1 / video.rate if counts_frames else video.time_base
    if video.display_matrix:
        stream.set_display_matrix(video.display_matrix)
    if av.Codec(name, "w").canonical_name == "hevc" and muxer in QUICKTIME:
        stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse the default, hev1.
    # AVI has no presentation times by which B-frames could be ordered.
    options = setup.options | ({"bf": "0"} if muxer == "avi" else {})
    setup = replace(setup, encoded=video, options=options, notes=(*setup.notes, *_container_notes(name, video, muxer)))
    return stream, Encoder(setup, stream.codec_context, time_base, threads, allows_gaps=muxer not in GAPLESS)


def without_exif(packet: av.Packet, encoder: Encoder) -> av.Packet:
    """A packet without the source's EXIF, which the PNG encoder copies from a frame that keeps its ICC profile."""
    if encoder.choice.encoder != "png" or not encoder.keeps_side_data:
        return packet
    bare = av.Packet(png.write(bytes(packet), ImageMetadata()))
    for name in "time_base", "pts", "dts", "duration", "is_keyframe":
        setattr(bare, name, getattr(packet, name))
    return bare


def _fixed_rate(setup: EncoderSetup, muxer: str) -> Fraction:
    """A fixed frame rate at which the clip keeps its duration.

    A gapless muxer needs the mean rate. Any other can skip timestamps, so it gets the lowest rate that the codec allows
    and that is at least the mean and the nominal rate.
    """
    mean = setup.source.mean_rate
    if muxer in GAPLESS:
        return mean
    needed = max(mean, setup.encoded.rate)
    allowed = [fraction(rate) for rate in av.Codec(setup.choice.encoder, "w").frame_rates or ()]
    return min((rate for rate in allowed if rate >= needed), default=needed)


def _container_notes(name: str, video: Video, muxer: str) -> list[str]:
    """Notes on the video's properties that neither the container nor the bitstream of encoder `name` can state."""
    notes = colour_notes(video, name, muxer)
    if video.has_hdr10 and not (_container_holds_hdr10(name, muxer) or name in HDR10_KEYS):
        notes.append(f"its HDR10 metadata cannot be written with {name} in {muxer}")
    can_state_aspect = muxer in (*QUICKTIME, "yuv4mpegpipe") or name in codecs.STATES_ASPECT
    if video.sample_aspect not in (0, 1) and not can_state_aspect:
        notes.append(f"its pixel shape {video.sample_aspect} cannot be written with {name} in {muxer}")
    return notes


def _container_holds_hdr10(name: str, muxer: str) -> bool:
    return name in hdr.CODEC_IDS and muxer in (*QUICKTIME, "matroska", "webm")


def _new_stream(container: OutputContainer, name: str, video: Video, muxer: str) -> av.VideoStream:
    """An unopened stream for the encoder `name`, with the HDR10 metadata if the container can hold it."""
    try:
        if video.has_hdr10 and _container_holds_hdr10(name, muxer):
            return hdr.add_hdr10_stream(container, name, video)
        return cast(av.VideoStream, container.add_stream(name, rate=video.rate))
    except ValueError:
        alternative = "a .nut" if muxer == "matroska" else "an .mkv"
        raise UsageError(f"{muxer} cannot hold {name}. Choose another --codec, or write {alternative} file.") from None
