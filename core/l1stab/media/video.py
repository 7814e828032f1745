"""What a video stream's pictures are, apart from their samples."""

import ctypes
import gc
import re
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, cast

import av
import numpy as np
from av.dictionary import Dictionary
from av.sidedata.sidedata import SideData, SideDataContainer

from ..geometry import siting
from ..geometry.orientation import Orientation
from . import pixels
from .files import OLD_PYAV
from .pixels import Format

# These versions free each entry's tags, such as a PNG profile's name, though the frame still owns them.
_FREES_SIDE_DATA_TAGS = av.__version__.startswith(("18.", "19.0."))
COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
# The values of each that say nothing. ProRes writes 0 for "unknown", which as a matrix would mean RGB.
_UNSET = {"color_range": (0,), "colorspace": (0, 2), "color_primaries": (0, 2), "color_trc": (0, 2)}
CHROMA_NAMES = ("unspecified", "left", "center", "topleft", "top", "bottomleft", "bottom")
_MASTERING = struct.Struct("22i")  # FFmpeg's AVMasteringDisplayMetadata: ten rationals, then two flags


class Rational(Protocol):
    """A Fraction from PyAV 18, or an AVRational from later versions."""

    @property
    def numerator(self) -> int: ...

    @property
    def denominator(self) -> int: ...


@dataclass(frozen=True)
class Video:
    size: tuple[int, int]  # as stored
    format: Format
    time_base: Fraction
    rate: Fraction
    sample_aspect: Fraction  # as stored; 0 if the file does not say
    colour: dict[str, int]
    chroma_location: int = 0  # an index into CHROMA_NAMES
    display_matrix: tuple[int, ...] | None = None
    mastering_display: tuple[float, ...] | None = None  # x, y of red, green, blue and white; least and most cd/m²
    light_level: tuple[int, ...] | None = None  # MaxCLL, MaxFALL
    codec: str = ""
    profile: str = ""
    assumed_matrix: int = pixels.BT601  # what players use if `colour` states none
    chroma_lead: tuple[int, int] = (0, 0)  # stored luma pixels by which the chroma planes begin before the picture

    @property
    def matrix(self) -> int:
        """The matrix by which YUV samples are to be shown."""
        stated = self.colour["colorspace"]
        return self.assumed_matrix if stated in (pixels.UNSPECIFIED, pixels.RGB_MATRIX) else stated

    @property
    def orientation(self) -> Orientation:
        a, b, _, c, d, *_ = self.display_matrix or (1, 0, 0, 0, 1)
        is_on_its_side = abs(b) > abs(a)
        return Orientation(b < 0, c < 0, True) if is_on_its_side else Orientation(a < 0, d < 0)

    @property
    def has_hdr10(self) -> bool:
        return bool(self.mastering_display or self.light_level)

    @property
    def upright_size(self) -> tuple[int, int]:
        return self.orientation.swap(self.size)

    @property
    def upright_aspect(self) -> Fraction:
        return 1 / self.sample_aspect if self.sample_aspect and self.orientation.transpose else self.sample_aspect

    def sampling(self, plane: int) -> tuple[tuple[int, int], tuple[float, float]]:
        """A plane's step and its first sample's position, in upright luma pixels."""
        step = self.format.step if plane in (1, 2) else (1, 1)
        first = np.array(siting.offset(self._siting, step))
        if step != (1, 1):
            first = first - self.chroma_lead
        last = first + (np.array(self.size) - 1) // step * step
        # Turning or flipping the picture can make the last sample the first.
        stored_to_upright = self.orientation.to_upright(self.size)
        ends = np.array([[*first, 1], [*last, 1]]) @ stored_to_upright.T
        return self.orientation.swap(step), (ends[:, 0].min(), ends[:, 1].min())

    @property
    def _siting(self) -> int:
        """The chroma location in H.273's numbering, which is FFmpeg's less one."""
        if self.chroma_location:
            return self.chroma_location - 1
        is_jpeg = self.format.name.startswith("yuvj") and self.codec == "mjpeg"
        return siting.CENTRE if is_jpeg else siting.LEFT


