"""HDR10 metadata in the container, which is the only place that FFV1, ProRes and VP9 have for it.

PyAV cannot set it on a stream, but does copy it from a template. So we make the template: a Matroska header
with one empty track.
"""

import io
import struct
from enum import IntEnum

import av
from av.container import OutputContainer

from ...files import open_demuxer
from ...video import Video

CODEC_IDS = {
    "ffv1": b"V_FFV1",
    "prores": b"V_PRORES",
    "libvpx-vp9": b"V_VP9",
    "libx264": b"V_MPEG4/ISO/AVC",
    "libx265": b"V_MPEGH/ISO/HEVC",
}
_VIDEO_TRACK = 1  # Matroska's track type
_TWO_BYTE_LENGTH = 0x4000  # the bit that marks an EBML length as two bytes long


class _Id(IntEnum):
    """Matroska's elements."""

    EBML = 0x1A45DFA3
    DOC_TYPE = 0x4282
    SEGMENT = 0x18538067
    TRACKS = 0x1654AE6B
    TRACK_ENTRY = 0xAE
    TRACK_NUMBER = 0xD7
    TRACK_TYPE = 0x83
    CODEC_ID = 0x86
    VIDEO = 0xE0
    PIXEL_WIDTH = 0xB0
    PIXEL_HEIGHT = 0xBA
    COLOUR = 0x55B0
    MAX_CLL = 0x55BC
    MAX_FALL = 0x55BD
    MASTERING_METADATA = 0x55D0
    RED_X = 0x55D1  # the other chromaticities follow it, and then the most and the least luminance
    CLUSTER = 0x1F43B675
    TIMESTAMP = 0xE7


def add_hdr10_stream(output: OutputContainer, encoder: str, video: Video) -> av.VideoStream:
    """A new, unopened encoding stream that carries the video's mastering display and light level."""
    with open_demuxer(io.BytesIO(_template(encoder, video)), "matroska") as template:
        stream = output.add_stream_from_template(template.streams.video[0], opaque=False)
    stream.codec_context.flags = av.codec.context.Flags.global_header
    return stream


def _template(encoder: str, video: Video) -> bytes:
    width, height = video.size
    picture = _element(_Id.VIDEO, _element(_Id.PIXEL_WIDTH, width), _element(_Id.PIXEL_HEIGHT, height), _colour(video))
    number = _element(_Id.TRACK_NUMBER, 1)
    kind = _element(_Id.TRACK_TYPE, _VIDEO_TRACK)
    codec = _element(_Id.CODEC_ID, CODEC_IDS[encoder])
    tracks = _element(_Id.TRACKS, _element(_Id.TRACK_ENTRY, number, kind, codec, picture))
    empty_cluster = _element(_Id.CLUSTER, _element(_Id.TIMESTAMP, 0))
    header = _element(_Id.EBML, _element(_Id.DOC_TYPE, b"matroska"))
    return header + _element(_Id.SEGMENT, tracks, empty_cluster)


def _colour(video: Video) -> bytes:
    parts = []
    if video.light_level:
        max_content, max_average = video.light_level
        parts += [_element(_Id.MAX_CLL, max_content), _element(_Id.MAX_FALL, max_average)]
    if video.mastering_display:
        *chromaticities, least, most = video.mastering_display
        values = [*chromaticities, most, least]
        fields = [_element(_Id.RED_X + index, value) for index, value in enumerate(values)]
        parts.append(_element(_Id.MASTERING_METADATA, *fields))
    return _element(_Id.COLOUR, *parts)


def _element(identifier: int, *content: bytes | int | float) -> bytes:
    body = b"".join(_packed(part) for part in content)
    length = (_TWO_BYTE_LENGTH | len(body)).to_bytes(2)
    return identifier.to_bytes(4).lstrip(b"\0") + length + body


def _packed(value: bytes | int | float) -> bytes:
    if isinstance(value, bytes):
        return value
    return struct.pack(">Q" if isinstance(value, int) else ">d", value)
