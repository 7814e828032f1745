"""Writing HDR10 metadata in the container, which is the only place that FFV1, ProRes and VP9 have for it.

PyAV cannot set this metadata on a stream, but it does copy it from a template stream. So this module builds a template:
a Matroska header with one empty track.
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
_VIDEO_TRACK = 1  # This is Matroska's track type for video.
_TWO_BYTE_LENGTH = 0x4000  # This bit marks an EBML length as two bytes long.


class _ElementId(IntEnum):
    """The IDs of Matroska's elements."""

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
    RED_X = 0x55D1  # The other chromaticities follow it, and then the maximum and the minimum luminance.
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
    picture = _element(
        _ElementId.VIDEO,
        _element(_ElementId.PIXEL_WIDTH, width),
        _element(_ElementId.PIXEL_HEIGHT, height),
        _colour(video),
    )
    number = _element(_ElementId.TRACK_NUMBER, 1)
    kind = _element(_ElementId.TRACK_TYPE, _VIDEO_TRACK)
    codec = _element(_ElementId.CODEC_ID, CODEC_IDS[encoder])
    tracks = _element(_ElementId.TRACKS, _element(_ElementId.TRACK_ENTRY, number, kind, codec, picture))
    empty_cluster = _element(_ElementId.CLUSTER, _element(_ElementId.TIMESTAMP, 0))
    header = _element(_ElementId.EBML, _element(_ElementId.DOC_TYPE, b"matroska"))
    return header + _element(_ElementId.SEGMENT, tracks, empty_cluster)


def _colour(video: Video) -> bytes:
    parts = []
    if video.light_level:
        max_content, max_average = video.light_level
        parts += [_element(_ElementId.MAX_CLL, max_content), _element(_ElementId.MAX_FALL, max_average)]
    if video.mastering_display:
        *chromaticities, min_luminance, max_luminance = video.mastering_display
        values = [*chromaticities, max_luminance, min_luminance]
        fields = [_element(_ElementId.RED_X + index, value) for index, value in enumerate(values)]
        parts.append(_element(_ElementId.MASTERING_METADATA, *fields))
    return _element(_ElementId.COLOUR, *parts)


def _element(identifier: int, *content: bytes | int | float) -> bytes:
    body = b"".join(_packed(part) for part in content)
    length = (_TWO_BYTE_LENGTH | len(body)).to_bytes(2)
    return identifier.to_bytes(4).lstrip(b"\0") + length + body


def _packed(value: bytes | int | float) -> bytes:
    if isinstance(value, bytes):
        return value
    return struct.pack(">Q" if isinstance(value, int) else ">d", value)
