"""Copying the source's streams other than its video: other tracks, cover art and attachments."""

import logging
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from ...changes import OutputChanges
from ...files import OLD_PYAV, open_input
from ...read.source import Source
from ..containers import MUXERS, QUICKTIME
from ..metadata.tagging import Tagging, tag_notes_for_images
from . import packets, tracks
from .selection import describe, described, is_cover, other_streams

LEAD_IN_SEARCH_PACKETS = 64  # The first packet of each audio track is looked for among this many.
_COVERS = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png"), "bmp": ("cover.bmp", "image/bmp")}
_REMEDY_EXTENSIONS = (".mkv", ".mov", ".mp4", ".ts")  # A remedy names the first of these that holds a stream.

log = logging.getLogger(__name__)


class CoverArt(NamedTuple):
    """A cover picture as a Matroska attachment."""

    name: str
    mime_type: str
    data: bytes


def notes_for_images(source: Source, original: InputContainer | None, changes: OutputChanges) -> list[str]:
    """Notes that name the source's other streams and its tags, since a series of images holds none of them."""
    if original is None:
        return []
    streams = other_streams(source, original, changes)
    notes = [f"images cannot hold {described(streams)}"] if streams else []
    return notes + tag_notes_for_images(source, original, changes)


def _can_hold(muxer: str, stream: Stream, blu_ray: bool = False) -> bool:
    """Whether an output gets a counterpart of this stream, be that a copy or a conversion."""
    if is_cover(stream):
        return tracks.codec_name(stream) in _COVERS and muxer in ("mp4", "matroska")
    if stream.type == "attachment":
        return muxer == "matroska"
    return tracks.can_be_converted(stream, muxer) or tracks.fits(stream, muxer, blu_ray)


def _remedies(left_out: list[Stream]) -> str:
    """Clauses that name a container for each of these streams, as far as there is one that holds it."""
    held: dict[str, list[str]] = {}
    for stream in left_out:
        if extension := next((name for name in _REMEDY_EXTENSIONS if _can_hold(MUXERS[name], stream)), None):
            held.setdefault(extension, []).append(f"stream {stream.index}")
    return "".join(f"; {extension} holds {', '.join(names)}" for extension, names in held.items())


