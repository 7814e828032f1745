"""Copying the metadata of still images, such as EXIF, XMP and ICC profiles, from one file to another."""

import mmap
import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from ...errors import L1StabError, reason
from ..thumbnails import xmp_without_pictures
from . import exif, exr, jpeg, png, tiff
from .metadata import ImageMetadata, corrected_xmp

_FORMATS = {"mjpeg": jpeg, "png": png, "tiff": tiff}  # The keys are the names of FFmpeg's encoders.
_PARSING_ERRORS = (struct.error, zlib.error, ValueError, LookupError)
_SIGNATURE_BYTES = 8  # PNG has the longest signature.
_PROFILE_SPACE = slice(16, 20)  # An ICC profile names its colour model in these bytes.


def holds_metadata(encoder: str | None) -> bool:
    return encoder in _FORMATS


def read(path: Path) -> ImageMetadata:
    """An image's metadata. It is empty unless the file is a JPEG, PNG, TIFF or EXR."""
    try:
        with open(path, "rb") as file:
            head = file.read(_SIGNATURE_BYTES)
            for module in (*_FORMATS.values(), exr):
                if head.startswith(module.SIGNATURES):
                    return _without_pictures(module.read(head + file.read()))
    except OSError as error:
        raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name and the permissions.") from None
    except _PARSING_ERRORS:
        return ImageMetadata(lost=["damaged metadata"])
    return ImageMetadata()


def _without_pictures(metadata: ImageMetadata) -> ImageMetadata:
    """The metadata without the pictures in its EXIF and XMP, which show the scene as it was before the warp."""
    xmp, names = xmp_without_pictures(metadata.xmp)
    others = [f"{name} in XMP" for name in names if not name.endswith(":Thumbnails")]
    erased = metadata.exif
    with suppress(*_PARSING_ERRORS):  # `embed` leaves damaged EXIF out, and names it.
        erased = erased and exif.without_pictures(erased)
    has_thumbnail = metadata.has_thumbnail or len(others) < len(names) or erased != metadata.exif
    return replace(metadata, exif=erased, xmp=xmp, lost=metadata.lost + others, has_thumbnail=has_thumbnail)


def for_display(metadata: ImageMetadata) -> ImageMetadata:
    """Only what is needed to show an image rightly. Its orientation is not, since the new image is upright."""
    needed = ImageMetadata(icc=metadata.icc, lost=metadata.lost, is_premultiplied=metadata.is_premultiplied)
    with suppress(*_PARSING_ERRORS):
        needed.exif = exif.colour_space(metadata.exif)
    return needed


def page_count(path: Path) -> int:
    """The number of pictures in a TIFF file, or 1 for any other file."""
    with (
        suppress(OSError, *_PARSING_ERRORS),
        open(path, "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,  # A stack may take gigabytes.
    ):
        return tiff.page_count(cast(bytes, data))
    return 1


def embed(
    metadata: ImageMetadata, image: bytes, encoder: str, size: tuple[int, int], grey: bool
) -> tuple[bytes, list[str]]:
    """Add metadata to a newly encoded, upright image of this size.

    Returns the new file's bytes, and the names of what was left out. Metadata that describes the old picture's size or
    orientation is corrected first.
    """
    if encoder not in _FORMATS:
        return image, metadata.contents()
    revised = replace(metadata, xmp=corrected_xmp(metadata.xmp, size), lost=list(metadata.lost))
    try:
        revised.exif = metadata.exif and exif.corrected(metadata.exif, size)
    except _PARSING_ERRORS:
        revised.exif = b""
        revised.lost.append("damaged EXIF")
    if revised.icc and revised.icc[_PROFILE_SPACE] != (b"GRAY" if grey else b"RGB "):
        revised.icc = b""
        revised.lost.append("an ICC profile for another colour model")
    if metadata.native_to != encoder:
        revised.lost += [name for name, _ in metadata.native]
        revised.native = []
    return _FORMATS[encoder].write(image, revised), revised.lost
