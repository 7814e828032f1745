"""Finding a file's metadata boxes. Its samples and their tables are never loaded."""

import os
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from .items import HANDLER
from .names import label
from .tree import MAX_BOXES, Box, Span, children, descend, spans

MAX_BYTES = 64 << 20  # of metadata held in memory; cameras write kilobytes, and cover art takes a few megabytes
HEAD_BYTES = 4096  # enough for a header or a sample description, and for telling padding from data
PADDING = {b"free", b"skip", b"wide", b"junk"}
# Muxers leave their name in padding, or an old header that they have struck out. Either shows in the first bytes.
_LEFTOVER_MARKS = (b"IsoMedia File", b"mvhd", b"tkhd", b"hdlr")
_LEFTOVER_HEAD_BYTES = 32
# What the muxer makes anew, or has no more need of.
_FILE_STRUCTURE = {b"ftyp", b"moov", b"mdat", b"moof", b"mfra", b"sidx", b"ssix", b"styp", b"prft", b"pdin", b"pnot"}
_MOVIE_STRUCTURE = {b"mvhd", b"trak", b"iods", b"mvex", b"ctab", b"pssh"}
_TRACK_METADATA = {b"udta", b"meta", b"uuid", b"elng"}
SAMPLE_DESCRIPTIONS = (b"mdia", b"minf", b"stbl", b"stsd")
DESCRIPTIONS_HEAD = 8  # bytes before the first description: a version and a count
VIDEO, SOUND, TIMECODE = b"vide", b"soun", b"tmcd"  # handlers
# For each handler, the bytes of a sample description that precede its boxes, and the box that is metadata.
DESCRIBED = {VIDEO: (78, b"amve"), TIMECODE: (26, b"name")}
# Samsung's trailer ends with a directory, the directory's length and a mark.
_SEF_END = struct.Struct("<I4s")
_SEF_HEAD = 12  # bytes of the directory before its entries
_SEF_ENTRY = struct.Struct("<4xI4x")  # how far before the directory its data begins


@dataclass
class Track:
    number: int
    role: bytes
    created: dict[bytes, int]  # seconds since 1904, by the kind of header
    boxes: list[Box]
    media: list[Box]  # in `mdia`
    described: list[Box]  # in the sample description


@dataclass
class Metadata:
    created: int = 0  # seconds since 1904
    file: list[Box] = field(default_factory=list)
    movie: list[Box] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # what is there, but cannot be taken

    def places(self) -> Iterator[list[Box]]:
        yield self.file
        yield self.movie
        for track in self.tracks:
            yield from (track.boxes, track.media, track.described)


def date_field(header: bytes) -> slice:
    """Where `mvhd`, `tkhd` and `mdhd` hold their creation time, which depends on their version."""
    return slice(4, 12 if header[:1] == b"\1" else 8)


def role_of(handler: bytes, descriptions: bytes) -> bytes:
    """What a track has in common with its counterpart in the output, even if its codec changes."""
    if handler[HANDLER] in (VIDEO, SOUND, TIMECODE):
        return handler[HANDLER]
    return descriptions[DESCRIPTIONS_HEAD + 4 : DESCRIPTIONS_HEAD + 8]


