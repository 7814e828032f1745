"""Metadata among a TIFF file's tags."""

import re
import struct

from . import exif
from .metadata import ENCODER_MARKS, ImageMetadata

SIGNATURES = (exif.LITTLE_ENDIAN, exif.BIG_ENDIAN)
_XMP_TAG, _ICC_TAG, _SOFTWARE = 0x2BC, 0x8773, 0x131
_SUBFILE_TYPE, _DESCRIPTION, _SAMPLES_PER_PIXEL, _EXTRA_SAMPLES = 0xFE, 0x10E, 0x115, 0x152
_SUB_IMAGES = 0x14A
_PREVIEW_OR_MASK = 0b101  # These flags of the subfile type mark a directory that is not a page.
_ASSOCIATED_ALPHA = exif.TagValue(exif.SHORT_TYPE, 1, b"\1\0")  # "Associated" is TIFF's word for premultiplied.
_RESOLUTION = (0x11A, 0x11B, 0x128)
_PHOTOSHOP_TAGS = (0x8649, 0x935C)  # Photoshop's resources and layers hold copies of the old picture.
# These tags describe how the old samples were stored: sizes, strips, tiles, compression, palette, sub-images and the
# colour model.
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
    """Remove a tag and return its bytes, which are empty if it is absent."""
    value = tags.pop(tag, None)
    return value.data if isinstance(value, exif.TagValue) else b""


def page_count(data: bytes) -> int:
    directories = list(exif.chained(data, (_SUBFILE_TYPE, _DESCRIPTION)))
    # ImageJ writes only one directory for a large stack, and states the number of pictures in its description.
    stated = re.match(rb"ImageJ=.*?\nimages=(\d+)", _take(directories[0], _DESCRIPTION), re.DOTALL)
    kinds = [int.from_bytes(_take(tags, _SUBFILE_TYPE), "little") for tags in directories]
    return max(sum(not kind & _PREVIEW_OR_MASK for kind in kinds), int(stated[1]) if stated else 1)


def read(data: bytes) -> ImageMetadata:
    all_tags = exif.parse(data)
    tags = {tag: value for tag, value in all_tags.items() if tag not in _STORAGE}
    is_premultiplied = all_tags.get(_EXTRA_SAMPLES) == _ASSOCIATED_ALPHA
    found = ImageMetadata(xmp=_take(tags, _XMP_TAG), icc=_take(tags, _ICC_TAG), is_premultiplied=is_premultiplied)
    found.has_thumbnail = _SUB_IMAGES in all_tags or exif.has_second_directory(data)
    if exif.remove(tags, _PHOTOSHOP_TAGS):
        found.lost.append("Photoshop's resources")
    _drop_maker_notes(tags, found)
    software = tags.get(_SOFTWARE)
    if isinstance(software, exif.TagValue) and software.data.startswith(ENCODER_MARKS):
        del tags[_SOFTWARE]
    if tags.keys() - {*_RESOLUTION, exif.ORIENTATION}:  # Every TIFF file has these, so alone they do not count as EXIF.
        found.exif = exif.serialize(tags)
    return found


def _drop_maker_notes(tags: exif.Directory, metadata: ImageMetadata) -> None:
    """Remove the maker note. It holds offsets of its own, which would be wrong once it is moved."""
    if exif.remove(tags, [exif.MAKER_NOTE]):
        metadata.lost.append("the maker's notes in EXIF")


def _has_alpha(image: bytes) -> bool:
    return _take(exif.parse(image), _SAMPLES_PER_PIXEL)[0] in (2, 4)


def write(image: bytes, metadata: ImageMetadata) -> bytes:
    """The image with this metadata. The names of what is left out are added to `metadata.lost`."""
    try:
        from_exif = exif.parse(metadata.exif) if metadata.exif else {}
    except (struct.error, ValueError):
        from_exif = {}
        metadata.lost.append("damaged EXIF")
    added = {tag: value for tag, value in from_exif.items() if tag not in _STORAGE}
    _drop_maker_notes(added, metadata)
    for tag, kind, contents in (_XMP_TAG, exif.BYTE_TYPE, metadata.xmp), (_ICC_TAG, exif.UNDEFINED_TYPE, metadata.icc):
        if contents:
            added[tag] = exif.TagValue(kind, len(contents), contents)
    if metadata.is_premultiplied and _has_alpha(image):
        added[_EXTRA_SAMPLES] = _ASSOCIATED_ALPHA
    return exif.serialize(exif.parse(image) | added, onto=image) if added else image
