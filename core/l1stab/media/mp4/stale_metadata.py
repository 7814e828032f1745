"""Which of the source's boxes are still true of the output, and how the others are put right."""

import struct
from dataclasses import dataclass
from fractions import Fraction

from ..timecode import advance_timecode
from . import markup
from .items import Item, Meta, text_item
from .names import C2PA_UUID, SONY_PROFILE_UUID, SPHERICAL_UUID, XMP_UUID, label
from .reading import PADDING
from .tree import UUID_BYTES, VERSION_BYTES, Box, join, split

TEXT_HEAD = struct.Struct(">HH")  # length and language of a text in `udta`
GPMF_HEAD = struct.Struct(">4sxBH")  # key, size of an item, count of items
NOT_STABILIZED, STABILIZED = b"EISEc\x01\x00\x01N", b"EISEc\x01\x00\x01Y"  # an entry in GoPro's settings
# Chapters and streaming hints are the muxer's to write, and the encoder names the loss of a 360° projection.
_OF_THE_ENCODING = {b"chpl", b"hnti", b"hinf", b"\xa9enc", SONY_PROFILE_UUID, SPHERICAL_UUID, *PADDING}
_OF_THE_BYTES = {C2PA_UUID, b"gps ", b"inst", b"PICT"}  # these sign the old file, or are found by positions in it
_LOCATED_ITEMS = {b"iloc", b"iinf", b"pitm", b"iref", b"iprp"}
_TIMECODE_BOXES = {b"\xa9TIM", b"\xa9TSC", b"\xa9TSZ"}
_KEYS_OF_THE_BITSTREAM = ("com.android.video.temporal_layers_count", "com.apple.quicktime.spatial.")
_KEYS_OF_THE_LENGTH = ("iTunSMPB", "com.apple.quicktime.still-image-time")
# Properties in XMP, and with capitals in Sony's XML.
_OF_THE_LENGTH = ("duration", "Tracks", "markers", "Duration", "LtcChangeTable", "KlvPacketTable")
_OF_THE_SIZE = ("videoFrameSize", "ImageWidth", "ImageLength", "PixelXDimension", "PixelYDimension", "VideoLayout")
_OF_THE_RATE = (
    "videoFrameRate",
    "videoFieldOrder",
    "startTimecode",
    "altTimecode",
    "startTimeScale",
    "startTimeSampleSize",
    "Duration",
    "LtcChangeTable",
    "VideoFrame",
)


@dataclass(frozen=True)
class Change:
    """How the output differs from the source, besides being stabilized and encoded anew."""

    skipped: Fraction  # seconds left off the beginning
    is_cut: bool  # at either end
    is_resized: bool
    is_deinterlaced: bool
    rate: Fraction  # the output's


def user_text(body: bytes) -> str:
    """The words in one of the boxes of `udta` whose name begins with ©."""
    length = int.from_bytes(body[:2])
    return body[TEXT_HEAD.size : TEXT_HEAD.size + length].decode(errors="replace")


def names_encoder(name: str, text: str | None) -> bool:
    """Phones name their system where FFmpeg names itself in MOV, and DJI names its cameras where it does in MP4."""
    if name == "©swr":
        return (text or "").startswith("Lavf")
    return name in ("©too", "encoder") and not (text or "").startswith("DJI")


