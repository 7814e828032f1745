"""One image's metadata, in a form that does not depend on the file's format."""

import re
from dataclasses import dataclass, field

from ..thumbnails import xmp_without

ENCODER_MARKS = (b"Lavc", b"Lavf")  # FFmpeg's name and version begin like this. They would be wrong in the new file.

# These properties of XMP point to a gain map or a motion photo's video that followed the old picture in its file.
_STALE = rb"G?Container:Directory|hdrgm:\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*"


@dataclass
class ImageMetadata:
    exif: bytes = b""  # A TIFF structure.
    xmp: bytes = b""
    icc: bytes = b""
    # The name and the bytes of each segment or chunk that only the source's format can hold.
    native: list[tuple[str, bytes]] = field(default_factory=list)
    native_to: str = ""  # The name of that format's encoder.
    lost: list[str] = field(default_factory=list)  # The names of what cannot be copied. Writing adds to them.
    has_thumbnail: bool = False  # Whether the file has one. It is never copied.
    is_premultiplied: bool = False  # Whether the colours, if there is an alpha, have been multiplied by it.

    def contents(self) -> list[str]:
        """The names of all that is here, except the ICC profile, whose loss the encoder reports."""
        common = [name for name, data in (("EXIF", self.exif), ("XMP", self.xmp)) if data]
        native = [name for name, _ in self.native]
        return list(dict.fromkeys([*common, *native, *self.lost]))


def corrected_xmp(packet: bytes, size: tuple[int, int]) -> bytes:
    """An XMP packet, corrected for an upright picture of this size, and without its stale properties.

    It is edited as text, so that the rest stays exactly as it was written.
    """
    new_values = {
        b"tiff:Orientation": 1,
        b"tiff:ImageWidth|exif:PixelXDimension": size[0],
        b"tiff:ImageLength|exif:PixelYDimension": size[1],
    }
    for names, value in new_values.items():
        packet = re.sub(rb"""((?:%b)\s*(?:=\s*["']|>))\d+""" % names, rb"\g<1>%d" % value, packet)
    return xmp_without(packet, _STALE)[0]
