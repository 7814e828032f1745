"""What a video file's header says: which stream is the video, whether its size will do, and where it ends."""

from collections import Counter
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Disposition

from ...errors import L1StabError
from .. import stills
from ..files import open_input
from ..video import fraction

MIN_SIDE_PX = 8  # A smaller picture is refused.
MAX_SIDE_PX = 16384  # A larger picture is refused.
# A track of at most this many frames holds stills, as in a motion photo, if another has at least twice as many.
MAX_STILL_FRAMES = 8
MAX_COUNTED_PACKETS = 2000  # Within this many packets, every moving track is expected to exceed `MAX_STILL_FRAMES`.
# Headers state durations inexactly, so a stream counts as truncated only if it falls short by more than both of these.
SHORTFALL_SECONDS = 0.25
SHORTFALL_FRAMES = 4
TAG_SLACK_SECONDS = 0.1  # Rounding can make a correct DURATION tag this much longer than the file.


def main_stream(container: InputContainer, name: Path) -> av.VideoStream:
    """The stream to stabilize.

    Cover art and tracks of stills are passed over. Of the rest, this is the default stream, or else the widest.
    """
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams:
        raise L1StabError(f"{name} has no video stream. Give a video file.")
    streams = [stream for stream in streams if stream.codec_context is not None]
    if not streams:
        raise L1StabError(f"There is no decoder for the video in {name}. Convert it to another codec first.")
    if len(streams) > 1:
        streams = _moving_streams(streams, name)
    stream = max(streams, key=lambda s: (s.disposition & Disposition.default, s.codec_context.width))
    check_size(stream.codec_context.width, stream.codec_context.height, name)
    if stream.codec_context.name == "tiff" and (pages := stills.page_count(name)) > 1:
        raise L1StabError(
            f"{name} has {pages} pages, and only the first could be read. Save them as numbered images, "
            "as ImageJ's Save As > Image Sequence does, and name their folder."
        )
    return stream


def _moving_streams(streams: list[av.VideoStream], name: Path) -> list[av.VideoStream]:
    """The streams that are not just a few stills. Packets are counted, since many headers state no frame count."""
    counts = Counter({stream.index: 0 for stream in streams})
    with open_input(name) as again, suppress(av.FFmpegError, IndexError):
        for packet in again.demux([again.streams[index] for index in counts]):
            counts[packet.stream_index] += bool(packet.size)
            if min(counts.values()) > MAX_STILL_FRAMES or counts.total() > MAX_COUNTED_PACKETS:
                break
    max_still_frames = min(MAX_STILL_FRAMES, max(counts.values()) // 2)
    return [stream for stream in streams if counts[stream.index] > max_still_frames] or streams


def check_size(width: int, height: int, name: Path) -> None:
    """Raise if the picture is too small or too large. A width of 0 is not known yet, and is accepted."""
    is_in_range = min(width, height) >= MIN_SIDE_PX and max(width, height) <= MAX_SIDE_PX
    if width and not is_in_range:
        raise L1StabError(
            f"{name} is {width}x{height}, and sides must be {MIN_SIDE_PX} to {MAX_SIDE_PX} pixels. Scale it first."
        )


def declared_end(container: InputContainer, stream: av.VideoStream) -> float:
    """The time in seconds at which the header says that the stream ends, or 0 if it does not say."""
    if stream.duration:
        return float(((stream.start_time or 0) + stream.duration) * fraction(stream.time_base))
    try:
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
    except (KeyError, ValueError):
        return 0.0
    # Other tools keep this tag when they trim a file, so a tag that is longer than the whole file is stale.
    end = 3600 * hours + 60 * minutes + seconds
    file_end = ((container.start_time or 0) + (container.duration or 0)) / av.time_base
    return end if end <= file_end + TAG_SLACK_SECONDS else 0.0


def falls_short(end: float, declared: float, rate: Fraction) -> bool:
    """Whether frames that end at this time, in seconds, are too few for the `declared_end`."""
    return end < declared - max(SHORTFALL_SECONDS, SHORTFALL_FRAMES / float(rate))
