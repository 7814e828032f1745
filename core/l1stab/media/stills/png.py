"""Metadata in a PNG file's chunks."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress

from ..thumbnails import holds_picture
from .metadata import ImageMetadata

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
SIGNATURES = (PNG_SIGNATURE,)
# One chunk may inflate to this size. That is more than any profile in use, and still fits in JPEG's 255 segments.
MAX_INFLATED_BYTES = 1 << 23
_CHUNK_OVERHEAD_BYTES = 12  # A chunk's length, type and checksum take this many bytes.
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_RAW_PROFILE = b"Raw profile type "  # ImageMagick and GIMP write metadata as hexadecimal text under such keywords.
_RAW_EXIF = (_RAW_PROFILE + b"exif\0", _RAW_PROFILE + b"APP1\0")


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, kind = len(PNG_SIGNATURE), b""
    while kind != b"IEND" and at < len(data):
        length, kind = struct.unpack_from(">I4s", data, at)
        yield kind, data[at + 8 : at + 8 + length]
        at += length + _CHUNK_OVERHEAD_BYTES


def _packed(kind: bytes, contents: bytes) -> bytes:
    return struct.pack(">I", len(contents)) + kind + contents + struct.pack(">I", zlib.crc32(kind + contents))


def _inflated(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, MAX_INFLATED_BYTES)
    if not inflater.eof:
        raise ValueError
    return result


def _text(kind: bytes, contents: bytes) -> bytes:
    """The text that follows a chunk's keyword, inflated if it is compressed."""
    rest = contents.partition(b"\0")[2]
    if kind != b"iTXt":
        return rest if kind == b"tEXt" else _inflated(rest[1:])
    _language, _keyword, text = rest[2:].split(b"\0", 2)
    return _inflated(text) if rest[0] else text


def _raw_profile(kind: bytes, contents: bytes) -> bytes:
    _name, _length, *lines = _text(kind, contents).split()
    return bytes.fromhex(b"".join(lines).decode())


def _holds_picture(kind: bytes, contents: bytes) -> bool:
    with suppress(zlib.error, ValueError, LookupError):  # A text that cannot be read shows no picture either.
        return holds_picture((_raw_profile if contents.startswith(_RAW_PROFILE) else _text)(kind, contents))
    return False


def read(data: bytes) -> ImageMetadata:
    found = ImageMetadata(native_to="png")
    for kind, contents in _chunks(data):
        if kind == b"eXIf":
            found.exif = contents.removeprefix(b"Exif\0\0")
        elif kind == b"iCCP":
            found.icc = _text(kind, contents)
        elif kind == b"caBX":  # The credentials were signed for the old picture.
            found.lost.append("content credentials")
        elif kind in _TEXT_CHUNKS and contents.startswith(_XMP_KEYWORD):
            found.xmp = _text(kind, contents)
        elif kind in _TEXT_CHUNKS and contents.startswith(_RAW_EXIF):
            found.exif = found.exif or _raw_profile(kind, contents).removeprefix(b"Exif\0\0")
        elif kind in _TEXT_CHUNKS and _holds_picture(kind, contents):
            found.lost.append("PNG text with a picture in it")
        elif kind in _TEXT_CHUNKS:
            found.native.append(("PNG text", _packed(kind, contents)))
    return found


def write(image: bytes, metadata: ImageMetadata) -> bytes:
    added, superseded = [], [b"eXIf"]  # The encoder's own EXIF would state the source's rotation.
    if metadata.icc:
        added.append(_packed(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
        superseded += [b"iCCP", b"sRGB"]
    if metadata.exif:
        added.append(_packed(b"eXIf", metadata.exif))
    if metadata.xmp:
        added.append(_packed(b"iTXt", _XMP_KEYWORD + bytes(4) + metadata.xmp))
    added += [chunk for _, chunk in metadata.native]
    header, *rest = [_packed(kind, contents) for kind, contents in _chunks(image) if kind not in superseded]
    return b"".join([PNG_SIGNATURE, header, *added, *rest])
