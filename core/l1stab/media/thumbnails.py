"""Finding the pictures that metadata holds, such as covers, thumbnails and previews.

Each maker has its own place for them, so they are recognized by their contents.
"""

import re

_JPEG_START = re.compile(rb"\xff\xd8\xff[\xc0\xc4\xdb\xe0-\xef\xfe]")  # The start of the image, and a first marker.
_JPEG_SCAN, _JPEG_END = b"\xff\xda", b"\xff\xd9"
_BASE64_START = rb"(?:/9j/|iVBORw0KGg)"  # A JPEG and a PNG file begin like this in base64, as XMP stores them.
_PICTURE_START = re.compile(rb"""%b|\x89PNG\r\n\x1a\n|(?:^|["'>])\s*%b""" % (_JPEG_START.pattern, _BASE64_START))
# These properties of XMP are pictures in any format, or describe one. Google's are an unblurred original or a second
# eye, and a depth map.
_XMP_PICTURES = rb"(?:xmp|xap):(?:Thumbnails|PageInfo)|GImage:\w+|GDepth:\w+"
_XMP_VALUE = re.compile(rb"""[<\s]([\w.-]+:[\w.-]+)(?:\s*=\s*["']|(?:\s[^<>]*)?>)\s*%b""" % _BASE64_START)


def holds_picture(data: bytes) -> bool:
    """Whether there is a picture somewhere in these bytes, either as it is or as a value in XMP."""
    return bool(_PICTURE_START.search(data) or re.search(_XMP_PICTURES, data))


def xmp_without_pictures(packet: bytes) -> tuple[bytes, list[str]]:
    """An XMP packet without the pictures in it, and the names of the properties that held them."""
    packet, known = xmp_without(packet, _XMP_PICTURES)
    others = {re.escape(found[1]) for found in _XMP_VALUE.finditer(packet)}
    packet, unknown = xmp_without(packet, b"|".join(others)) if others else (packet, [])
    return packet, known + unknown


def xmp_without(packet: bytes, names: bytes) -> tuple[bytes, list[str]]:
    """An XMP packet without the properties whose names match a pattern, and the names of those that it had.

    It is edited as text, so that the rest stays exactly as it was written.
    """
    element = rb"<(%b)(?:\s[^<>]*)?(?:/>|(?<!/)>.*?</\1>)" % names
    attribute = rb"""\s(%b)\s*=\s*(?:"[^"]*"|'[^']*')""" % names
    pattern = re.compile(element + b"|" + attribute, re.DOTALL)
    return pattern.sub(b"", packet), [(found[1] or found[2]).decode() for found in pattern.finditer(packet)]


def with_jpegs_erased(data: bytes) -> bytes:
    """The bytes with zeros in place of each JPEG file among them. Nothing moves, so offsets stay valid."""
    result = bytearray(data)
    for found in _JPEG_START.finditer(data):
        at = found.start() + 2
        while data.startswith(b"\xff", at) and not data.startswith(_JPEG_SCAN, at):
            at += 2 + int.from_bytes(data[at + 2 : at + 4])
        if data.startswith(_JPEG_SCAN, at):  # Bytes that resemble a start by chance do not lead to a scan.
            end = data.find(_JPEG_END, at)
            end = len(data) if end < 0 else end + len(_JPEG_END)
            result[found.start() : end] = bytes(end - found.start())
    return bytes(result)
