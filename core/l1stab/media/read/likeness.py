"""Whether files can be the chapters of one recording. One decoder and one set of tracks must serve them all."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, dropwhile, islice
from pathlib import Path

import av
from av.container import InputContainer
from av.format import Flags
from av.stream import Stream

from ...errors import L1StabError
from ...geometry.orientation import Orientation
from ...system.atomic import is_same
from ..files import open_input
from ..video import describe_video, fraction
from . import glimpses, rates
from .aperture import hidden_margins
from .headers import main_stream
from .timeline import MPEG_FORMATS

RATE_TOLERANCE_SHARE = 0.02  # A variable rate measures this differently in two files. 24 and 25 fps differ by more.
FIRST_PICTURE_PACKETS = 600  # A file's first keyframe is looked for among this many, which is 10 s at 60 fps.
_TURNS = {
    Orientation(): "none",
    Orientation(True, True): "180°",
    Orientation(False, True, True): "90° clockwise",
    Orientation(True, False, True): "90° anticlockwise",
}


@dataclass(frozen=True)
class _Traits:
    named: dict[str, str]  # Each trait's name, and its value in words. One that the file does not show is left out.
    rate: float | None
    parameters: dict[str, bytes]  # What each track's decoder is set up with, by the track's name.


def is_byte_stream(container: InputContainer) -> bool:
    """Whether this kind of file has no header or index, so that two of them are joined just by appending."""
    return container.format.name in MPEG_FORMATS or bool(container.format.flags & Flags.no_timestamps.value)


def check_alike(paths: Sequence[Path]) -> None:
    """Raise an error that names the first difference, unless these files can be joined."""
    for earlier, later in combinations(paths, 2):
        if is_same(earlier, later):
            raise L1StabError(f"{earlier} and {later} are the same file. Name each chapter once.")
    first = _traits(paths[0])
    for path in paths[1:]:
        for difference in _differences(first, _traits(path)):
            raise L1StabError(f"{paths[0]} and {path} cannot be joined: {difference}. Stabilize each by itself.")


def _differences(first: _Traits, other: _Traits) -> Iterator[str]:
    for name, value in first.named.items():
        if other.named.get(name, value) != value:
            yield f"they differ in {name} ({value} and {other.named[name]})"
    if first.rate and other.rate and not math.isclose(first.rate, other.rate, rel_tol=RATE_TOLERANCE_SHARE):
        yield f"they differ in frame rate ({first.rate:.4g} and {other.rate:.4g} fps)"
    for name, parameters in first.parameters.items():
        if other.parameters.get(name) != parameters:
            yield f"they differ in the codec parameters of {name}, so they were encoded with other settings"


def _traits(path: Path) -> _Traits:
    with open_input(path) as container:
        video = main_stream(container, path)
        named = {"container": container.format.long_name, "codec": video.codec_context.codec.canonical_name}
        # A byte stream repeats its parameters as it goes, and FLAC's hold a checksum of their own file.
        fixed = [] if is_byte_stream(container) else [video, *container.streams.audio]
        parameters = {
            f"{stream.type} stream {stream.index}": stream.codec_context.extradata or b""
            for stream in fixed
            if stream.codec_context is not None and stream.codec_context.name != "flac"
        }
        picture = _picture_traits(container, video)
        if not picture:
            if not is_byte_stream(container):
                raise L1StabError(f"No frame of {path} can be decoded. Check that it plays.")
            return _Traits(named, None, parameters)  # A stream's short last piece may hold no keyframe.
        # An MPEG stream's tracks are known by their ids, and are listed in the order in which they are met.
        tracks = sorted(container.streams, key=lambda s: s.id if container.format.name in MPEG_FORMATS else s.index)
        named |= picture | {"tracks": " + ".join(_track(stream) for stream in tracks)}
        if container.format.name == "mpegts":
            named["their tracks' ids"] = " + ".join(str(stream.id) for stream in tracks)
    with open_input(path) as container:
        return _Traits(named, float(rates.nominal_rate(container, main_stream(container, path))), parameters)


def _picture_traits(container: InputContainer, stream: av.VideoStream) -> dict[str, str]:
    """The traits of the first picture. There are none if it cannot be decoded."""
    with suppress(av.FFmpegError, IndexError):
        packets = islice((packet for packet in container.demux(stream) if packet.size), FIRST_PICTURE_PACKETS)
        for frame in glimpses.decoded(stream, dropwhile(lambda packet: not packet.is_keyframe, packets)):
            video = describe_video(stream, frame, fraction(stream.time_base), rates.guessed_rate(stream))
            margins, turn = hidden_margins(stream), video.orientation
            return {
                "size": "{}x{}".format(*video.size),
                "displayed size": "{}x{}".format(*(margins.inside(video.size) if margins else video.size)),
                "pixel format": frame.format.name,
                "pixel shape": "{}:{}".format(*(video.sample_aspect or 1).as_integer_ratio()),
                "rotation": _TURNS.get(turn) or f"mirrored{' sideways' * turn.flip_x}{' and turned' * turn.transpose}",
            }
    return {}


def _track(stream: Stream) -> str:
    if isinstance(stream, av.AudioStream) and (context := stream.codec_context) is not None:
        return f"{context.codec.canonical_name} sound of {context.channels} ch at {context.sample_rate} Hz"
    if stream.type != "video" and stream.codec_context is not None:
        return f"{stream.codec_context.name} {stream.type}"
    return stream.type
