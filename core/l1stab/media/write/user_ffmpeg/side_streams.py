"""Writing the source's other streams to files, from which the user's ffmpeg only has to copy them."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from av.stream import Stream

from ....errors import L1StabError
from ... import files
from ..containers import create_container, is_blu_ray, muxer_for
from ..metadata.tagging import Tagging
from ..sinks import SinkConfig
from ..streams.extras import CoverArt, OtherStreams
from ..streams.selection import real_streams


@dataclass(frozen=True)
class SideStream:
    """One of the other streams, as ffmpeg will find it in its file."""

    url: str
    index: int
    type: str
    title: str
    shift: float  # The seconds by which the muxer of that file moved the stream.


def write_side_streams(config: SinkConfig, tagging: Tagging) -> tuple[list[SideStream], list[CoverArt], list[str]]:
    """Write the other streams to the scratch folder, with the same code as for any output and mostly in its format.

    Returns the streams that ffmpeg is to copy, the cover pictures that it is to attach, and notes for the user.
    """
    path, muxer = config.folder / "carrier", muxer_for(config.output)
    # An MXF file cannot be written without video, so MOV takes its place.
    named_format = config.output.with_suffix(".mov") if muxer == "mxf" else config.output
    container = create_container(files.url(path), named_format, tagging.muxer_flags, config.stack)
    others = OtherStreams(config.source, config.original, tagging, container, is_blu_ray(named_format))
    covers, notes = others.attached_covers, list(others.notes)
    if not container.streams:
        return [], covers, notes
    titles = [title_of(stream) for stream in container.streams]
    firsts: dict[str, tuple[int, float]] = {}  # The stream index and the time of the first packet of each type.
    for packet in others.until(math.inf):
        if packet.stream is not None and packet.pts is not None:
            firsts.setdefault(packet.stream.type, (packet.stream_index, packet.pts * float(packet.time_base)))
        container.mux_one(packet)
    container.start_encoding()
    container.close()
    streams = []
    with suppress(L1StabError):  # The file cannot be opened if no packet lies between the clip's start and end.
        streams = _read_back(path, firsts.get("audio") or firsts.get("video"), titles)
    if muxer == "mxf" and (not_sound := [stream.type for stream in streams if stream.type != "audio"]):
        notes.append(f"left out, as mxf cannot hold them: the other {', '.join(not_sound)} streams")
        streams = [stream for stream in streams if stream.type == "audio"]
    elif muxer == "avi" and "audio" in firsts:
        streams = _with_sound_in_matroska(path, streams)
    # Matroska's covers are its last streams. They are attached anew, since ffmpeg would copy them as video tracks.
    return streams[: len(streams) - len(covers)], covers, notes


def title_of(stream: Stream) -> str:
    """A stream's title. FFmpeg writes the `title` of a QuickTime track, but reads it back as `name`."""
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    return tags.get("title") or tags.get("name", "")


def _read_back(path: Path, first: tuple[int, float] | None, titles: list[str]) -> list[SideStream]:
    """The streams of a written file. `first` is the index of one stream, and the time that its first packet had."""
    with files.open_input(path) as container:
        shift = 0.0
        if first:
            index, written_at = first
            packet = next(container.demux(container.streams[index]))
            if packet.pts is not None:
                shift = packet.pts * float(packet.time_base) - written_at
        title_at = dict(enumerate(titles))
        return [
            SideStream(files.url(path), stream.index, stream.type, title_at.get(stream.index, ""), shift)
            for stream in real_streams(container)
        ]


def _with_sound_in_matroska(avi: Path, streams: list[SideStream]) -> list[SideStream]:
    """The same streams, with the sound moved from the AVI file into a Matroska file.

    AVI states a block size for every codec. When ffmpeg copies from AVI, it counts time in those blocks rather than in
    packets.
    """
    url = files.url(avi.with_name("sound"))
    with files.open_input(avi) as original, files.open_muxer(url, "matroska") as copy:
        copies = {old.index: copy.add_stream_from_template(old, opaque=True) for old in original.streams.audio}
        new_indices = {index: stream.index for index, stream in copies.items()}
        for packet in original.demux(original.streams.audio):
            if packet.size:
                packet.stream = copies[packet.stream_index]
                copy.mux_one(packet)
    return [replace(old, url=url, index=new_indices[old.index]) if old.index in new_indices else old for old in streams]
