"""One image's metadata, in a form that does not depend on the file's format."""

from dataclasses import dataclass, field

ENCODER_MARKS = (b"Lavc", b"Lavf")  # FFmpeg's name and version begin like this. They would be wrong in the new file.


@dataclass
class ImageMetadata:
    exif: bytes = b""  # A TIFF structure.
    xmp: bytes = b""
    icc: bytes = b""
    # The name and the bytes of each segment or chunk that only the source's format can hold.
    native: list[tuple[str, bytes]] = field(default_factory=list)
    native_to: str = ""  # The name of that format's encoder.
    lost: list[str] = field(default_factory=list)  # The names of what cannot be copied. Writing adds to them.
    is_premultiplied: bool = False  # Whether the colours, if there is an alpha, have been multiplied by it.

    def contents(self) -> list[str]:
        """The names of all that is here, except the ICC profile, whose loss the encoder reports."""
        common = [name for name, data in (("EXIF", self.exif), ("XMP", self.xmp)) if data]
        native = [name for name, _ in self.native]
        return list(dict.fromkeys([*common, *native, *self.lost]))
