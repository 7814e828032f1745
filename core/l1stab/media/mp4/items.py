"""The metadata items in a `meta` box. iTunes names them by four letters, and Apple and Android by longer keys."""

import struct
from typing import NamedTuple

from .tree import VERSION_BYTES, Mp4Box, body_of, children, join, split

KEYED, ITUNES = b"mdta", b"mdir"  # These are handler types.
HANDLER = slice(8, 12)  # The handler type lies here in the body of `hdlr`.
KEYS_HEAD = struct.Struct(">4xI")  # The body of `keys` begins with a version and the number of keys.
DATA_HEAD = struct.Struct(">II")  # The body of `data` begins with a data type and a locale.
UTF8, SIGNED, UNSIGNED = 1, 21, 22  # These are data types.
FLOATS = {23: struct.Struct(">f"), 24: struct.Struct(">d")}
MAX_INTEGER_BYTES = 8  # A longer value is not read as an integer.
FREE_FORM = b"----"  # An iTunes item of this kind holds its own name.


class MetadataItem(NamedTuple):
    """One tag: a box in `ilst`, and its entry in `keys` if it has one."""

    box: Mp4Box
    key: Mp4Box | None = None

    @property
    def name(self) -> str:
        if self.key:
            return self.key.body.decode(errors="replace")
        if self.box.kind == FREE_FORM:
            return body_of(self.box.body, b"name")[VERSION_BYTES:].decode(errors="replace")
        return self.box.kind.decode("latin-1")

    @property
    def data_type(self) -> int:
        return int.from_bytes(body_of(self.box.body, b"data")[:4])

    @property
    def text(self) -> str | None:
        """The item's value as text, or None if it is neither text nor a number."""
        data = body_of(self.box.body, b"data")
        if len(data) < DATA_HEAD.size:
            return None
        kind = self.data_type
        value = data[DATA_HEAD.size :]
        if kind == UTF8:
            return value.decode(errors="replace").partition("\0")[0]
        if kind in (SIGNED, UNSIGNED) and len(value) <= MAX_INTEGER_BYTES:
            return str(int.from_bytes(value, signed=kind == SIGNED))
        if kind in FLOATS and len(value) == FLOATS[kind].size:
            return str(FLOATS[kind].unpack(value)[0])
        return None


def text_item(key: str, text: str) -> MetadataItem:
    data = Mp4Box(b"data", DATA_HEAD.pack(UTF8, 0) + text.encode(errors="surrogateescape"))
    return MetadataItem(Mp4Box(bytes(4), bytes(data)), Mp4Box(KEYED, key.encode(errors="surrogateescape")))


class MetaBox:
    """The body of a `meta` box, split into its child boxes and its items."""

    def __init__(self, body: bytes) -> None:
        # ISO's form of this box begins with a version of zero. QuickTime's begins with the size of its first child.
        has_version = not any(body[:VERSION_BYTES])
        self._version = body[:VERSION_BYTES] if has_version else b""
        self.boxes, rest = split(body[len(self._version) :])
        parts = {box.kind: box.body for box in self.boxes}
        self.handler = parts.get(b"hdlr", b"")[HANDLER]
        keys = children(parts.get(b"keys", b"")[KEYS_HEAD.size :])
        numbered = {number.to_bytes(4): key for number, key in enumerate(keys, 1)}
        listed, unlisted = split(parts.get(b"ilst", b""))
        self.items = [MetadataItem(box, numbered.get(box.kind)) for box in listed]
        self.is_damaged = any(rest) or any(unlisted)

    def box(self) -> Mp4Box:
        """The `meta` box assembled again, with its keys renumbered."""
        keys, listed = [], []
        for item in self.items:
            if item.key:
                keys.append(item.key)
            listed.append(Mp4Box(len(keys).to_bytes(4), item.box.body) if item.key else item.box)
        bodies = {b"keys": KEYS_HEAD.pack(len(keys)) + join(keys), b"ilst": join(listed)}
        boxes = (Mp4Box(box.kind, bodies.get(box.kind, box.body)) for box in self.boxes)
        return Mp4Box(b"meta", self._version + join(boxes))


def keyed_meta(tags: dict[str, str]) -> Mp4Box:
    """A `meta` box in the form that phones write, which can hold tags of any name."""
    # The zeros at the end are reserved bytes and an empty name.
    handler = Mp4Box(b"hdlr", bytes(HANDLER.start) + KEYED + bytes(14))
    meta = MetaBox(join([handler, Mp4Box(b"keys", b""), Mp4Box(b"ilst", b"")]))
    meta.items = [text_item(key, text) for key, text in tags.items()]
    return meta.box()