def read_metadata(path: Path) -> Metadata | None:
    """None if the file has no plain movie box."""
    with open(path, "rb") as file:
        return _Reader(file).read()


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._room = MAX_BYTES
        self._found = Metadata()

    def read(self) -> Metadata | None:
        file, found = self._file, self._found
        whole = Span(b"", 0, 0, file.seek(0, os.SEEK_END))
        movie = descend(file, whole, b"moov")
        if movie is None or descend(file, movie, b"trak") is None:
            return None
        header = self._head(movie, b"mvhd")
        found.created = int.from_bytes(header[date_field(header)])
        found.movie = self._take(movie, lambda kind: kind not in _MOVIE_STRUCTURE)
        found.tracks = [self._track(span) for span in spans(file, movie.body, movie.end) if span.kind == b"trak"]
        trailer = self._samsung_trailer(whole.end)
        before_trailer = whole._replace(end=trailer.start) if trailer else whole
        found.file = self._take(before_trailer, lambda kind: kind not in _FILE_STRUCTURE)
        if trailer:
            found.file += self._load(trailer)
        return found

    def _head(self, parent: Span, *path: bytes) -> bytes:
        span = descend(self._file, parent, *path)
        return span.read(self._file, HEAD_BYTES) if span else b""

    def _track(self, track: Span) -> Track:
        headers = {b"tkhd": self._head(track, b"tkhd"), b"mdhd": self._head(track, b"mdia", b"mdhd")}
        created = {kind: int.from_bytes(header[date_field(header)]) for kind, header in headers.items()}
        date = date_field(headers[b"tkhd"])
        after_dates = date.stop + (date.stop - date.start)
        number = int.from_bytes(headers[b"tkhd"][after_dates : after_dates + 4])

        descriptions = self._head(track, *SAMPLE_DESCRIPTIONS)
        role = role_of(self._head(track, b"mdia", b"hdlr"), descriptions)
        described = []
        if role in DESCRIBED:
            fixed, kind = DESCRIBED[role]
            for first in children(descriptions[DESCRIPTIONS_HEAD:])[:1]:
                described = [box for box in children(first.body[fixed:]) if box.kind == kind]

        media = descend(self._file, track, b"mdia")
        in_media = self._take(media, _TRACK_METADATA.__contains__) if media else []
        return Track(number, role, created, self._take(track, _TRACK_METADATA.__contains__), in_media, described)

    def _take(self, parent: Span, is_wanted: Callable[[bytes], bool]) -> list[Box]:
        boxes: list[Box] = []
        position = parent.body
        for span in spans(self._file, parent.body, parent.end):
            is_named = span.kind.decode("latin-1").isprintable()
            if not is_named or len(boxes) == MAX_BOXES:
                break
            position = span.end
            if span.kind in PADDING:
                self._note_hidden_data(span)
            elif is_wanted(span.kind):
                boxes += self._load(span)
        rest = Span(b"", position, position, parent.end).read(self._file, HEAD_BYTES)
        is_truncated_media = rest[4:8] in (b"mdat", b"moof")  # which the decoder reports
        if any(rest) and not is_truncated_media:
            where = f"the {label(parent.kind)}" if parent.kind else "the file"
            self._found.unread.append(f"{parent.end - position} bytes at the end of {where}")
        return boxes

    def _note_hidden_data(self, padding: Span) -> None:
        """Dashcams keep their GPS log in a box that players pass over as padding."""
        data = padding.read(self._file, MAX_BYTES).strip(b"\0")
        is_filler = not data.strip(data[:1])
        is_muxers_leftover = any(mark in data[:_LEFTOVER_HEAD_BYTES] for mark in _LEFTOVER_MARKS)
        if not is_filler and not is_muxers_leftover:
            self._found.unread.append(f"the data in a {padding.kind.decode()} box, where dashcams keep their GPS log")

    def _load(self, span: Span) -> list[Box]:
        size = span.end - span.body
        if size > self._room:
            self._found.unread.append(f"{label(span.kind)} of {size >> 20} MiB")
            return []
        self._room -= size
        return [Box(span.kind, span.read(self._file))]

    def _samsung_trailer(self, end: int) -> Span | None:
        """Newer phones put it in a `sefd` box, and older ones in none. It is found from the file's end."""
        file = self._file
        file.seek(end - _SEF_END.size)
        length, mark = _SEF_END.unpack(file.read(_SEF_END.size))
        directory = end - _SEF_END.size - length
        is_whole = _SEF_HEAD <= length <= HEAD_BYTES and length % _SEF_ENTRY.size == 0
        if mark != b"SEFT" or directory < 0 or not is_whole:
            return None
        file.seek(directory + _SEF_HEAD)
        entries = _SEF_ENTRY.iter_unpack(file.read(length - _SEF_HEAD))
        start = directory - max((distance for (distance,) in entries), default=0)
        is_in_box = any(span.end == end and span.kind == b"sefd" for span in spans(file, 0, end))
        return None if is_in_box or start < 0 else Span(b"sefd", start, start, end)
