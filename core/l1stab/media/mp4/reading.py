"""Finding a file's metadata boxes. The samples and their tables are never loaded."""

import os
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

from . import descriptions
from .descriptions import DESCRIPTIONS_HEAD_BYTES, SAMPLE_DESCRIPTIONS, SOUND, TIMECODE, VIDEO
from .items import HANDLER
from .tree import MAX_BOXES, BoxSpan, Mp4Box, descend, label, spans

# At most this much is held in memory. Cameras write kilobytes, and cover art takes a few megabytes.
MAX_METADATA_BYTES = 64 << 20
# This is enough to hold a header or the fields of a sample description, and to tell padding from data.
HEAD_BYTES = 4096
PADDING = {b"free", b"skip", b"wide", b"junk"}
# Muxers leave their own name or an obsolete header in padding. Either shows in its first bytes.
_LEFTOVER_MARKS = (b"IsoMedia File", b"mvhd", b"tkhd", b"hdlr")
_LEFTOVER_HEAD_BYTES = 32
# The muxer writes these boxes anew, or no longer needs them.
_FILE_STRUCTURE = {b"ftyp", b"moov", b"mdat", b"moof", b"mfra", b"sidx", b"ssix", b"styp", b"prft", b"pdin", b"pnot"}
_MOVIE_STRUCTURE = {b"mvhd", b"trak", b"iods", b"mvex", b"ctab", b"pssh"}
_TRACK_METADATA = {b"udta", b"meta", b"uuid", b"elng"}
TRACK_HEADERS = {b"tkhd": (b"tkhd",), b"mdhd": (b"mdia", b"mdhd")}
# Samsung's trailer (SEF) ends with a directory, the directory's length and a signature.
_SEF_END = struct.Struct("<I4s")
_SEF_HEAD_BYTES = 12  # The directory has this many bytes before its entries.
_SEF_ENTRY = struct.Struct("<4xI4x")  # Each entry states how far before the directory its data begins.


@dataclass
class TrackMetadata:
    """The metadata of one track."""

    number: int  # The track's ID.
    role: bytes  # The result of `role_of`.
    created: dict[bytes, int]  # The creation time in `tkhd` and in `mdhd`, in seconds since 1904.
    boxes: list[Mp4Box]  # The boxes directly in `trak`.
    media: list[Mp4Box]  # The boxes in `mdia`.
    in_description: list[Mp4Box]  # The boxes in the first sample description.


@dataclass
class Mp4Metadata:
    """A file's metadata boxes, by the place where they lie."""

    created: int = 0  # The movie's creation time, in seconds since 1904.
    file: list[Mp4Box] = field(default_factory=list)  # The boxes at the top level of the file.
    movie: list[Mp4Box] = field(default_factory=list)  # The boxes directly in `moov`.
    tracks: list[TrackMetadata] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # The names of what is in the file but could not be loaded.

    def places(self) -> Iterator[list[Mp4Box]]:
        """Every list of boxes. Changing one of them changes this object."""
        yield self.file
        yield self.movie
        for track in self.tracks:
            yield from (track.boxes, track.media, track.in_description)

    def for_display(self, number: int) -> "Mp4Metadata":
        """Only those boxes of the track with this ID that say how its picture is to be shown."""
        tracks = []
        for track in self.tracks:
            needed = [box for box in track.in_description if box.kind in descriptions.FOR_DISPLAY]
            if track.number == number and needed:
                tracks.append(replace(track, created={}, boxes=[], media=[], in_description=needed))
        return Mp4Metadata(tracks=tracks)


def date_field(header: bytes) -> slice:
    """The position of the creation time in the body of `mvhd`, `tkhd` or `mdhd`, which depends on its version."""
    return slice(4, 12 if header[:1] == b"\1" else 8)


def role_of(handler: bytes, table: bytes) -> bytes:
    """A code by which a track is matched with its counterpart in the output.

    For video, sound and timecode it is the handler type, since the codec may change. For any other track it is the
    sample format.
    """
    if handler[HANDLER] in (VIDEO, SOUND, TIMECODE):
        return handler[HANDLER]
    return table[DESCRIPTIONS_HEAD_BYTES + 4 : DESCRIPTIONS_HEAD_BYTES + 8]


def read_metadata(path: Path) -> Mp4Metadata | None:
    """A file's metadata boxes, or None if it has no plain movie box."""
    with open(path, "rb") as file:
        return _MetadataReader(file).read()


