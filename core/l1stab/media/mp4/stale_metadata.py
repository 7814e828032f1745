"""Correcting or removing the source's boxes that would be wrong in the output, which are called stale."""

import io
import struct

from ..changes import OutputChanges
from ..read.gpmf import ENTRY_HEAD, STABILIZATION_ON
from ..thumbnails import holds_picture, xmp_without_pictures
from ..timecode import advance_timecode
from . import descriptions, markup
from .items import MetaBox, MetadataItem, text_item
from .reading import PADDING
from .tree import (
    C2PA_UUID,
    IPOD_UUID,
    SONY_PROFILE_UUID,
    SPHERICAL_UUID,
    UUID_BYTES,
    VERSION_BYTES,
    XMP_UUID,
    Mp4Box,
    join,
    label,
    split,
)

TEXT_HEAD = struct.Struct(">HH")  # A text in `udta` begins with its length and its language.
STABILIZATION_OFF = b"EISEc\x01\x00\x01N"  # This is the entry EISE in GoPro's settings, holding the character N.
# These are dropped without a note. The muxer writes its own chapters and streaming hints, and the encoder reports the
# loss of a 360° projection.
_TIED_TO_ENCODING = {b"chpl", b"hnti", b"hinf", b"\xa9enc", IPOD_UUID, SONY_PROFILE_UUID, SPHERICAL_UUID, *PADDING}
# These hold a signature of the old file, or depend on positions in it.
_TIED_TO_FILE_BYTES = {C2PA_UUID, b"gps ", b"inst", b"PICT"}
_LOCATED_ITEMS = {b"iloc", b"iinf", b"pitm", b"iref", b"iprp", b"idat"}  # These belong to the items in `iloc`.
_FILE_OFFSET = 0  # With this construction method, an item's offset in `iloc` counts from the start of the file.
# These hold a cover or a thumbnail, whose format may be one that `holds_picture` does not know.
_PICTURE_BOXES = {b"covr", b"thmb", b"THMB", b"CNTH", b"PRVW", b"mcvr", b"snal", b"tnal"}
_PICTURE_TYPES = (12, 13, 14, 27)  # An item with one of these data types is a GIF, JPEG, PNG or BMP file.
_TIMECODE_BOXES = {b"\xa9TIM", b"\xa9TSC", b"\xa9TSZ"}
_KEYS_TIED_TO_BITSTREAM = ("com.android.video.temporal_layers_count", "com.apple.quicktime.spatial.")
_KEYS_TIED_TO_DURATION = ("iTunSMPB", "com.apple.quicktime.still-image-time")
# These are names of XML properties. They come from XMP and from Sony's camera XML.
_XML_TIED_TO_DURATION = ("duration", "Tracks", "markers", "Duration", "LtcChangeTable", "KlvPacketTable")
_XML_TIED_TO_SIZE = ("videoFrameSize", "ImageWidth", "ImageLength", "PixelXDimension", "PixelYDimension", "VideoLayout")
_XML_TIED_TO_RATE = (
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


def user_text(body: bytes) -> str:
    """The text in the body of a `udta` child whose kind begins with ©."""
    length = int.from_bytes(body[:2])
    return body[TEXT_HEAD.size : TEXT_HEAD.size + length].decode(errors="replace")


def names_encoder(name: str, text: str | None) -> bool:
    """Whether a tag only names the software that encoded the file.

    FFmpeg names itself in ©swr in MOV, where phones name their operating system. It names itself in ©too in MP4, where
    DJI names its camera. The phones' and DJI's values are worth keeping.
    """
    if name == "©swr":
        return (text or "").startswith("Lavf")
    return name in ("©too", "encoder") and not (text or "").startswith("DJI")


def _has_file_offsets(locations: bytes) -> bool:
    """Whether the body of an `iloc` box locates any item by an offset in the file. A truncated one is assumed to."""
    fields = io.BytesIO(locations)

    def number(size: int) -> int:
        data = fields.read(size)
        if len(data) < size:
            raise EOFError
        return int.from_bytes(data)

    try:
        version, _flags = number(1), number(3)
        offset_bytes, length_bytes = divmod(number(1), 16)
        base_offset_bytes, index_bytes = divmod(number(1), 16)
        id_bytes = 2 if version < 2 else 4  # The number of items has the same size as an item's ID.
        for _ in range(number(id_bytes)):
            _item_id = number(id_bytes)
            if version == 0 or number(2) % 16 == _FILE_OFFSET:  # Version 0 has no other construction method.
                return True
            _data_reference, _base_offset, extent_count = number(2), number(base_offset_bytes), number(2)
            _extents = number(extent_count * (index_bytes + offset_bytes + length_bytes))
    except EOFError:
        return True
    return False


class BoxReviser:
    """Revises boxes for the output, and records what the user should be told."""

    def __init__(self, change: OutputChanges) -> None:
        self._change = change
        self.stale: list[str] = []  # The names of what was removed because it would be wrong.
        self.damaged: list[str] = []  # The names of what was removed because it could not be parsed.
        self.pictures: list[str] = []  # The names of what was removed because it could show what was cut away.
        self.marks_stabilized = False  # Whether GoPro's stabilization flag was turned on.

    def boxes(self, boxes: list[Mp4Box], in_user_data: bool = False) -> list[Mp4Box]:
        """The boxes that are still valid, corrected where necessary."""
        revised = (self._box(box, in_user_data) for box in boxes)
        return [box for box in revised if box]

    def _box(self, box: Mp4Box, in_user_data: bool) -> Mp4Box | None:
        if box.identity in _TIED_TO_ENCODING or names_encoder(box.kind.decode("latin-1"), user_text(box.body)):
            return None
        if self._is_stale(box):
            self.stale.append(label(box.identity))
            return None
        if box.kind == b"udta" and not in_user_data:
            return self._user_data(box)
        if box.kind == b"meta":
            return self._meta(box)
        if box.identity in (b"XMP_", XMP_UUID):
            return self._markup(box, UUID_BYTES if box.kind == b"uuid" else 0)
        if self._reveals(box):
            self.pictures.append(label(box.identity))
            return None
        if box.kind == b"GPMF":
            return Mp4Box(box.kind, self._gopro_settings(box.body))
        if box.kind == b"\xa9TIM" and self._change.skipped:
            text = self._timecode(user_text(box.body)).encode()
            return Mp4Box(box.kind, len(text).to_bytes(2) + box.body[2 : TEXT_HEAD.size] + text)
        return box

    def _reveals(self, box: Mp4Box) -> bool:
        """Whether a box holds a picture that could show what was cut away."""
        return self._change.hides_part and (box.kind in _PICTURE_BOXES or holds_picture(box.body))

    def _is_stale(self, box: Mp4Box) -> bool:
        has_hilights = box.kind == b"HMMT" and any(box.body[:4])  # The box begins with the number of HiLights.
        has_slow_motion = box.kind == b"sefd" and b"SlowMotion" in box.body
        if has_hilights or has_slow_motion:
            return self._change.is_cut
        if box.kind in _TIMECODE_BOXES:
            return self._change.is_deinterlaced
        return box.identity in _TIED_TO_FILE_BYTES or descriptions.is_untrue(box)

    def _user_data(self, box: Mp4Box) -> Mp4Box | None:
        boxes, rest = split(box.body)
        if any(rest):
            self.damaged.append(f"{len(rest)} bytes at the end of the {label(box.kind)}")
        kept = self.boxes(boxes, in_user_data=True)
        return Mp4Box(box.kind, join(kept)) if kept else None

    def _meta(self, box: Mp4Box) -> Mp4Box:
        meta = MetaBox(box.body)
        original = meta.items, meta.boxes
        if meta.is_damaged:
            self.damaged.append(f"the end of the {label(box.kind)}")
        revised = map(self._item, meta.items)
        meta.items = [item for item in revised if item]
        bodies = {part.kind: part.body for part in meta.boxes}
        # Of the items' data, only what lies in `idat` is copied. Any other offset would be wrong in the new file.
        if b"iloc" in bodies and (b"idat" not in bodies or _has_file_offsets(bodies[b"iloc"])):
            self.stale.append(f"the items that its {label(b'iloc')} points to")
            meta.boxes = [part for part in meta.boxes if part.kind not in _LOCATED_ITEMS]
        for part in meta.boxes:
            if part.kind not in (b"ilst", b"xml ") and self._reveals(part):
                self.pictures.append(label(part.identity))
                kinds = _LOCATED_ITEMS if part.kind in _LOCATED_ITEMS else {part.kind}
                meta.boxes = [other for other in meta.boxes if other.kind not in kinds]
        parts = (self._markup(part, VERSION_BYTES) if part.kind == b"xml " else part for part in meta.boxes)
        meta.boxes = [part for part in parts if part]
        is_unchanged = (meta.items, meta.boxes) == original and not meta.is_damaged
        return box if is_unchanged else meta.box()

    def _item(self, item: MetadataItem) -> MetadataItem | None:
        if names_encoder(item.name, item.text):
            return None
        stale = _KEYS_TIED_TO_BITSTREAM + (_KEYS_TIED_TO_DURATION if self._change.is_cut else ())
        if item.name.startswith(stale):
            self.stale.append(item.name)
            return None
        if self._reveals(item.box) or (self._change.hides_part and item.data_type in _PICTURE_TYPES):
            self.pictures.append(item.name if item.key else label(item.box.kind))
            return None
        if item.name == "timecode" and item.text:
            change = self._change
            timecode = advance_timecode(item.text, change.skipped, change.rate, change.is_deinterlaced)
            return item if timecode == item.text else text_item(item.name, timecode)
        return item

    def _timecode(self, code: str) -> str:
        """The timecode moved to the clip's start. Adobe writes drop-frame timecode with semicolons only."""
        later = advance_timecode(code, self._change.skipped, self._change.rate, doubled=False)
        return later.replace(":", ";") if ":" not in code else later

    def _markup(self, box: Mp4Box, head: int) -> Mp4Box | None:
        """The box with its XML revised, or None if that cannot be parsed. The XML begins `head` bytes into the body."""
        change = self._change
        stale: list[str] = []
        if change.is_cut:
            stale += _XML_TIED_TO_DURATION
        if change.is_resized:
            stale += _XML_TIED_TO_SIZE
        if change.is_deinterlaced:
            stale += _XML_TIED_TO_RATE
        data = box.body[head:]
        if change.hides_part:
            data, pictures = xmp_without_pictures(data)
            self.pictures += [f"{name} in {label(box.identity)}" for name in pictures]
        revised = markup.revise(data, stale, self._timecode if change.skipped else None)
        if revised is None:
            self.damaged.append(label(box.identity))
            return None
        data, removed = revised
        self.stale += [f"{name} in {label(box.identity)}" for name in removed]
        return Mp4Box(box.kind, box.body[:head] + data)

    def _gopro_settings(self, data: bytes) -> bytes:
        """GoPro's settings, with the stabilization flag on, and without HiLights if the clip is cut.

        The flag tells tools that stabilize by the gyro track, including this one, that the picture no longer follows
        it.
        """
        self.marks_stabilized |= STABILIZATION_OFF in data
        data = data.replace(STABILIZATION_OFF, STABILIZATION_ON)
        position = 0
        while self._change.is_cut and position + ENTRY_HEAD.size <= len(data):
            key, _type, size, count = ENTRY_HEAD.unpack_from(data, position)
            if key != b"DEVC":
                break
            end = position + ENTRY_HEAD.size + size * count
            device = data[position:end]
            # HLMT is the list of HiLights, and MANL marks one that the user set.
            if b"HLMT" in device and b"MANL" in device:
                self.stale.append(label(b"HMMT"))
                return data[:position] + data[end:]
            position = end
        return data
