"""The tags in a `meta` box: iTunes' under names of four letters, Apple's and Android's under keys."""

import struct
from typing import NamedTuple

from .tree import VERSION_BYTES, Box, body_of, children, join, split

KEYED, ITUNES = b"mdta", b"mdir"  # handlers
HANDLER = slice(8, 12)  # of the body of `hdlr`
KEYS_HEAD = struct.Struct(">4xI")  # the count of keys
DATA_HEAD = struct.Struct(">II")  # type, locale
UTF8, SIGNED, UNSIGNED = 1, 21, 22  # types of data
FLOATS = {23: struct.Struct(">f"), 24: struct.Struct(">d")}
LONGEST_INTEGER = 8  # bytes
FREE_FORM = b"----"  # an iTunes tag that holds its own name


class Item(NamedTuple):
    box: Box
    key: Box | None = None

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
        """Its value, if that is words or a number."""
        data = body_of(self.box.body, b"data")
        if len(data) < DATA_HEAD.size:
            return None
        kind = self.data_type
        value = data[DATA_HEAD.size :]
        if kind == UTF8:
            return value.decode(errors="replace").partition("\0")[0]
        if kind in (SIGNED, UNSIGNED) and len(value) <= LONGEST_INTEGER:
            return str(int.from_bytes(value, signed=kind == SIGNED))
        if kind in FLOATS and len(value) == FLOATS[kind].size:
            return str(FLOATS[kind].unpack(value)[0])
        return None


def text_item(key: str, text: str) -> Item:
    data = Box(b"data", DATA_HEAD.pack(UTF8, 0) + text.encode(errors="surrogateescape"))
    return Item(Box(bytes(4), bytes(data)), Box(KEYED, key.encode(errors="surrogateescape")))


class Meta:
    """The body of a `meta` box, taken apart."""

    def __init__(self, body: bytes) -> None:
        has_version = not any(body[:VERSION_BYTES])  # as in ISO's form; QuickTime's begins with a box's size
        self._version = body[:VERSION_BYTES] if has_version else b""
        self.boxes, rest = split(body[len(self._version) :])
        parts = {box.kind: box.body for box in self.boxes}
        self.handler = parts.get(b"hdlr", b"")[HANDLER]
        keys = children(parts.get(b"keys", b"")[KEYS_HEAD.size :])
        numbered = {number.to_bytes(4): key for number, key in enumerate(keys, 1)}
        listed, unlisted = split(parts.get(b"ilst", b""))
        self.items = [Item(box, numbered.get(box.kind)) for box in listed]
        self.is_damaged = any(rest) or any(unlisted)

    def box(self) -> Box:
        """Put together again, with the keys numbered anew."""
        keys, listed = [], []
        for item in self.items:
            if item.key:
                keys.append(item.key)
            listed.append(Box(len(keys).to_bytes(4), item.box.body) if item.key else item.box)
        bodies = {b"keys": KEYS_HEAD.pack(len(keys)) + join(keys), b"ilst": join(listed)}
        boxes = (Box(box.kind, bodies.get(box.kind, box.body)) for box in self.boxes)
        return Box(b"meta", self._version + join(boxes))


def keyed_meta(tags: dict[str, str]) -> Box:
    """A `meta` box as phones write it, which holds tags of any name."""
    handler = Box(b"hdlr", bytes(HANDLER.start) + KEYED + bytes(14))  # reserved, and an empty name
    meta = Meta(join([handler, Box(b"keys", b""), Box(b"ilst", b"")]))
    meta.items = [text_item(key, text) for key, text in tags.items()]
    return meta.box()
