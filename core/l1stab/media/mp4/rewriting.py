"""Giving a finished file another movie box, in place, so that it needs no room for a copy."""

import os
from typing import BinaryIO

import numpy as np

from .tree import HEADER, Box, Span, body_of, children, join, spans, with_body

BLOCK_BYTES = 4 << 20  # moved at a time
SAMPLE_TABLES = (b"mdia", b"minf", b"stbl")
OFFSETS_HEAD = 8  # bytes before a table's offsets: a version and a count
_OFFSETS = {b"stco": ">u4", b"co64": ">u8"}


def find_movie(file: BinaryIO) -> Span | None:
    """None unless the chunk tables are all that points into the file, which fragments and encryption also do."""
    found = spans(file, 0, file.seek(0, os.SEEK_END))
    movie = next((span for span in found if span.kind == b"moov"), None)
    if movie is None:
        return None
    for box in children(movie.read(file)):
        is_encrypted = box.kind == b"trak" and body_of(box.body, *SAMPLE_TABLES, b"saio")
        if is_encrypted or box.kind == b"mvex":
            return None
    return movie


def replace_movie(file: BinaryIO, old: Span, body: bytes) -> None:
    """What follows the movie box moves back as far as is needed, and the chunk offsets follow."""
    shift = 0
    while True:  # offsets that pass 4 GiB grow wider, and push the rest further
        movie = bytes(Box(b"moov", shift_offsets(body, old.end, shift)))
        spare = old.end + shift - old.start - len(movie)
        if spare == 0 or spare >= HEADER.size:
            break
        shift += -spare if spare < 0 else HEADER.size - spare
    if shift:
        _move_back(file, old.end, shift)
    file.seek(old.start)
    file.write(movie)
    if spare:
        file.write(bytes(Box(b"free", bytes(spare - HEADER.size))))


def shift_offsets(movie: bytes, start: int, shift: int) -> bytes:
    """The body of `moov` once all from position `start` has moved by `shift` bytes."""
    boxes = children(movie)
    for index, box in enumerate(boxes):
        if box.kind == b"trak":
            tables = children(body_of(box.body, *SAMPLE_TABLES))
            shifted = (_shifted(table, start, shift) if table.kind in _OFFSETS else table for table in tables)
            boxes[index] = Box(box.kind, with_body(box.body, SAMPLE_TABLES, join(shifted)))
    return join(boxes)


def _shifted(table: Box, start: int, shift: int) -> Box:
    offsets = np.frombuffer(table.body[OFFSETS_HEAD:], _OFFSETS[table.kind]).astype(np.int64)
    offsets[offsets >= start] += shift
    kind = b"co64" if offsets.max(initial=0) > np.iinfo(np.uint32).max else table.kind
    return Box(kind, table.body[:OFFSETS_HEAD] + offsets.astype(_OFFSETS[kind]).tobytes())


def _move_back(file: BinaryIO, start: int, shift: int) -> None:
    end = file.seek(0, os.SEEK_END)
    while end > start:
        first = max(end - BLOCK_BYTES, start)
        file.seek(first)
        block = file.read(end - first)
        file.seek(first + shift)
        file.write(block)
        end = first