class Revision:
    """Revises boxes, and remembers what the user should hear of that."""

    def __init__(self, change: Change) -> None:
        self._change = change
        self.untrue: list[str] = []
        self.damaged: list[str] = []
        self.marks_stabilized = False

    def boxes(self, boxes: list[Box], in_user_data: bool = False) -> list[Box]:
        revised = (self._box(box, in_user_data) for box in boxes)
        return [box for box in revised if box]

    def _box(self, box: Box, in_user_data: bool) -> Box | None:
        if box.identity in _OF_THE_ENCODING or names_encoder(box.kind.decode("latin-1"), user_text(box.body)):
            return None
        if self._is_untrue(box):
            self.untrue.append(label(box.identity))
            return None
        if box.kind == b"udta" and not in_user_data:
            return self._user_data(box)
        if box.kind == b"meta":
            return self._meta(box)
        if box.kind == b"GPMF":
            return Box(box.kind, self._gopro_settings(box.body))
        if box.kind == b"\xa9TIM" and self._change.skipped:
            text = self._timecode(user_text(box.body)).encode()
            return Box(box.kind, len(text).to_bytes(2) + box.body[2 : TEXT_HEAD.size] + text)
        if box.identity in (b"XMP_", XMP_UUID):
            return self._markup(box, UUID_BYTES if box.kind == b"uuid" else 0)
        return box

    def _is_untrue(self, box: Box) -> bool:
        has_hilights = box.kind == b"HMMT" and any(box.body[:4])  # it begins with their count
        has_slow_motion = box.kind == b"sefd" and b"SlowMotion" in box.body
        if has_hilights or has_slow_motion:
            return self._change.is_cut
        if box.kind in _TIMECODE_BOXES:
            return self._change.is_deinterlaced
        return box.identity in _OF_THE_BYTES

    def _user_data(self, box: Box) -> Box | None:
        boxes, rest = split(box.body)
        if any(rest):
            self.damaged.append(f"{len(rest)} bytes at the end of the {label(box.kind)}")
        kept = self.boxes(boxes, in_user_data=True)
        return Box(box.kind, join(kept)) if kept else None

    def _meta(self, box: Box) -> Box:
        meta = Meta(box.body)
        original = meta.items, meta.boxes
        if meta.is_damaged:
            self.damaged.append(f"the end of the {label(box.kind)}")
        revised = map(self._item, meta.items)
        meta.items = [item for item in revised if item]
        kinds = {part.kind for part in meta.boxes}
        if b"iloc" in kinds and b"idat" not in kinds:  # their data lies elsewhere in the old file
            self.untrue.append(f"the items that its {label(b'iloc')} points to")
            meta.boxes = [part for part in meta.boxes if part.kind not in _LOCATED_ITEMS]
        parts = (self._markup(part, VERSION_BYTES) if part.kind == b"xml " else part for part in meta.boxes)
        meta.boxes = [part for part in parts if part]
        is_unchanged = (meta.items, meta.boxes) == original and not meta.is_damaged
        return box if is_unchanged else meta.box()

    def _item(self, item: Item) -> Item | None:
        if names_encoder(item.name, item.text):
            return None
        untrue = _KEYS_OF_THE_BITSTREAM + (_KEYS_OF_THE_LENGTH if self._change.is_cut else ())
        if item.name.startswith(untrue):
            self.untrue.append(item.name)
            return None
        if item.name == "timecode" and item.text:
            change = self._change
            timecode = advance_timecode(item.text, change.skipped, change.rate, change.is_deinterlaced)
            return item if timecode == item.text else text_item(item.name, timecode)
        return item

    def _timecode(self, code: str) -> str:
        """Adobe marks drop-frame timecode with a semicolon at every place."""
        later = advance_timecode(code, self._change.skipped, self._change.rate, doubled=False)
        return later.replace(":", ";") if ":" not in code else later

    def _markup(self, box: Box, head: int) -> Box | None:
        """`head` bytes precede the XML."""
        change = self._change
        untrue: list[str] = []
        if change.is_cut:
            untrue += _OF_THE_LENGTH
        if change.is_resized:
            untrue += _OF_THE_SIZE
        if change.is_deinterlaced:
            untrue += _OF_THE_RATE
        revised = markup.revise(box.body[head:], untrue, self._timecode if change.skipped else None)
        if revised is None:
            self.damaged.append(label(box.identity))
            return None
        data, removed = revised
        self.untrue += [f"{name} in {label(box.identity)}" for name in removed]
        return Box(box.kind, box.body[:head] + data)

    def _gopro_settings(self, data: bytes) -> bytes:
        """Tools that stabilize by the gyro track, this one too, must learn that the picture no longer follows it."""
        self.marks_stabilized |= NOT_STABILIZED in data
        data = data.replace(NOT_STABILIZED, STABILIZED)
        position = 0
        while self._change.is_cut and position + GPMF_HEAD.size <= len(data):
            key, size, count = GPMF_HEAD.unpack_from(data, position)
            if key != b"DEVC":
                break
            end = position + GPMF_HEAD.size + size * count
            device = data[position:end]
            if b"HLMT" in device and b"MANL" in device:  # the list of highlights, with some set by hand
                self.untrue.append(label(b"HMMT"))
                return data[:position] + data[end:]
            position = end
        return data