class _MetadataReader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._bytes_left = MAX_METADATA_BYTES
        self._found = Mp4Metadata()

    def read(self) -> Mp4Metadata | None:
        file, found = self._file, self._found
        whole = BoxSpan(b"", 0, 0, file.seek(0, os.SEEK_END))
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

    def _head(self, parent: BoxSpan, *path: bytes) -> bytes:
        """The first bytes of the body of the box at this path. They are empty if there is no such box."""
        span = descend(self._file, parent, *path)
        return span.read(self._file, HEAD_BYTES) if span else b""

    def _track(self, track: BoxSpan) -> TrackMetadata:
        headers = {kind: self._head(track, *path) for kind, path in TRACK_HEADERS.items()}
        created = {kind: int.from_bytes(header[date_field(header)]) for kind, header in headers.items()}
        date = date_field(headers[b"tkhd"])
        after_dates = date.stop + (date.stop - date.start)
        number = int.from_bytes(headers[b"tkhd"][after_dates : after_dates + 4])

        role = role_of(self._head(track, b"mdia", b"hdlr"), self._head(track, *SAMPLE_DESCRIPTIONS))
        in_description = self._in_description(track, role) if role in descriptions.FIELD_BYTES else []

        media = descend(self._file, track, b"mdia")
        in_media = self._take(media, _TRACK_METADATA.__contains__) if media else []
        return TrackMetadata(
            number, role, created, self._take(track, _TRACK_METADATA.__contains__), in_media, in_description
        )

    def _in_description(self, track: BoxSpan, role: bytes) -> list[Mp4Box]:
        table = descend(self._file, track, *SAMPLE_DESCRIPTIONS)
        first = next(spans(self._file, table.body + DESCRIPTIONS_HEAD_BYTES, table.end), None) if table else None
        if first is None:
            return []
        start = first.body + descriptions.boxes_start(role, first.read(self._file, HEAD_BYTES))
        return self._take(first._replace(body=min(start, first.end)), descriptions.is_metadata)

    def _take(self, parent: BoxSpan, is_wanted: Callable[[bytes], bool]) -> list[Mp4Box]:
        """Load the wanted children of a box, and record any bytes in it that are not boxes."""
        boxes: list[Mp4Box] = []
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
        rest = BoxSpan(b"", position, position, parent.end).read(self._file, HEAD_BYTES)
        is_truncated_media = rest[4:8] in (b"mdat", b"moof")  # The decoder reports that.
        if any(rest) and not is_truncated_media:
            where = f"the {label(parent.kind)}" if parent.kind else "the file"
            self._found.unread.append(f"{parent.end - position} bytes at the end of {where}")
        return boxes

    def _note_hidden_data(self, padding: BoxSpan) -> None:
        """Record a padding box that holds data. Dashcams keep their GPS log in one, where players skip it."""
        data = padding.read(self._file, MAX_METADATA_BYTES).strip(b"\0")
        is_filler = not data.strip(data[:1])
        is_muxers_leftover = any(mark in data[:_LEFTOVER_HEAD_BYTES] for mark in _LEFTOVER_MARKS)
        if not is_filler and not is_muxers_leftover:
            self._found.unread.append(f"the data in a {padding.kind.decode()} box, where dashcams keep their GPS log")

    def _load(self, span: BoxSpan) -> list[Mp4Box]:
        size = span.end - span.body
        if size > self._bytes_left:
            self._found.unread.append(f"{label(span.kind)} of {size >> 20} MiB")
            return []
        self._bytes_left -= size
        return [Mp4Box(span.kind, span.read(self._file))]

    def _samsung_trailer(self, end: int) -> BoxSpan | None:
        """The position of a Samsung trailer that is not in a box, or None.

        Newer phones put the trailer in a `sefd` box, which is read like any other. Older ones only append it to the
        file.
        """
        file = self._file
        file.seek(end - _SEF_END.size)
        length, mark = _SEF_END.unpack(file.read(_SEF_END.size))
        directory = end - _SEF_END.size - length
        is_whole = _SEF_HEAD_BYTES <= length <= HEAD_BYTES and length % _SEF_ENTRY.size == 0
        if mark != b"SEFT" or directory < 0 or not is_whole:
            return None
        file.seek(directory + _SEF_HEAD_BYTES)
        entries = _SEF_ENTRY.iter_unpack(file.read(length - _SEF_HEAD_BYTES))
        start = directory - max((distance for (distance,) in entries), default=0)
        is_in_box = any(span.end == end and span.kind == b"sefd" for span in spans(file, 0, end))
        return None if is_in_box or start < 0 else BoxSpan(b"sefd", start, start, end)
