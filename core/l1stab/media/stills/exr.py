"""Naming what an OpenEXR file holds besides the picture that FFmpeg decodes. None of it can be written again."""

import struct

from .metadata import ImageMetadata

SIGNATURES = (b"v/1\x01",)
_PREAMBLE_BYTES = 8  # The signature and the version take this many bytes.
_SEVERAL_PARTS = 0x10  # This flag is in the version's second byte.
_CHANNEL_FIELD_BYTES = 16  # These bytes follow each channel's name, and give its type and sampling.
_DECODED_CHANNELS = {"R", "G", "B", "A", "Y"}
# These attributes describe how the old samples were stored, or are written anew by the encoder.
_STRUCTURE = {
    *("channels", "chunkCount", "compression", "dataWindow", "displayWindow", "dwaCompressionLevel", "framesPerSecond"),
    *("gamma", "lineOrder", "name", "pixelAspectRatio", "screenWindowCenter", "screenWindowWidth", "tiles", "type"),
    *("version", "writer"),
}


def read(data: bytes) -> ImageMetadata:
    attributes = _attributes(data)
    lost = [name for name, value in attributes.items() if name not in _STRUCTURE and value]
    if extra := [name for name in _channels(attributes["channels"]) if name.upper() not in _DECODED_CHANNELS]:
        lost.append(f"the channels {' '.join(extra)}")
    if data[len(SIGNATURES[0]) + 1] & _SEVERAL_PARTS:
        lost.append("every part but the first")
    stored, shown = (struct.unpack("<4i", attributes[name]) for name in ("dataWindow", "displayWindow"))
    if stored[0] < shown[0] or stored[1] < shown[1] or stored[2] > shown[2] or stored[3] > shown[3]:
        lost.append("the pixels outside the display window")
    return ImageMetadata(lost=lost, is_premultiplied=True)


def _attributes(data: bytes) -> dict[str, bytes]:
    found, position = {}, _PREAMBLE_BYTES
    while data[position]:
        name, position = _text(data, position)
        _, position = _text(data, position)  # This is the value's type.
        (length,) = struct.unpack_from("<I", data, position)
        position += 4 + length
        found[name] = data[position - length : position]
    return found


def _channels(data: bytes) -> list[str]:
    names, position = [], 0
    while data[position]:
        name, position = _text(data, position)
        names.append(name)
        position += _CHANNEL_FIELD_BYTES
    return names


def _text(data: bytes, start: int) -> tuple[str, int]:
    """The zero-terminated string at `start`, and the position after it."""
    end = data.index(0, start)
    return data[start:end].decode(errors="replace"), end + 1
