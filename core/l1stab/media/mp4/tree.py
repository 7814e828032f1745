"""Boxes, found in a file without loading them, or held in memory."""

import io
import struct
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple

HEADER = struct.Struct(">I4s")  # size, kind
LONG_SIZE = struct.Struct(">Q")  # follows a size of 1
VERSION_BYTES = 4  # the version and flags that some boxes begin with
MAX_BOXES = 4096  # in one place; a file with more is damaged
UUID_BYTES = 16  # the true name of a `uuid` box, which begins its body


class Box(NamedTuple):
    kind: bytes
    body: bytes

    def __bytes__(self) -> bytes:
        return HEADER.pack(HEADER.size + len(self.body), self.kind) + self.body

    @property
    def identity(self) -> bytes:
        return self.body[:UUID_BYTES] if self.kind == b"uuid" else self.kind


class Span(NamedTuple):
    """Where a box lies in its file, in bytes."""

    kind: bytes
    start: int
    body: int
    end: int

    def read(self, file: BinaryIO, at_most: int | None = None) -> bytes:
        file.seek(self.body)
        size = self.end - self.body
        return file.read(size if at_most is None else min(size, at_most))


def spans(file: BinaryIO, start: int, end: int) -> Iterator[Span]:
    """The boxes between two positions, up to the first that does not fit."""
    while start + HEADER.size <= end:
        file.seek(start)
        header = file.read(HEADER.size + LONG_SIZE.size)
        if len(header) < HEADER.size:
            return
        size, kind = HEADER.unpack_from(header)
        body = start + HEADER.size
        if size == 1 and len(header) == HEADER.size + LONG_SIZE.size:
            (size,) = LONG_SIZE.unpack_from(header, HEADER.size)
            body += LONG_SIZE.size
        elif size == 0 and any(kind):  # the last box may leave its size unsaid
            size = end - start
        if not body <= start + size <= end:
            return
        yield Span(kind, start, body, start + size)
        start += size


def descend(file: BinaryIO, parent: Span, *path: bytes) -> Span | None:
    """The first box of each kind in turn."""
    for kind in path:
        child = next((span for span in spans(file, parent.body, parent.end) if span.kind == kind), None)
        if child is None:
            return None
        parent = child
    return parent


def split(data: bytes) -> tuple[list[Box], bytes]:
    """The boxes, and whatever follows the last sound one."""
    found = list(islice(spans(io.BytesIO(data), 0, len(data)), MAX_BOXES))
    rest = data[found[-1].end :] if found else data
    return [Box(span.kind, data[span.body : span.end]) for span in found], rest


def children(data: bytes) -> list[Box]:
    return split(data)[0]


def join(boxes: Iterable[Box]) -> bytes:
    return b"".join(map(bytes, boxes))


def body_of(data: bytes, *path: bytes) -> bytes:
    """Of the first box of each kind in turn; empty if there is none."""
    for kind in path:
        data = next((box.body for box in children(data) if box.kind == kind), b"")
    return data


def with_body(data: bytes, path: tuple[bytes, ...], body: bytes) -> bytes:
    """`data` with another body where `body_of` finds one."""
    if not path:
        return body
    boxes, rest = split(data)
    for index, box in enumerate(boxes):
        if box.kind == path[0]:
            boxes[index] = Box(box.kind, with_body(box.body, path[1:], body))
            break
    return join(boxes) + rest
