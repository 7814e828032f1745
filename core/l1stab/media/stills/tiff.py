"""Metadata among a TIFF file's tags."""

import re
import struct

from . import exif
from .metadata import ENCODER_MARKS, Metadata

SIGNATURES = (exif.LITTLE_ENDIAN, exif.BIG_ENDIAN)
_XMP, _ICC, _SOFTWARE = 0x2BC, 0x8773, 0x131
_SUBFILE_TYPE, _DESCRIPTION, _SAMPLES_PER_PIXEL, _EXTRA_SAMPLES = 0xFE, 0x10E, 0x115, 0x152
_PREVIEW_OR_MASK = 0b101  # The flags of a subfile type that mark a directory as no page of its own.
_ASSOCIATED_ALPHA = exif.Value(exif.SHORT, 1, b"\1\0")  # This is TIFF's name for premultiplied.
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


def page_count(data: bytes) -> int:
    directories = list(exif.chained(data, (_SUBFILE_TYPE, _DESCRIPTION)))
    # ImageJ gives a large stack one directory only, and says there how many pictures follow.
    stated = re.match(rb"ImageJ=.*?\nimages=(\d+)", _take(directories[0], _DESCRIPTION), re.DOTALL)
    kinds = [int.from_bytes(_take(tags, _SUBFILE_TYPE), "little") for tags in directories]
    return max(sum(not kind & _PREVIEW_OR_MASK for kind in kinds), int(stated[1]) if stated else 1)


def read(data: bytes) -> Metadata:
    every = exif.parse(data)
    tags = {tag: value for tag, value in every.items() if tag not in _STORAGE}
    is_premultiplied = every.get(_EXTRA_SAMPLES) == _ASSOCIATED_ALPHA
    found = Metadata(xmp=_take(tags, _XMP), icc=_take(tags, _ICC), is_premultiplied=is_premultiplied)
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


def _has_alpha(image: bytes) -> bool:
    return _take(exif.parse(image), _SAMPLES_PER_PIXEL)[0] in (2, 4)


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
    if metadata.is_premultiplied and _has_alpha(image):
        added[_EXTRA_SAMPLES] = _ASSOCIATED_ALPHA
    return exif.serialize(exif.parse(image) | added, onto=image) if added else image
