"""The source's other streams, in files from which the user's ffmpeg has only to copy them."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from av.stream import Stream

from ....errors import L1StabError
from ... import files
from ..containers import create_container, is_blu_ray, muxer_for
from ..sinks import SinkConfig
from ..streams.extras import real_streams


@dataclass(frozen=True)
class Carried:
    """One stream, as ffmpeg will see it."""

    url: str
    index: int
    type: str
    title: str
    shift: float  # seconds by which its muxer moved it


def write_carrier(config: SinkConfig) -> list[Carried]:
    """They are written by the same code as for any output, and mostly in the output's format."""
    path, muxer = config.folder / "carrier", muxer_for(config.output)
    like = config.output.with_suffix(".mov") if muxer == "mxf" else config.output  # MXF needs video
    container = create_container(files.url(path), like, config.extras.muxer_flags(muxer_for(like)), config.stack)
    config.extras.attach_streams(container, is_blu_ray(like))
    if not container.streams:
        return []
    titles = [title_of(stream) for stream in container.streams]
    first_sound = None
    for packet in config.extras.until(math.inf):
        is_sound = packet.stream is not None and packet.stream.type == "audio"
        if first_sound is None and is_sound and packet.pts is not None:
            first_sound = packet.stream_index, packet.pts * float(packet.time_base)
        container.mux_one(packet)
    container.start_encoding()
    container.close()
    streams = []
    with suppress(L1StabError):  # within a start and an end, it may have no packets
        streams = _read_back(path, first_sound, titles)
    if muxer == "mxf" and (others := [stream.type for stream in streams if stream.type != "audio"]):
        config.extras.notes.append(f"left out, as mxf cannot hold them: the other {', '.join(others)} streams")
        return [stream for stream in streams if stream.type == "audio"]
    return _with_sound_in_matroska(path, streams) if muxer == "avi" and first_sound else streams


def title_of(stream: Stream) -> str:
    """FFmpeg writes a QuickTime track's `title`, and reads it back as `name`."""
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    return tags.get("title") or tags.get("name", "")


def _read_back(path: Path, first_sound: tuple[int, float] | None, titles: list[str]) -> list[Carried]:
    """`first_sound` is the stream and the time of the first audio packet written."""
    with files.open_input(path) as container:
        shift = 0.0
        if first_sound:
            index, written_at = first_sound
            packet = next(container.demux(container.streams[index]))
            if packet.pts is not None:
                shift = packet.pts * float(packet.time_base) - written_at
        title_at = dict(enumerate(titles))
        return [
            Carried(files.url(path), stream.index, stream.type, title_at.get(stream.index, ""), shift)
            for stream in real_streams(container)
        ]


def _with_sound_in_matroska(avi: Path, streams: list[Carried]) -> list[Carried]:
    """AVI states a block size for any codec. Copying from it, ffmpeg counts time in those blocks, not in packets."""
    url = files.url(avi.with_name("sound"))
    with files.open_input(avi) as original, files.open_muxer(url, "matroska") as copy:
        twins = {old.index: copy.add_stream_from_template(old, opaque=True) for old in original.streams.audio}
        places = {index: twin.index for index, twin in twins.items()}
        for packet in original.demux(original.streams.audio):
            if packet.size:
                packet.stream = twins[packet.stream_index]
                copy.mux_one(packet)
    return [replace(old, url=url, index=places[old.index]) if old.index in places else old for old in streams]
