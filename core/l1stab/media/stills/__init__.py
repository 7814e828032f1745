"""What still images say of themselves: EXIF, XMP and ICC profiles, taken from one file and put into another."""

import mmap
import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from ...errors import L1StabError, reason
from . import exif, exr, jpeg, png, tiff, xmp
from .metadata import Metadata

_FORMATS = {"mjpeg": jpeg, "png": png, "tiff": tiff}  # by their encoders
_DAMAGE = (struct.error, zlib.error, ValueError, LookupError)
_SIGNATURE_BYTES = 8  # the longest, PNG's
_PROFILE_SPACE = slice(16, 20)  # where an ICC profile names its colour model


def holds_metadata(encoder: str | None) -> bool:
    return encoder in _FORMATS


def read(path: Path) -> Metadata:
    """Empty for any but a JPEG, PNG, TIFF or EXR file."""
    try:
        with open(path, "rb") as file:
            head = file.read(_SIGNATURE_BYTES)
            for module in (*_FORMATS.values(), exr):
                if head.startswith(module.SIGNATURES):
                    return module.read(head + file.read())
    except OSError as error:
        raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name and the permissions.") from None
    except _DAMAGE:
        return Metadata(lost=["damaged metadata"])
    return Metadata()


def page_count(path: Path) -> int:
    """How many pictures a TIFF file holds. Any other file has one."""
    with (
        suppress(OSError, *_DAMAGE),
        open(path, "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,  # A stack may take gigabytes.
    ):
        return tiff.page_count(cast(bytes, data))
    return 1


def embed(metadata: Metadata, image: bytes, encoder: str, size: tuple[int, int], grey: bool) -> tuple[bytes, list[str]]:
    """A newly encoded, upright image of this size, with what is still true of `metadata`; and what was left out."""
    if encoder not in _FORMATS:
        return image, metadata.contents()
    true = replace(metadata, xmp=xmp.made_true(metadata.xmp, size), lost=list(metadata.lost))
    try:
        true.exif = metadata.exif and exif.made_true(metadata.exif, size)
    except _DAMAGE:
        true.exif = b""
        true.lost.append("damaged EXIF")
    if true.icc and true.icc[_PROFILE_SPACE] != (b"GRAY" if grey else b"RGB "):
        true.icc = b""
        true.lost.append("an ICC profile for another colour model")
    if metadata.native_to != encoder:
        true.lost += [name for name, _ in metadata.native]
        true.native = []
    return _FORMATS[encoder].write(image, true), true.lost
