"""One image's metadata, apart from its file's format."""

from dataclasses import dataclass, field

ENCODER_MARKS = (b"Lavc", b"Lavf")  # FFmpeg signs what it writes, and that is not true of the next file


@dataclass
class Metadata:
    exif: bytes = b""  # a TIFF structure
    xmp: bytes = b""
    icc: bytes = b""
    native: list[tuple[str, bytes]] = field(default_factory=list)  # named pieces that only their own format holds
    native_to: str = ""  # that format's encoder
    lost: list[str] = field(default_factory=list)  # names of what cannot be carried; writing adds to them
    is_premultiplied: bool = False  # Whether the colours, if there is an alpha, have been multiplied by it.

    def contents(self) -> list[str]:
        """The names of all but the profile, which travels with the decoded frame and is accounted for there."""
        common = [name for name, data in (("EXIF", self.exif), ("XMP", self.xmp)) if data]
        native = [name for name, _ in self.native]
        return list(dict.fromkeys([*common, *native, *self.lost]))