def fraction(value: Rational | None) -> Fraction:
    """PyAV's rationals, which may be None or have a zero denominator."""
    if value is None or not value.denominator:
        return Fraction(0)
    return Fraction(value.numerator, value.denominator)


def pts_of(frame: av.VideoFrame) -> int:
    """The timestamp of a frame that has come through one of our decoders, which give every frame one."""
    return cast(int, frame.pts)


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    """By name. `frame.side_data` would tie the frame into a cycle, and hold its memory until the collector runs."""
    container = SideDataContainer(frame)  # type: ignore[call-arg]  # the stub lacks the constructor
    # PyAV 18.1.0 iterates over the entries, and later versions over their kinds.
    entries = [item if isinstance(item, SideData) else container[item] for item in container]
    if _FREES_SIDE_DATA_TAGS:
        for held in gc.get_referents(*entries):
            if isinstance(held, Dictionary) and len(held):
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(held))
    return {entry.type.name: bytes(entry) for entry in entries}


def stated_colour(stream: av.VideoStream) -> dict[str, int]:
    """The container's tags. Read them before decoding, as some decoders put their own in their place."""
    return {tag: int(getattr(stream.codec_context, tag)) for tag in COLOUR_TAGS}


def complete_colour(frame: av.VideoFrame, stated: dict[str, int]) -> None:
    """Give a frame the container's tags wherever its bitstream has none."""
    for tag, value in stated.items():
        unset = _UNSET[tag]
        if tag == "colorspace" and frame.format.is_rgb:
            continue
        if getattr(frame, tag) in unset and value not in unset:
            setattr(frame, tag, value)


def describe_video(stream: av.VideoStream, frame: av.VideoFrame, time_base: Fraction, rate: Fraction) -> Video:
    """From a stream and its first frame, which knows more than the stream's header."""
    extra, context = side_data(frame), stream.codec_context
    is_wide_gamut = frame.color_primaries == pixels.BT2020_PRIMARIES
    return Video(
        size=(frame.width, frame.height),
        format=pixels.describe(frame.format.name),
        time_base=time_base,
        rate=rate,
        sample_aspect=fraction(stream.sample_aspect_ratio) or fraction(context.sample_aspect_ratio),
        colour={tag: int(getattr(frame, tag)) for tag in COLOUR_TAGS},
        chroma_location=_listed_chroma_location(stream) if OLD_PYAV else frame.chroma_location,
        display_matrix=struct.unpack("9i", extra["DISPLAYMATRIX"]) if "DISPLAYMATRIX" in extra else None,
        mastering_display=_mastering_display(extra.get("MASTERING_DISPLAY_METADATA", b"")),
        light_level=struct.unpack("2I", extra["CONTENT_LIGHT_LEVEL"]) if "CONTENT_LIGHT_LEVEL" in extra else None,
        codec=context.codec.canonical_name,
        profile=context.profile or "",
        assumed_matrix=pixels.BT2020 if is_wide_gamut else pixels.usual_matrix((frame.width, frame.height)),
    )


def _mastering_display(data: bytes) -> tuple[float, ...] | None:
    if len(data) < _MASTERING.size:
        return None
    *rationals, _has_primaries, _has_luminance = _MASTERING.unpack_from(data)
    numerators, denominators = rationals[::2], rationals[1::2]
    return tuple(top / (bottom or 1) for top, bottom in zip(numerators, denominators, strict=True))


def _listed_chroma_location(stream: av.VideoStream) -> int:
    found = re.search(rf"[(, ]({'|'.join(CHROMA_NAMES)})\)", listing(stream).partition("\n")[0])
    return CHROMA_NAMES.index(found[1]) if found else 0


def listing(stream: av.VideoStream) -> str:
    """A stream's part of FFmpeg's verbose listing, the only place where PyAV 18 shows its siting and side data."""
    level = av.logging.get_level()
    av.logging.set_libav_level(av.logging.VERBOSE)
    av.logging.set_level(av.logging.VERBOSE)
    try:
        whole = stream.container.dumps_format()
    finally:
        av.logging.set_level(level)
        av.logging.set_libav_level(av.logging.INFO)
    found = re.search(rf"Stream #\d+:{stream.index}\b.*?(?=Stream #|\Z)", whole, re.DOTALL)
    return found[0] if found else ""
