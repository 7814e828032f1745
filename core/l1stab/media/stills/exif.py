"""The image file directories (IFDs) in which EXIF and TIFF both store their tags."""

import struct
from collections.abc import Container, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..thumbnails import with_jpegs_erased

LITTLE_ENDIAN, BIG_ENDIAN = b"II*\0", b"MM\0*"
ENTRY_BYTES, INLINE_BYTES = 12, 4
BYTE_TYPE, SHORT_TYPE, LONG_TYPE, UNDEFINED_TYPE = 1, 3, 4, 7
ORIENTATION, UPRIGHT = 0x112, 1
MAKER_NOTE = 0x927C
_IPTC, _USER_COMMENT = 0x83BB, 0x9286
_UTF16_MARK = b"UNICODE\0"  # This begins a user comment whose characters are in the file's byte order.
_WIDTHS, _HEIGHTS = (0x100, 0xA002), (0x101, 0xA003)
_JPEG_THUMBNAIL = 0x201
# These tags give the offsets and the lengths of a thumbnail's parts, as a JPEG file or as uncompressed strips.
_THUMBNAIL_PARTS = {_JPEG_THUMBNAIL: 0x202, 0x111: 0x117}
_COLOUR_SPACE, _GAMMA, _INTEROPERABILITY_INDEX, _ADOBE_RGB = 0xA001, 0xA500, 1, b"R03"
_EXIF, _GPS, _INTEROPERABILITY = 0x8769, 0x8825, 0xA005
# These tags point to directories. Each key is the tag of the parent directory, or 0 for the root.
_CHILDREN = {0: (_EXIF, _GPS), _EXIF: (_INTEROPERABILITY,)}
# For each type of value, this gives the bytes in one number and the numbers in one item. A rational has two numbers.
_LAYOUTS = {1: (1, 1), 2: (1, 1), 3: (2, 1), 4: (4, 1), 5: (4, 2), 6: (1, 1), 7: (1, 1), 8: (2, 1), 9: (4, 1)}
_LAYOUTS |= {10: (4, 2), 11: (4, 1), 12: (8, 1), 13: (4, 1), 129: (1, 1)}


class TagValue(NamedTuple):
    type: int
    length: int  # The number of items of that type.
    data: bytes  # The items, in little-endian order.


Directory = dict[int, "TagValue | Directory"]


class _DirectoryEntry(NamedTuple):
    at: int  # The offset of the entry itself.
    tag: int
    type: int
    length: int
    value_field: int  # The offset of the value, or the value itself if that is one LONG.


