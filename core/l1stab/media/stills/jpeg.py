"""Metadata in a JPEG file's segments."""

import struct

from ..thumbnails import holds_picture, xmp_without
from .metadata import ENCODER_MARKS, ImageMetadata

START_OF_IMAGE = b"\xff\xd8"
SIGNATURES = (START_OF_IMAGE,)
MAX_SEGMENT_BYTES = 65533  # A segment's 16-bit length counts its own two bytes, which leaves this many.
_APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _APP15 = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xEF
_SCAN, _COMMENT, _FILL = 0xDA, 0xFE, 0xFF
_EXIF_PREFIX, _XMP_PREFIX, _ICC_PREFIX = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_MULTI_PICTURE, _GAIN_MAP, _PHOTOSHOP_PREFIX = b"MPF\0", b"urn:iso:std:iso:ts:21496", b"Photoshop 3.0\0"
_EXTENDED_XMP_PREFIX = b"http://ns.adobe.com/xmp/extension/\0"
_EXTENDED_XMP_HEAD_BYTES = 40  # Each part then has the whole's digest and length, and its own offset in the whole.
_JFIF_BYTES = 14  # An APP0 segment that is longer than this holds a thumbnail.
_FFMPEG_RANGE = b"CS=ITU601"  # FFmpeg writes this comment to state the old picture's colour range.
_PHOTOSHOP_THUMBNAILS = (0x409, 0x40C)
_SEGMENT_NAMES = {_COMMENT: "comments", _APP1: "extended XMP", _APP13: "IPTC"}

Segment = tuple[int, bytes]  # A segment's marker and its contents.


def _split(data: bytes) -> tuple[list[Segment], int]:
    """The segments before the picture's samples, and the offset at which the samples begin."""
    segments: list[Segment] = []
    at = len(START_OF_IMAGE)
    while True:
        at = data.index(_FILL, at)
        marker, length = struct.unpack_from(">BH", data, at + 1)
        if marker == _SCAN:
            return segments, at
        if marker == _FILL:
            at += 1
            continue
        segments.append((marker, data[at + 4 : at + 2 + length]))
        at += 2 + length


def _packed(marker: int, contents: bytes) -> bytes:
    return struct.pack(">BBH", _FILL, marker, len(contents) + 2) + contents


def read(data: bytes) -> ImageMetadata:
    found, profile, resources = ImageMetadata(native_to="mjpeg"), [], b""
    others: dict[int, list[bytes]] = {}  # The contents of the remaining segments, by their marker.
    for marker, contents in _split(data)[0]:
        found.has_thumbnail |= marker == _APP0 and contents.startswith(b"JF") and len(contents) > _JFIF_BYTES
        is_metadata = marker == _COMMENT or _APP1 <= marker <= _APP15
        is_about_encoding = marker == _APP14 or contents.startswith((*ENCODER_MARKS, _FFMPEG_RANGE))
        if not is_metadata or is_about_encoding:
            continue
        if contents.startswith(_EXIF_PREFIX):
            found.exif += contents.removeprefix(_EXIF_PREFIX)
        elif contents.startswith(_XMP_PREFIX):
            found.xmp = contents.removeprefix(_XMP_PREFIX)
        elif contents.startswith(_ICC_PREFIX):
            profile.append(contents.removeprefix(_ICC_PREFIX))
        elif contents.startswith((_MULTI_PICTURE, _GAIN_MAP)):
            found.lost.append("further pictures in each file (previews, gain or depth maps)")
        elif marker == _APP11:  # The credentials were signed for the old picture.
            found.lost.append("content credentials")
        elif contents.startswith(_PHOTOSHOP_PREFIX):  # A resource may be cut in two, and continue in the next segment.
            resources += contents.removeprefix(_PHOTOSHOP_PREFIX)
        else:
            others.setdefault(marker, []).append(contents)
    for marker, parts in others.items():
        _take_segments(marker, parts, found)
    kept_resources = _without_thumbnail(resources)
    found.has_thumbnail |= kept_resources != resources
    for part in _in_parts(kept_resources, MAX_SEGMENT_BYTES - len(_PHOTOSHOP_PREFIX)):
        found.native.append((_SEGMENT_NAMES[_APP13], _packed(_APP13, _PHOTOSHOP_PREFIX + part)))
    # Each part of the profile begins with two bytes: its own number, and the number of parts.
    found.icc = b"".join(part[2:] for part in sorted(profile))
    return found


def _take_segments(marker: int, parts: list[bytes], found: ImageMetadata) -> None:
    """Keep all the segments of one marker, or none if they hold a picture, since that may run through all of them."""
    name = _SEGMENT_NAMES.get(marker, "makers' data")
    extended = sorted(
        part.removeprefix(_EXTENDED_XMP_PREFIX) for part in parts if part.startswith(_EXTENDED_XMP_PREFIX)
    )
    if any(map(holds_picture, [*parts, b"".join(part[_EXTENDED_XMP_HEAD_BYTES:] for part in extended)])):
        found.lost.append(f"{name} with a picture in it")
        if extended:
            found.xmp, _ = xmp_without(found.xmp, b"xmpNote:HasExtendedXMP")
    else:
        found.native += [(name, _packed(marker, part)) for part in parts]


def _in_parts(data: bytes, room: int) -> list[bytes]:
    return [data[start : start + room] for start in range(0, len(data), room)]


def _without_thumbnail(resources: bytes) -> bytes:
    """Photoshop's image resources, which include IPTC, without the thumbnails among them."""
    kept, at = b"", 0
    while resources.startswith(b"8BIM", at):
        kind, name_length = struct.unpack_from(">HB", resources, at + 4)
        size_at = at + 6 + (name_length + 2) // 2 * 2  # The name and its length byte are padded to an even size.
        (size,) = struct.unpack_from(">I", resources, size_at)
        end = size_at + 4 + size + size % 2
        if kind not in _PHOTOSHOP_THUMBNAILS:
            kept += resources[at:end]
        at = end
    return kept + resources[at:]


def write(image: bytes, metadata: ImageMetadata) -> bytes:
    """The image with this metadata. The names of what does not fit are added to `metadata.lost`."""
    added = []
    for name, label, contents in ("EXIF", _EXIF_PREFIX, metadata.exif), ("XMP", _XMP_PREFIX, metadata.xmp):
        if len(label + contents) > MAX_SEGMENT_BYTES:
            metadata.lost.append(f"{name} of more than 64 KB")
        elif contents:
            added.append(_packed(_APP1, label + contents))
    parts = _in_parts(metadata.icc, MAX_SEGMENT_BYTES - len(_ICC_PREFIX) - 2)
    added += [_packed(_APP2, _ICC_PREFIX + bytes([number, len(parts)]) + part) for number, part in enumerate(parts, 1)]
    added += [segment for _, segment in metadata.native]

    segments, samples = _split(image)
    first = [_packed(marker, contents) for marker, contents in segments if marker == _APP0]
    rest = [_packed(marker, contents) for marker, contents in segments if marker not in (_APP0, _APP1)]
    return b"".join([START_OF_IMAGE, *first, *added, *rest, image[samples:]])
