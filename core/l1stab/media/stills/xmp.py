"""Correcting an XMP packet. It is edited as text, so that the rest stays exactly as it was written."""

import re

# These properties are thumbnails, or point to a gain map or a motion photo's video that followed the old picture in its
# file.
_STALE = rb"(?:xmp|xap):Thumbnails|G?Container:Directory|hdrgm:\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
_STALE_ELEMENT = re.compile(rb"<(%b)(?:\s[^<>]*)?(?<!/)>.*?</\1>" % _STALE, re.DOTALL)
_STALE_ATTRIBUTE = re.compile(rb"""\s(?:%b)\s*=\s*(?:"[^"]*"|'[^']*')""" % _STALE)


def corrected(packet: bytes, size: tuple[int, int]) -> bytes:
    """The packet, corrected for an upright picture of this size, and without its stale properties."""
    new_values = {
        b"tiff:Orientation": 1,
        b"tiff:ImageWidth|exif:PixelXDimension": size[0],
        b"tiff:ImageLength|exif:PixelYDimension": size[1],
    }
    for names, value in new_values.items():
        packet = re.sub(rb"""((?:%b)\s*(?:=\s*["']|>))\d+""" % names, rb"\g<1>%d" % value, packet)
    return _STALE_ATTRIBUTE.sub(b"", _STALE_ELEMENT.sub(b"", packet))
