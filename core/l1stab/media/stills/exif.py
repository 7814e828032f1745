"""The directories of tags that EXIF and TIFF share."""

import struct
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

LITTLE_ENDIAN, BIG_ENDIAN = b"II*\0", b"MM\0*"
ENTRY_BYTES, INLINE_BYTES = 12, 4
BYTE, SHORT, LONG, UNDEFINED = 1, 3, 4, 7
ORIENTATION, UPRIGHT = 0x112, 1
MAKER_NOTE = 0x927C
_IPTC, _USER_COMMENT = 0x83BB, 0x9286
_UTF16_MARK = b"UNICODE\0"  # It begins a comment whose characters are in the file's byte order.
_WIDTHS, _HEIGHTS = (0x100, 0xA002), (0x101, 0xA003)
_THUMBNAIL_START, _THUMBNAIL_LENGTH = 0x201, 0x202
_EXIF, _GPS, _INTEROPERABILITY = 0x8769, 0x8825, 0xA005
_CHILDREN = {0: (_EXIF, _GPS), _EXIF: (_INTEROPERABILITY,)}  # the tags that point to directories, by their parent's
# By a value's type: the bytes in each of its numbers, and the numbers in it. A rational has two.
_LAYOUTS = {1: (1, 1), 2: (1, 1), 3: (2, 1), 4: (4, 1), 5: (4, 2), 6: (1, 1), 7: (1, 1), 8: (2, 1), 9: (4, 1)}
_LAYOUTS |= {10: (4, 2), 11: (4, 1), 12: (8, 1), 13: (4, 1), 129: (1, 1)}


class Value(NamedTuple):
    type: int
    length: int  # in items of its type
    data: bytes  # little-endian


Directory = dict[int, "Value | Directory"]


class _Entry(NamedTuple):
    at: int
    tag: int
    type: int
    length: int
    word: int  # the value's place, or the value if it is one LONG


class _Structure:
    """Damage raises ValueError or struct.error."""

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
        """Where a directory ends, with the place of the next."""
        return directory + 2 + ENTRY_BYTES * self.number("H", directory)

    def entries(self, directory: int) -> Iterator[_Entry]:
        for at in range(directory + 2, self.link(directory), ENTRY_BYTES):
            yield _Entry(at, *struct.unpack_from(self.order + "HHII", self.data, at))

    def tree(self, directory: int, parent: int = 0) -> Directory:
        found: Directory = {}
        for entry in self.entries(directory):
            if entry.tag in _CHILDREN.get(parent, ()):
                found[entry.tag] = self.tree(entry.word, entry.tag) if entry.word else {}
            elif entry.type in _LAYOUTS:
                found[entry.tag] = self.value(entry)
        return found

    def value(self, entry: _Entry) -> Value:
        width, numbers = _LAYOUTS[entry.type]
        count = numbers * entry.length
        start = entry.word if width * count > INLINE_BYTES else entry.at + ENTRY_BYTES - INLINE_BYTES
        stored = self.data[start : start + width * count]
        if len(stored) < width * count:
            raise ValueError
        if entry.tag == _USER_COMMENT and stored.startswith(_UTF16_MARK):
            stored = _UTF16_MARK + self._little_endian(stored[len(_UTF16_MARK) : len(stored) // 2 * 2], 2)
            return Value(entry.type, len(stored), stored)
        is_plain_bytes = entry.tag == _IPTC  # Photoshop declares its bytes to be LONGs.
        return Value(entry.type, entry.length, stored if is_plain_bytes else self._little_endian(stored, width))

    def _little_endian(self, numbers: bytes, width: int) -> bytes:
        return np.frombuffer(numbers, f"{self.order}u{width}").astype(f"<u{width}").tobytes()


def parse(data: bytes) -> Directory:
    """The first directory, with those of EXIF and GPS below it."""
    structure = _Structure(data)
    return structure.tree(structure.root)


def chained(data: bytes, tags: Container[int]) -> Iterator[Directory]:
    """These tags of the first directory and of each that is chained to it."""
    structure = _Structure(data)
    place, seen = structure.root, set()
    while place and place not in seen and place < len(data):
        seen.add(place)
        yield {entry.tag: structure.value(entry) for entry in structure.entries(place) if entry.tag in tags}
        place = structure.number("I", structure.link(place))


def remove(directory: Directory, tags: Container[int]) -> bool:
    """Take these tags out at every depth. True if there were any."""
    found = [tag for tag in directory if tag in tags]
    for tag in found:
        del directory[tag]
    below = [remove(value, tags) for value in directory.values() if isinstance(value, dict)]
    return bool(found) or any(below)


def serialize(directory: Directory, onto: bytes = LITTLE_ENDIAN + bytes(4)) -> bytes:
    """A little-endian structure with this as its first directory. All else in `onto` stays where it is."""
    data = bytearray(onto)
    root = _append_directory(data, directory)
    struct.pack_into("<I", data, len(LITTLE_ENDIAN), root)
    return bytes(data)


def _append_directory(data: bytearray, directory: Directory) -> int:
    table = struct.pack("<H", len(directory))
    for tag in sorted(directory):
        value = directory[tag]
        if isinstance(value, dict):
            table += struct.pack("<HHII", tag, LONG, 1, _append_directory(data, value))
        elif len(value.data) > INLINE_BYTES:
            table += struct.pack("<HHII", tag, value.type, value.length, _append(data, value.data))
        else:
            table += struct.pack("<HHI4s", tag, *value)
    return _append(data, table + bytes(4))


def _append(data: bytearray, piece: bytes) -> int:
    data += bytes(len(data) % 2)  # everything begins at an even place
    data += piece
    return len(data) - len(piece)


def made_true(data: bytes, size: tuple[int, int]) -> bytes:
    """For an upright picture of this size, without the old one's thumbnail.

    Nothing is moved, since a maker's notes hold places of their own that nobody else can correct.
    """
    structure, result = _Structure(data), bytearray(data)
    truths = {ORIENTATION: UPRIGHT} | dict.fromkeys(_WIDTHS, size[0]) | dict.fromkeys(_HEIGHTS, size[1])
    entries = list(structure.entries(structure.root))
    for pointer in [entry for entry in entries if entry.tag == _EXIF and entry.word]:
        entries += structure.entries(pointer.word)
    for entry in entries:
        if entry.tag in truths:
            struct.pack_into(structure.order + "HHIHH", result, entry.at, entry.tag, SHORT, 1, truths[entry.tag], 0)
    _erase_thumbnail(structure, result)
    return bytes(result)


def _erase_thumbnail(structure: _Structure, result: bytearray) -> None:
    link = structure.link(structure.root)
    try:
        second = structure.number("I", link)
        result[link : link + 4] = bytes(4)
        words = {entry.tag: entry.word for entry in structure.entries(second)} if second else {}
    except struct.error:  # editors that strip a thumbnail often leave its link behind
        return
    start = words.get(_THUMBNAIL_START, 0)
    place = slice(start, start + words.get(_THUMBNAIL_LENGTH, 0))
    if result[place].startswith(b"\xff\xd8"):
        result[place] = bytes(len(result[place]))
