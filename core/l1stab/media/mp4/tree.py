"""Parsing, assembling and naming boxes, either by their positions in a file or as bytes in memory."""

import io
import struct
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple

HEADER = struct.Struct(">I4s")  # A box begins with its size and its kind.
LONG_SIZE = struct.Struct(">Q")  # If the size is 1, the real size follows in 64 bits.
VERSION_BYTES = 4  # Some boxes begin with a version and flags.
MAX_BOXES = 4096  # A file with more boxes in one parent is taken to be damaged.
UUID_BYTES = 16  # The body of a `uuid` box begins with the UUID that identifies it.

XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
C2PA_UUID = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")
SPHERICAL_UUID = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
SONY_PROFILE_UUID = bytes.fromhex("50524f4621d24fcebb88695cfac9c740")
IPOD_UUID = bytes.fromhex("6b6840f25f244fc5ba39a51bcf0323f3")
_GOPRO = (b"GPMF", b"FIRM", b"LENS", b"CAME", b"SETT", b"MUID", b"BCID", b"GUMI", b"AMBA", b"MINF")
_LABELS = {
    XMP_UUID: "XMP",
    b"XMP_": "XMP",
    C2PA_UUID: "Content Credentials (C2PA)",
    b"amve": "ambient viewing environment (amve)",
    b"logs": "the log curve (logs)",
    b"gama": "the gamma (gama)",
    b"hfov": "the field of view (hfov)",
    b"vexu": "the spatial video's layout (vexu)",
    b"st3d": "the stereo layout (st3d)",
    b"sv3d": "the 360° projection (sv3d)",
    b"covr": "cover art (covr)",
    **{kind: f"Dolby Vision's configuration ({kind.decode()})" for kind in (b"dvcC", b"dvvC", b"dvwC")},
    b"sefd": "Samsung's trailer with its slow-motion marks",
    b"HMMT": "GoPro's HiLights",
    b"gps ": "the dashcam's GPS index",
    b"inst": "Insta360's trailer with its gyro data",
    b"xml ": "the camera's XML",
    b"\xa9TIM": "start timecode",
    **dict.fromkeys(_GOPRO, "GoPro's camera settings"),
}


class Mp4Box(NamedTuple):
    """A box in memory."""

    kind: bytes
    body: bytes

    def __bytes__(self) -> bytes:
        return HEADER.pack(HEADER.size + len(self.body), self.kind) + self.body

    @property
    def identity(self) -> bytes:
        """The UUID of a `uuid` box, or the kind of any other."""
        return self.body[:UUID_BYTES] if self.kind == b"uuid" else self.kind


class BoxSpan(NamedTuple):
    """A box in a file, as the byte offsets of its header, its body and its end."""

    kind: bytes
    start: int
    body: int
    end: int

    def read(self, file: BinaryIO, at_most: int | None = None) -> bytes:
        """The box's body, or its first bytes."""
        file.seek(self.body)
        size = self.end - self.body
        return file.read(size if at_most is None else min(size, at_most))


def spans(file: BinaryIO, start: int, end: int) -> Iterator[BoxSpan]:
    """The boxes between two offsets in a file. It stops at the first box whose size does not fit."""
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
        elif size == 0 and any(kind):  # A size of 0 means that the box runs to the end.
            size = end - start
        if not body <= start + size <= end:
            return
        yield BoxSpan(kind, start, body, start + size)
        start += size


def descend(file: BinaryIO, parent: BoxSpan, *path: bytes) -> BoxSpan | None:
    """The box at a path of kinds below `parent`, or None. At each level, the first box of that kind is taken."""
    for kind in path:
        child = next((span for span in spans(file, parent.body, parent.end) if span.kind == kind), None)
        if child is None:
            return None
        parent = child
    return parent


def split(data: bytes) -> tuple[list[Mp4Box], bytes]:
    """The boxes in `data`, and the bytes that follow the last valid one."""
    found = list(islice(spans(io.BytesIO(data), 0, len(data)), MAX_BOXES))
    rest = data[found[-1].end :] if found else data
    return [Mp4Box(span.kind, data[span.body : span.end]) for span in found], rest


def children(data: bytes) -> list[Mp4Box]:
    return split(data)[0]


def join(boxes: Iterable[Mp4Box]) -> bytes:
    return b"".join(map(bytes, boxes))


def body_of(data: bytes, *path: bytes) -> bytes:
    """The body of the box at a path of kinds, or no bytes. At each level, the first box of that kind is taken."""
    for kind in path:
        data = next((box.body for box in children(data) if box.kind == kind), b"")
    return data


def with_body(data: bytes, path: tuple[bytes, ...], body: bytes) -> bytes:
    """`data` with a new body for the box at a path of kinds. It is unchanged if there is no such box."""
    if not path:
        return body
    boxes, rest = split(data)
    for index, box in enumerate(boxes):
        if box.kind == path[0]:
            boxes[index] = Mp4Box(box.kind, with_body(box.body, path[1:], body))
            break
    return join(boxes) + rest


def label(identity: bytes) -> str:
    """The name to show for a box, given its kind or, for a `uuid` box, its UUID."""
    if identity in _LABELS:
        return _LABELS[identity]
    text = identity.decode("latin-1")
    is_legible = len(identity) == 4 and text.isprintable()
    return f"box {text.strip() if is_legible else identity.hex()}"
