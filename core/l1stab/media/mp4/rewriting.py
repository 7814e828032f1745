"""Replacing the movie box of a finished file. This is done in place, so it needs no disk space for a copy."""

import os
from typing import BinaryIO

import numpy as np

from .tree import HEADER, BoxSpan, Mp4Box, body_of, children, join, spans, with_body

BLOCK_BYTES = 4 << 20  # The media data is moved in blocks of this size.
SAMPLE_TABLES = (b"mdia", b"minf", b"stbl")
OFFSETS_HEAD_BYTES = 8  # A version and a count come before a table's chunk offsets.
_OFFSETS = {b"stco": ">u4", b"co64": ">u8"}


def find_movie(file: BinaryIO) -> BoxSpan | None:
    """The position of the movie box, or None if there is none that can safely be replaced.

    Fragmented and encrypted files hold offsets outside the chunk tables, and those would not be corrected.
    """
    found = spans(file, 0, file.seek(0, os.SEEK_END))
    movie = next((span for span in found if span.kind == b"moov"), None)
    if movie is None:
        return None
    for box in children(movie.read(file)):
        is_encrypted = box.kind == b"trak" and body_of(box.body, *SAMPLE_TABLES, b"saio")
        if is_encrypted or box.kind == b"mvex":
            return None
    return movie


def replace_movie(file: BinaryIO, old: BoxSpan, body: bytes) -> None:
    """Give the movie box a new body. What follows it is moved if necessary, and the chunk offsets are corrected."""
    shift = 0
    # An offset that passes 4 GiB needs 64 bits. That makes the movie box larger, and so moves the data again.
    while True:
        movie = bytes(Mp4Box(b"moov", shift_offsets(body, old.end, shift)))
        spare = old.end + shift - old.start - len(movie)
        # Spare bytes are filled with a `free` box, so there must be none or enough for its header.
        if spare == 0 or spare >= HEADER.size:
            break
        shift += -spare if spare < 0 else HEADER.size - spare
    if shift:
        _move_towards_end(file, old.end, shift)
    file.seek(old.start)
    file.write(movie)
    if spare:
        file.write(bytes(Mp4Box(b"free", bytes(spare - HEADER.size))))


def shift_offsets(movie: bytes, start: int, shift: int) -> bytes:
    """The body of `moov`, corrected for a move of everything from position `start` onward by `shift` bytes."""
    boxes = children(movie)
    for index, box in enumerate(boxes):
        if box.kind == b"trak":
            tables = children(body_of(box.body, *SAMPLE_TABLES))
            shifted = (_shifted(table, start, shift) if table.kind in _OFFSETS else table for table in tables)
            boxes[index] = Mp4Box(box.kind, with_body(box.body, SAMPLE_TABLES, join(shifted)))
    return join(boxes)


def _shifted(table: Mp4Box, start: int, shift: int) -> Mp4Box:
    offsets = np.frombuffer(table.body[OFFSETS_HEAD_BYTES:], _OFFSETS[table.kind]).astype(np.int64)
    offsets[offsets >= start] += shift
    kind = b"co64" if offsets.max(initial=0) > np.iinfo(np.uint32).max else table.kind
    return Mp4Box(kind, table.body[:OFFSETS_HEAD_BYTES] + offsets.astype(_OFFSETS[kind]).tobytes())


def _move_towards_end(file: BinaryIO, start: int, shift: int) -> None:
    """Move everything from `start` onward by `shift` bytes. The last block goes first, so none is overwritten."""
    end = file.seek(0, os.SEEK_END)
    while end > start:
        first = max(end - BLOCK_BYTES, start)
        file.seek(first)
        block = file.read(end - first)
        file.seek(first + shift)
        file.write(block)
        end = first
