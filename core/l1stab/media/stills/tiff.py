"""Metadata among a TIFF file's tags."""

import struct

from . import exif
from .metadata import ENCODER_MARKS, Metadata

SIGNATURES = (exif.LITTLE_ENDIAN, exif.BIG_ENDIAN)
_XMP, _ICC, _SOFTWARE = 0x2BC, 0x8773, 0x131
_RESOLUTION = (0x11A, 0x11B, 0x128)
_PHOTOSHOP = (0x8649, 0x935C)  # its resources and layers, which hold the old picture
# How the old samples were stored: sizes, strips, tiles, compression, palette, sub-images and the colour model.
_STORAGE = {
    *range(0xFE, 0x10B),
    0x111,
    *range(0x115, 0x11A),
    0x11C,
    *range(0x120, 0x126),
    0x129,
    0x13D,
    *range(0x140, 0x15C),
    *range(0x200, 0x215),
}


def _take(tags: exif.Directory, tag: int) -> bytes:
    value = tags.pop(tag, None)
    return value.data if isinstance(value, exif.Value) else b""


def read(data: bytes) -> Metadata:
    tags = {tag: value for tag, value in exif.parse(data).items() if tag not in _STORAGE}
    found = Metadata(xmp=_take(tags, _XMP), icc=_take(tags, _ICC))
    if exif.remove(tags, _PHOTOSHOP):
        found.lost.append("Photoshop's resources")
    _drop_maker_notes(tags, found)
    software = tags.get(_SOFTWARE)
    if isinstance(software, exif.Value) and software.data.startswith(ENCODER_MARKS):
        del tags[_SOFTWARE]
    if tags.keys() - {*_RESOLUTION, exif.ORIENTATION}:  # which every TIFF file has
        found.exif = exif.serialize(tags)
    return found


def _drop_maker_notes(tags: exif.Directory, metadata: Metadata) -> None:
    """They hold places of their own, which would be wrong once they are moved."""
    if exif.remove(tags, [exif.MAKER_NOTE]):
        metadata.lost.append("the maker's notes in EXIF")


def write(image: bytes, metadata: Metadata) -> bytes:
    try:
        described = exif.parse(metadata.exif) if metadata.exif else {}
    except (struct.error, ValueError):
        described = {}
        metadata.lost.append("damaged EXIF")
    added = {tag: value for tag, value in described.items() if tag not in _STORAGE}
    _drop_maker_notes(added, metadata)
    for tag, kind, contents in (_XMP, exif.BYTE, metadata.xmp), (_ICC, exif.UNDEFINED, metadata.icc):
        if contents:
            added[tag] = exif.Value(kind, len(contents), contents)
    return exif.serialize(exif.parse(image) | added, onto=image) if added else image
