"""The description of a video stream: its size, pixel format, timing, colour and orientation."""

import ctypes
import gc
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import cast

import av
import av.filter
import numpy as np
from av.dictionary import Dictionary
from av.sidedata.sidedata import SideData, SideDataContainer

from ..geometry import siting
from ..geometry.orientation import Orientation
from . import pixels
from .files import OLD_PYAV
from .pixels import Format

# These versions of PyAV free the tags of a side data entry, such as the name of a PNG's profile, although the frame
# still owns them.
_FREES_SIDE_DATA_TAGS = av.__version__.startswith(("18.", "19.0."))
COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
# These values of each tag mean "unspecified". ProRes writes 0 for that, although a matrix of 0 normally means RGB.
_UNSET = {"color_range": (0,), "colorspace": (0, 2), "color_primaries": (0, 2), "color_trc": (0, 2)}
CHROMA_NAMES = ("unspecified", "left", "center", "topleft", "top", "bottomleft", "bottom")
_MASTERING = struct.Struct("22i")  # FFmpeg's AVMasteringDisplayMetadata is ten rationals and then two flags.


@dataclass(frozen=True)
class Video:
    """All that is known of a video's frames apart from their samples.

    A size that is "stored" is that of the samples in the file. One that is "upright" is that of the picture once the
    display matrix has turned it.
    """

    size: tuple[int, int]  # The stored width and height.
    format: Format
    time_base: Fraction  # Seconds for each unit of a timestamp.
    rate: Fraction  # Frames a second.
    sample_aspect: Fraction  # The stored pixels' width over their height, or 0 if the file does not state it.
    colour: dict[str, int]  # The value of each of `COLOUR_TAGS`.
    chroma_location: int = 0  # An index into `CHROMA_NAMES`.
    display_matrix: tuple[int, ...] | None = None
    # The x and y of red, green, blue and white, and then the minimum and maximum luminance in cd/m².
    mastering_display: tuple[float, ...] | None = None
    light_level: tuple[int, ...] | None = None  # MaxCLL and MaxFALL.
    codec: str = ""
    profile: str = ""
    assumed_matrix: int = pixels.BT601  # The matrix that players use if `colour` states none.
    chroma_lead: tuple[int, int] = (0, 0)  # Stored luma pixels by which the chroma planes begin before the picture.

    @property
    def matrix(self) -> int:
        """The colour matrix with which the YUV samples are displayed."""
        stated = self.colour["colorspace"]
        return self.assumed_matrix if stated in (pixels.UNSPECIFIED, pixels.RGB_MATRIX) else stated

    @cached_property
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
        """The distance between a plane's samples, and the position of the first, in upright luma pixels."""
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
        """The chroma location in H.273's numbering, which is one less than FFmpeg's."""
        if self.chroma_location:
            return self.chroma_location - 1
        is_jpeg = self.format.name.startswith("yuvj") and self.codec == "mjpeg"
        return siting.CENTRE if is_jpeg else siting.LEFT


def fraction(value: "Fraction | av.AVRational | None") -> Fraction:
    """A Fraction from PyAV 18, or an AVRational from later, as a Fraction. None, or a denominator of zero, gives 0."""
    if value is None or not value.denominator:
        return Fraction(0)
    return Fraction(value.numerator, value.denominator)


def pts_of(frame: av.VideoFrame) -> int:
    """The timestamp of a frame from one of the decoders in `read`, which give every frame a timestamp."""
    return cast(int, frame.pts)


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    """A frame's side data, by the name of its type.

    Using `frame.side_data` would put the frame in a reference cycle, and so hold its memory until the garbage collector
    runs.
    """
    # PyAV's type stub lacks this constructor.
    container = SideDataContainer(frame)  # type: ignore[call-arg]
    # PyAV 18.1.0 iterates over the entries, and later versions iterate over their types.
    entries = [item if isinstance(item, SideData) else container[item] for item in container]
    # An extra reference to each entry's tags keeps PyAV from freeing them.
    if _FREES_SIDE_DATA_TAGS:
        for held in gc.get_referents(*entries):
            if isinstance(held, Dictionary) and len(held):
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(held))
    return {entry.type.name: bytes(entry) for entry in entries}


def filter_graph(
    name: str, options: str, size: tuple[int, int], pixel_format: str, time_base: Fraction, threads: int
) -> av.filter.Graph:
    """A graph of one of FFmpeg's filters, which takes frames of this size, format and time base."""
    graph = av.filter.Graph()
    graph.threads = threads
    entry = graph.add_buffer(width=size[0], height=size[1], format=pixel_format, time_base=time_base)
    graph.link_nodes(entry, graph.add(name, options), graph.add("buffersink")).configure()
    return graph


def filtered(graph: av.filter.Graph, frames: Iterable[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """All that the graph makes of these frames."""
    for frame in chain(frames, [None]):  # None flushes the filter.
        graph.push(frame)
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                yield cast(av.VideoFrame, graph.pull())


def stated_colour(stream: av.VideoStream) -> dict[str, int]:
    """The container's colour tags. Read them before decoding, since some decoders overwrite them."""
    return {tag: int(getattr(stream.codec_context, tag)) for tag in COLOUR_TAGS}


def complete_colour(frame: av.VideoFrame, stated: dict[str, int]) -> None:
    """Give a frame the container's colour tags wherever its bitstream has none."""
    for tag, value in stated.items():
        is_missing = value not in _UNSET[tag] and getattr(frame, tag) in _UNSET[tag]
        if is_missing and not (tag == "colorspace" and frame.format.is_rgb):
            setattr(frame, tag, value)


def describe_video(stream: av.VideoStream, frame: av.VideoFrame, time_base: Fraction, rate: Fraction) -> Video:
    """Describe a video from its stream and its first frame, which holds more details than the stream's header."""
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
    """A stream's part of FFmpeg's verbose listing of the file.

    This is the only place where PyAV 18 shows a stream's chroma location and side data.
    """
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