class OtherStreams:
    """Adds the source's other streams to a container that has not begun writing, and gives their packets.

    `original` is the source's file, opened for this purpose, or None for a series of images, which has no such streams.
    """

    def __init__(
        self, source: Source, original: InputContainer | None, tagging: Tagging, output: OutputContainer, blu_ray: bool
    ) -> None:
        self._source, self._output, self._muxer = source, output, output.format.name
        self.notes: list[str] = []  # Messages for the user on streams that are converted or left out.
        self.attached_covers: list[CoverArt] = []  # Matroska's cover pictures, which are its last streams.
        self._tracks: dict[int, tracks.OutputTrack] = {}  # The keys are the streams' indices in the source.
        self._cover_packets: list[av.Packet] = []
        self._packets: Iterator[av.Packet] = iter(())
        self._held: av.Packet | None = None  # A packet that has been read, but is not yet due.
        if original is None:
            return

        # Matroska needs its attachments to come after its tracks.
        ordered = sorted(tagging.other_streams, key=lambda s: (is_cover(s), s.type == "attachment"))
        left_out = [stream for stream in ordered if not self._add(stream, tagging, blu_ray)]
        self.notes += tagging.notes_for_tracks([original.streams[index] for index in self._tracks])
        if left_out:
            self.notes.append(
                f"left out, as {self._muxer} cannot hold them: {described(left_out)}{_remedies(left_out)}"
            )
        self._packets = self._read(original)
        if self._muxer == "matroska" and not OLD_PYAV:
            self._state_lead_in()

    def until(self, seconds: float) -> Iterator[av.Packet]:
        """The next packets, up to this time in the output."""
        while (packet := self._held or next(self._packets, None)) is not None:
            if packets.decoding_time(packet) > seconds:
                self._held = packet
                return
            self._held = None
            yield packet

    def _add(self, stream: Stream, tagging: Tagging, blu_ray: bool) -> bool:
        """Add a counterpart of one stream to the output. Returns False if the output cannot hold it."""
        output, muxer = self._output, self._muxer
        # A cover without a track ID is one of the iTunes tags, and so is copied with the boxes.
        if is_cover(stream) and tagging.copies_boxes and not stream.id:
            return True
        if not _can_hold(muxer, stream, blu_ray):
            return False
        if is_cover(stream):
            self._add_cover(stream)
        elif stream.type == "attachment":
            output.add_stream_from_template(stream)
        else:
            self._add_track(stream, tagging, blu_ray)
        return True

    def _add_track(self, stream: Stream, tagging: Tagging, blu_ray: bool) -> None:
        output, muxer = self._output, self._muxer
        track: tracks.OutputTrack
        if tracks.fits(stream, muxer, blu_ray):
            track = tracks.CopiedTrack(stream, output)
            if stream.type == "video":
                self.notes.append(f"{describe(stream)} is copied without being stabilized")
        else:
            track = tracks.converted(stream, output, muxer)
            loss = "" if track.lossless else ", which is lossy"
            self.notes.append(f"{describe(stream)} is converted to {track.encoder}{loss}, as {muxer} cannot hold it")
        log.info("%s becomes %s", describe(stream), tracks.codec_name(track.stream))
        track.stream.metadata.clear()  # PyAV copies the tags of some kinds of template.
        track.stream.metadata.update(tagging.track_tags(stream))
        track.stream.disposition = stream.disposition
        self._tracks[stream.index] = track

    def _add_cover(self, stream: Stream) -> None:
        with open_input(self._source.name) as again:
            packet = next(again.demux(again.streams[stream.index]))
        if self._muxer == "matroska":
            usual_name, mime_type = _COVERS[tracks.codec_name(stream)]
            attached = CoverArt(stream.metadata.get("filename", usual_name), mime_type, bytes(packet))
            self._output.add_attachment(attached.name, attached.mime_type, attached.data)
            self.attached_covers.append(attached)
        else:
            cover = self._output.add_stream_from_template(stream, opaque=True)
            cover.disposition = Disposition.attached_pic
            packet.stream = cover
            packet.pts = packet.dts = 0
            self._cover_packets.append(packet)

    def _state_lead_in(self) -> None:
        """Tell Matroska how much of each copied audio track lies before time zero.

        That sound only primes the decoder. Unless Matroska is told so, it plays that sound and delays everything else.
        """
        first = list(islice(self._packets, LEAD_IN_SEARCH_PACKETS))
        self._packets = chain(first, self._packets)
        for track in self._tracks.values():
            if not isinstance(track, tracks.CopiedTrack) or not isinstance(track.stream, av.AudioStream):
                continue
            packet = next((packet for packet in first if packet.stream is track.stream), None)
            if packet is not None and packet.pts is not None and packet.pts < 0:
                lead_in = -packet.pts * float(packet.time_base)
                context = track.stream.codec_context
                context.initial_padding = round(lead_in * context.sample_rate)

    def _read(self, original: InputContainer) -> Iterator[av.Packet]:
        """Every packet for the added streams, in the order of the source's file."""
        yield from self._cover_packets
        if not self._tracks:
            return
        hides_lead_in = self._muxer in QUICKTIME
        for packet in packets.within_clip(original, list(self._tracks), self._source, hides_lead_in):
            yield from _output_packets(self._tracks[packet.stream_index], packet)
        for track in self._tracks.values():
            yield from _output_packets(track, None)


def _output_packets(track: tracks.OutputTrack, packet: av.Packet | None) -> Iterator[av.Packet]:
    for result in track.process(packet):
        result.stream = track.stream
        yield result
