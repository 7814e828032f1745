"""Copying the source's streams other than its video: other tracks, cover art and attachments."""

import logging
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import av
from av.container import InputContainer, OutputContainer
from av.stream import Discard, Disposition, Stream

from ...files import OLD_PYAV, open_input
from ...read.source import Source
from ..containers import QUICKTIME
from ..metadata.tagging import Tagging, tag_notes_for_images
from ..metadata.tags import track_tags
from . import packets, tracks

LEAD_IN_SEARCH_PACKETS = 64  # The first packet of each audio track is looked for among this many.
_COVERS = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png"), "bmp": ("cover.bmp", "image/bmp")}

log = logging.getLogger(__name__)


class CoverArt(NamedTuple):
    """A cover picture as a Matroska attachment."""

    name: str
    mime_type: str
    data: bytes


def _is_cover(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def _describe(stream: Stream) -> str:
    kind = "cover art" if _is_cover(stream) else stream.type
    details = tracks.codec_name(stream)
    language = stream.metadata.get("language", "und")
    if language != "und":
        details += f", {language}"
    return f"{kind} stream {stream.index} ({details})"


def _is_made_by_muxer(stream: Stream) -> bool:
    # A data track that only refers to the timecode track has the same tag, but it has a known codec.
    is_timecode = "timecode" in stream.metadata and tracks.codec_name(stream) == "unknown"
    return stream.type == "data" and (is_timecode or stream.discard == Discard.all)


def real_streams(container: InputContainer) -> list[Stream]:
    """A file's streams without the timecode and chapter tracks, which a muxer makes anew."""
    return [stream for stream in container.streams if not _is_made_by_muxer(stream)]


def _other_streams(source: Source, original: InputContainer) -> list[Stream]:
    return [stream for stream in real_streams(original) if stream.index != source.decoder.stream_index]


def notes_for_images(source: Source, original: InputContainer | None) -> list[str]:
    """Notes that name the source's other streams and its tags, since a series of images holds none of them."""
    if original is None:
        return []
    streams = _other_streams(source, original)
    notes = [f"images cannot hold {', '.join(map(_describe, streams))}"] if streams else []
    return notes + tag_notes_for_images(source, original)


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
        ordered = sorted(_other_streams(source, original), key=lambda s: (_is_cover(s), s.type == "attachment"))
        left_out = [stream for stream in ordered if not self._add(stream, tagging, blu_ray)]
        self.notes += tagging.notes_for_tracks([original.streams[index] for index in self._tracks])
        if left_out:
            matroska_may_help = self._muxer != "matroska" and any(stream.type != "data" for stream in left_out)
            remedy = "; .mkv holds the most" if matroska_may_help else ""
            names = ", ".join(map(_describe, left_out))
            self.notes.append(f"left out, as {self._muxer} cannot hold them: {names}{remedy}")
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
        if _is_cover(stream):
            # A cover without a track ID is one of the iTunes tags, and so is copied with the boxes.
            is_in_boxes = tagging.copies_boxes and not stream.id
            return is_in_boxes or self._add_cover(stream)
        if stream.type == "attachment":
            return muxer == "matroska" and output.add_stream_from_template(stream) is not None
        track: tracks.OutputTrack
        if tracks.fits(stream, muxer, blu_ray):
            track = tracks.CopiedTrack(stream, output)
            if stream.type == "video":
                self.notes.append(f"{_describe(stream)} is copied without being stabilized")
        elif converted := tracks.converted(stream, output, muxer):
            track = converted
            loss = "" if converted.lossless else ", which is lossy"
            note = f"{_describe(stream)} is converted to {converted.encoder}{loss}, as {muxer} cannot hold it"
            self.notes.append(note)
        else:
            return False
        log.info("%s becomes %s", _describe(stream), tracks.codec_name(track.stream))
        track.stream.metadata.update(track_tags(stream))
        track.stream.disposition = stream.disposition
        self._tracks[stream.index] = track
        return True

    def _add_cover(self, stream: Stream) -> bool:
        known = _COVERS.get(tracks.codec_name(stream))
        if not known or self._muxer not in ("mp4", "matroska"):
            return False
        with open_input(self._source.name) as again:
            packet = next(again.demux(again.streams[stream.index]))
        if self._muxer == "matroska":
            usual_name, mime_type = known
            attached = CoverArt(stream.metadata.get("filename", usual_name), mime_type, bytes(packet))
            self._output.add_attachment(attached.name, attached.mime_type, attached.data)
            self.attached_covers.append(attached)
        else:
            cover = self._output.add_stream_from_template(stream, opaque=True)
            cover.disposition = Disposition.attached_pic
            packet.stream = cover
            packet.pts = packet.dts = 0
            self._cover_packets.append(packet)
        return True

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