class _TiffStructure:
    """The bytes of a TIFF file or an EXIF block. Its methods raise ValueError or struct.error if they are damaged."""

    def __init__(self, data: bytes) -> None:
        signature = data[: len(LITTLE_ENDIAN)]
        if signature not in (LITTLE_ENDIAN, BIG_ENDIAN):
            raise ValueError
        self.data = data
        self.order = "<" if signature == LITTLE_ENDIAN else ">"
        self.root = self.number("I", len(LITTLE_ENDIAN))

    def number(self, code: str, at: int) -> int:
        return struct.unpack_from(self.order + code, self.data, at)[0]

    def link(self, directory: int) -> int:
        """The offset of a directory's last field, which holds the offset of the next directory."""
        return directory + 2 + ENTRY_BYTES * self.number("H", directory)

    def entries(self, directory: int) -> Iterator[_DirectoryEntry]:
        for at in range(directory + 2, self.link(directory), ENTRY_BYTES):
            yield _DirectoryEntry(at, *struct.unpack_from(self.order + "HHII", self.data, at))

    def tree(self, directory: int, parent: int = 0) -> Directory:
        found: Directory = {}
        for entry in self.entries(directory):
            if entry.tag in _CHILDREN.get(parent, ()):
                found[entry.tag] = self.tree(entry.value_field, entry.tag) if entry.value_field else {}
            elif entry.type in _LAYOUTS:
                found[entry.tag] = self.value(entry)
        return found

    def value(self, entry: _DirectoryEntry) -> TagValue:
        width, numbers = _LAYOUTS[entry.type]
        count = numbers * entry.length
        start = entry.value_field if width * count > INLINE_BYTES else entry.at + ENTRY_BYTES - INLINE_BYTES
        stored = self.data[start : start + width * count]
        if len(stored) < width * count:
            raise ValueError
        if entry.tag == _USER_COMMENT and stored.startswith(_UTF16_MARK):
            stored = _UTF16_MARK + self._little_endian(stored[len(_UTF16_MARK) : len(stored) // 2 * 2], 2)
            return TagValue(entry.type, len(stored), stored)
        # Photoshop declares IPTC's bytes to be LONGs, but they must not be swapped.
        is_plain_bytes = entry.tag == _IPTC
        return TagValue(entry.type, entry.length, stored if is_plain_bytes else self._little_endian(stored, width))

    def integers(self, entry: _DirectoryEntry) -> list[int]:
        """The numbers in an entry of SHORTs or LONGs. An entry of another type has none."""
        if entry.type not in (SHORT_TYPE, LONG_TYPE):
            return []
        return np.frombuffer(self.value(entry).data, f"<u{_LAYOUTS[entry.type][0]}").tolist()

    def _little_endian(self, numbers: bytes, width: int) -> bytes:
        return np.frombuffer(numbers, f"{self.order}u{width}").astype(f"<u{width}").tobytes()


def parse(data: bytes) -> Directory:
    """The first directory, with the EXIF and GPS directories nested in it."""
    structure = _TiffStructure(data)
    return structure.tree(structure.root)


def chained(data: bytes, tags: Container[int]) -> Iterator[Directory]:
    """The given tags of the first directory, and of each directory that is chained to it."""
    structure = _TiffStructure(data)
    offset, seen = structure.root, set()
    while offset and offset not in seen and offset < len(data):
        seen.add(offset)
        yield {entry.tag: structure.value(entry) for entry in structure.entries(offset) if entry.tag in tags}
        offset = structure.number("I", structure.link(offset))


def has_second_directory(data: bytes) -> bool:
    structure = _TiffStructure(data)
    link = structure.link(structure.root)
    return any(data[link : link + 4])


def remove(directory: Directory, tags: Container[int]) -> bool:
    """Remove these tags at every depth, and return whether there were any."""
    found = [tag for tag in directory if tag in tags]
    for tag in found:
        del directory[tag]
    below = [remove(value, tags) for value in directory.values() if isinstance(value, dict)]
    return bool(found) or any(below)


def serialize(directory: Directory, onto: bytes = LITTLE_ENDIAN + bytes(4)) -> bytes:
    """A little-endian TIFF structure whose first directory is this one.

    The directory is appended to `onto`, in which everything else keeps its offset.
    """
    data = bytearray(onto)
    root = _append_directory(data, directory)
    struct.pack_into("<I", data, len(LITTLE_ENDIAN), root)
    return bytes(data)


def _append_directory(data: bytearray, directory: Directory) -> int:
    table = struct.pack("<H", len(directory))
    for tag in sorted(directory):
        value = directory[tag]
        if isinstance(value, dict):
            table += struct.pack("<HHII", tag, LONG_TYPE, 1, _append_directory(data, value))
        elif len(value.data) > INLINE_BYTES:
            table += struct.pack("<HHII", tag, value.type, value.length, _append(data, value.data))
        else:
            table += struct.pack("<HHI4s", tag, *value)
    return _append(data, table + bytes(4))


def _append(data: bytearray, block: bytes) -> int:
    data += bytes(len(data) % 2)  # TIFF requires even offsets.
    data += block
    return len(data) - len(block)


def corrected(data: bytes, size: tuple[int, int]) -> bytes:
    """The EXIF block, corrected for an upright picture of this size.

    Nothing is moved, since a maker note holds offsets that only its maker's software could correct.
    """
    structure, result = _TiffStructure(data), bytearray(data)
    new_values = {ORIENTATION: UPRIGHT} | dict.fromkeys(_WIDTHS, size[0]) | dict.fromkeys(_HEIGHTS, size[1])
    entries = list(structure.entries(structure.root))
    for pointer in [entry for entry in entries if entry.tag == _EXIF and entry.value_field]:
        entries += structure.entries(pointer.value_field)
    for entry in entries:
        if entry.tag in new_values:
            struct.pack_into(
                structure.order + "HHIHH", result, entry.at, entry.tag, SHORT_TYPE, 1, new_values[entry.tag], 0
            )
    return bytes(result)


def without_pictures(data: bytes) -> bytes:
    """The EXIF block with its thumbnail, and any preview of the maker's, erased in place."""
    structure, result = _TiffStructure(data), bytearray(data)
    link = structure.link(structure.root)
    with suppress(struct.error, ValueError):  # Editors that strip a thumbnail often leave the link to it behind.
        second = structure.number("I", link)
        result[link : link + 4] = bytes(4)
        entries = {entry.tag: entry for entry in structure.entries(second)} if second else {}
        for starts, lengths in _THUMBNAIL_PARTS.items():
            if starts in entries and lengths in entries:
                parts = zip(structure.integers(entries[starts]), structure.integers(entries[lengths]), strict=False)
                for start, length in parts:
                    is_outdated_offset = starts == _JPEG_THUMBNAIL and not data.startswith(b"\xff\xd8", start)
                    if start and not is_outdated_offset:
                        result[start : start + length] = bytes(len(result[start : start + length]))
    return with_jpegs_erased(bytes(result))


def colour_space(data: bytes) -> bytes:
    """An EXIF block that says only that the picture is Adobe RGB, as cameras do without a profile, or else no bytes."""
    tags = parse(data).get(_EXIF)
    rules = tags.get(_INTEROPERABILITY) if isinstance(tags, dict) else None
    index = rules.get(_INTEROPERABILITY_INDEX) if isinstance(rules, dict) else None
    if not (isinstance(tags, dict) and isinstance(index, TagValue) and index.data.startswith(_ADOBE_RGB)):
        return b""
    kept = {tag: value for tag, value in tags.items() if tag in (_COLOUR_SPACE, _GAMMA)}
    return serialize({_EXIF: {**kept, _INTEROPERABILITY: {_INTEROPERABILITY_INDEX: index}}})
