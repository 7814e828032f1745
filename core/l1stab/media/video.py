"""What a video stream's pictures are, apart from their samples."""

import re
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer

from ..geometry.orientation import Orientation
from . import pixels
from .files import OLD_PYAV
from .pixels import Format

COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
CHROMA_NAMES = ("unspecified", "left", "center", "topleft", "top", "bottomleft", "bottom")


@dataclass(frozen=True)
class Video:
    size: tuple[int, int]  # as stored
    format: Format
    time_base: Fraction
    rate: Fraction
    sample_aspect: Fraction  # as stored; 0 if the file does not say
    colour: dict[str, int]
    chroma_location: int = 0
    display_matrix: tuple[int, ...] | None = None
    mastering_display: tuple[float, ...] | None = None  # x, y of red, green, blue and white; least and most cd/m²
    light_level: tuple[int, ...] | None = None  # MaxCLL, MaxFALL
    codec: str = ""
    profile: str = ""

    @property
    def orientation(self) -> Orientation:
        a, b, _, c, d, *_ = self.display_matrix or (1, 0, 0, 0, 1)
        return Orientation(b < 0, c < 0, True) if abs(b) > abs(a) else Orientation(a < 0, d < 0)

    @property
    def upright_size(self) -> tuple[int, int]:
        return self.orientation.swap(self.size)

    @property
    def upright_aspect(self) -> Fraction:
        return 1 / self.sample_aspect if self.sample_aspect and self.orientation.transpose else self.sample_aspect

    def sampling(self, plane: int) -> tuple[tuple[int, int], tuple[float, float]]:
        """A plane's step and its first sample's position, in upright luma pixels."""
        step = self.format.step if plane in (1, 2) else (1, 1)
        usual = pixels.CENTRE if self.format.name.startswith("yuvj") and self.codec == "mjpeg" else pixels.LEFT
        first = np.multiply(pixels.SITING[self.chroma_location or usual], np.subtract(step, 1))
        last = first + (np.array(self.size) - 1) // step * step
        ends = np.array([[*first, 1], [*last, 1]]) @ self.orientation.to_upright(self.size).T
        return self.orientation.swap(step), (ends[:, 0].min(), ends[:, 1].min())


def fraction(value: Any) -> Fraction:
    """PyAV's rationals, which may be None or have a zero denominator."""
    return Fraction(value.numerator, value.denominator) if value is not None and value.denominator else Fraction(0)


def side_data(frame: Any) -> dict[str, bytes]:
    """By name. `frame.side_data` would tie the frame into a cycle, and hold its memory until the collector runs."""
    container = SideDataContainer(frame)
    return {kind.name: bytes(container[kind]) for kind in container}


def describe_video(stream: Any, frame: Any, time_base: Fraction, rate: Fraction) -> Video:
    """From a stream and its first frame, which knows more than the stream's header."""
    extra, context = side_data(frame), stream.codec_context
    mastering = None
    if len(data := extra.get("MASTERING_DISPLAY_METADATA", b"")) >= 88:
        numbers = struct.unpack("22i", data[:88])
        mastering = tuple(top / (bottom or 1) for top, bottom in zip(numbers[:20:2], numbers[1:20:2], strict=True))
    return Video(
        size=(frame.width, frame.height),
        format=pixels.describe(frame.format.name),
        time_base=time_base,
        rate=rate,
        sample_aspect=fraction(stream.sample_aspect_ratio) or fraction(context.sample_aspect_ratio),
        colour={tag: int(getattr(frame, tag)) for tag in COLOUR_TAGS},
        chroma_location=_listed_chroma_location(stream) if OLD_PYAV else frame.chroma_location,
        display_matrix=struct.unpack("9i", extra["DISPLAYMATRIX"]) if "DISPLAYMATRIX" in extra else None,
        mastering_display=mastering,
        light_level=struct.unpack("2I", extra["CONTENT_LIGHT_LEVEL"]) if "CONTENT_LIGHT_LEVEL" in extra else None,
        codec=context.codec.canonical_name,
        profile=context.profile or "",
    )


def _listed_chroma_location(stream: Any) -> int:
    """PyAV 18 shows the siting only in FFmpeg's verbose listing of the streams."""
    level = av.logging.get_level()
    av.logging.set_libav_level(av.logging.VERBOSE)
    av.logging.set_level(av.logging.VERBOSE)
    try:
        listing = stream.container.dumps_format()
    finally:
        av.logging.set_level(level)
        av.logging.set_libav_level(av.logging.INFO)
    found = re.search(rf"Stream #\d+:{stream.index}\b.*?[(, ]({'|'.join(CHROMA_NAMES)})\)", listing)
    return CHROMA_NAMES.index(found[1]) if found else 0
