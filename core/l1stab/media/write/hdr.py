"""HDR10 metadata in the container, which is the only place that FFV1, ProRes and VP9 have for it.

PyAV cannot set it on a stream, but does copy it from a template. So we make the template: a Matroska header
with one empty track.
"""

import io
import struct
from typing import Any

import av

from ..files import open_container
from ..video import Video

CODEC_IDS = {
    "ffv1": b"V_FFV1",
    "prores": b"V_PRORES",
    "libvpx-vp9": b"V_VP9",
    "libx264": b"V_MPEG4/ISO/AVC",
    "libx265": b"V_MPEGH/ISO/HEVC",
}


def _element(identifier: int, *content: bytes | int | float) -> bytes:
    packers = {int: struct.Struct(">Q").pack, float: struct.Struct(">d").pack}
    body = b"".join(part if isinstance(part, bytes) else packers[type(part)](part) for part in content)
    return identifier.to_bytes(4).lstrip(b"\0") + (0x4000 | len(body)).to_bytes(2) + body


def add_hdr10_stream(output: Any, encoder: str, video: Video) -> Any:
    """A new, unopened encoding stream that carries the video's mastering display and light level."""
    colour = []
    if video.light_level:
        colour += [_element(0x55BC, video.light_level[0]), _element(0x55BD, video.light_level[1])]
    if video.mastering_display:
        *xy, least, most = video.mastering_display
        colour.append(_element(0x55D0, *(_element(0x55D1 + i, value) for i, value in enumerate([*xy, most, least]))))
    picture = _element(0xE0, _element(0xB0, video.size[0]), _element(0xBA, video.size[1]), _element(0x55B0, *colour))
    track = _element(0xAE, _element(0xD7, 1), _element(0x83, 1), _element(0x86, CODEC_IDS[encoder]), picture)
    segment = _element(0x18538067, _element(0x1654AE6B, track), _element(0x1F43B675, _element(0xE7, 0)))
    header = _element(0x1A45DFA3, _element(0x4282, b"matroska"))
    with open_container(io.BytesIO(header + segment), format="matroska") as template:
        stream = output.add_stream_from_template(template.streams[0], opaque=False)
    stream.codec_context.flags = av.codec.context.Flags.global_header
    return stream
