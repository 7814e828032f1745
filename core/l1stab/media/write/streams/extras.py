"""Everything in the source but its video: other tracks, cover art, attachments, chapters and tags."""

import logging
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer, OutputContainer
from av.stream import Discard, Disposition, Stream

from ...files import OLD_PYAV, open_input
from ...read.source import Source
from ..containers import QUICKTIME
from ..metadata.tagging import Tagging
from . import packets, tracks

LEAD_IN_SEARCH = 64  # packets within which each audio track's first is looked for
# Options for the user's own ffmpeg: those that pick the tags, and those whose files take no boxes afterwards.
_CHOOSES_TAGS = re.compile(r"(^|\s)-map_metadata(:g)?\s")
_REMOVES_TAG = re.compile(r"""-metadata(:g)?\s+["']?(location[^=\s]*=|[^=\s]+=["']{0,2}(\s|$))""")
_CHANGES_LAYOUT = re.compile(r"-movflags\s+\S*(frag_|empty_moov|dash|cmaf|isml)|-(min_)?frag_|-encryption_scheme")
_COVERS = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png"), "bmp": ("cover.bmp", "image/bmp")}

log = logging.getLogger(__name__)


class Cover(NamedTuple):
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
    # A data track that only refers to the timecode track has that tag too.
    is_timecode = "timecode" in stream.metadata and tracks.codec_name(stream) == "unknown"
    return stream.type == "data" and (is_timecode or stream.discard == Discard.all)


def real_streams(container: InputContainer) -> list[Stream]:
    """All but the timecode and chapter tracks, which a muxer makes anew."""
    return [stream for stream in container.streams if not _is_made_by_muxer(stream)]


class Extras:
    """Reads the source a second time, for all but the video. `notes` names what was converted or left out."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.notes: list[str] = []
        self._input = None if source.decoder.stream_index is None else open_input(source.name)
        self._tagging = Tagging(source, self._input, self.notes) if self._input else None
        self._writes_keys = False
        self._tracks: dict[int, tracks.Track] = {}  # by their index in the source
        self._covers: list[av.Packet] = []
        self.covers_attached: list[Cover] = []  # Matroska's, which are its last streams
        self._hides_lead_in = False
        self._packets = self._read()
        self._held: av.Packet | None = None  # read, but not yet due

    def close(self) -> None:
        if self._input:
            self._input.close()

    def _others(self) -> list[Stream]:
        if not self._input:
            return []
        return [stream for stream in real_streams(self._input) if stream.index != self.source.decoder.stream_index]

    def leave_all(self, where: str) -> None:
        if streams := self._others():
            self.notes.append(f"{where} cannot hold {', '.join(map(_describe, streams))}")
        if self._tagging:
            self._tagging.leave_all(where)

    def plan_boxes(self, muxer: str, size: tuple[int, int], ffmpeg_options: str | None = None) -> None:
        """Before all else, settle what becomes of an MP4's or MOV's metadata boxes. `size` is the output's, upright.

        This promises a call of `carry_boxes`.
        """
        options = ffmpeg_options or ""
        if self._tagging and not _CHOOSES_TAGS.search(options):
            takes_boxes = muxer in QUICKTIME and not (_CHANGES_LAYOUT.search(options) or _REMOVES_TAG.search(options))
            self._tagging.plan(muxer, size, takes_boxes)

    def carry_boxes(self, finished: Path) -> None:
        """Put the metadata boxes into the file that the muxer has closed, if it takes any."""
        if self._tagging:
            self._tagging.write_into(finished)

    def muxer_flags(self, muxer: str) -> str:
        """Without `carry_boxes`, QuickTime keeps tags of any name only in the box that cover art needs."""
        has_cover = any(_is_cover(stream) for stream in self._others())
        needs_keys = bool(self._tagging and self._tagging.needs_keys(muxer))
        self._writes_keys = self._writes_keys or (needs_keys and not (muxer == "mp4" and has_cover))
        return "+use_metadata_tags" if self._writes_keys and muxer in QUICKTIME else ""

    def attach_tags(self, output: OutputContainer, video: av.VideoStream | None, muxer: str) -> None:
        """Copy the tags, timecode and chapters, as far as `muxer` holds them. `video` is the new stream, if any."""
        if self._tagging:
            self._tagging.attach(output, video, muxer, self._writes_keys and muxer in QUICKTIME)

    def attach_streams(self, output: OutputContainer, blu_ray: bool) -> None:
        muxer, left = output.format.name, []
        # Matroska wants its attachments after its tracks.
        ordered = sorted(self._others(), key=lambda stream: (_is_cover(stream), stream.type == "attachment"))
        for stream in ordered:
            if not self._carry(stream, output, blu_ray):
                left.append(_describe(stream))
        if self._tagging:
            self._tagging.note_losses(muxer)
        self._hides_lead_in = muxer in QUICKTIME
        if muxer == "matroska" and not OLD_PYAV:
            self._state_lead_in()
        if left:
            matroska_may_help = muxer != "matroska" and any("data" not in item for item in left)
            remedy = "; .mkv holds the most" if matroska_may_help else ""
            self.notes.append(f"left out, as {muxer} cannot hold them: {', '.join(left)}{remedy}")

    def _state_lead_in(self) -> None:
        """Sound before zero only primes its decoder. Unless Matroska is told so, it plays it and delays the rest."""
        first = list(islice(self._packets, LEAD_IN_SEARCH))
        self._packets = chain(first, self._packets)
        for track in self._tracks.values():
            if not isinstance(track, tracks.Copied) or not isinstance(track.stream, av.AudioStream):
                continue
            packet = next((packet for packet in first if packet.stream is track.stream), None)
            if packet is not None and packet.pts is not None and packet.pts < 0:
                lead_in = -packet.pts * float(packet.time_base)
                context = track.stream.codec_context
                context.initial_padding = round(lead_in * context.sample_rate)

    def _carry(self, stream: Stream, output: OutputContainer, blu_ray: bool) -> bool:
        muxer = output.format.name
        assert self._tagging
        if _is_cover(stream):
            is_in_boxes = self._tagging.copies_boxes and not stream.id  # it is no track, but one of iTunes' tags
            return is_in_boxes or self._carry_cover(stream, output)
        if stream.type == "attachment":
            return muxer == "matroska" and output.add_stream_from_template(stream) is not None
        track: tracks.Track
        if tracks.fits(stream, muxer, blu_ray):
            track = tracks.Copied(stream, output)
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
        track.stream.metadata.update(self._tagging.for_track(stream, muxer))
        track.stream.disposition = stream.disposition
        self._tracks[stream.index] = track
        return True

    def _carry_cover(self, stream: Stream, output: OutputContainer) -> bool:
        muxer, known = output.format.name, _COVERS.get(tracks.codec_name(stream))
        if not known or muxer not in ("mp4", "matroska"):
            return False
        with open_input(self.source.name) as again:
            packet = next(again.demux(again.streams[stream.index]))
        if muxer == "matroska":
            usual_name, mime_type = known
            attached = Cover(stream.metadata.get("filename", usual_name), mime_type, bytes(packet))
            output.add_attachment(attached.name, attached.mime_type, attached.data)
            self.covers_attached.append(attached)
        else:
            cover = output.add_stream_from_template(stream, opaque=True)
            cover.disposition = Disposition.attached_pic
            packet.stream = cover
            packet.pts = packet.dts = 0
            self._covers.append(packet)
        return True

    def until(self, seconds: float) -> Iterator[av.Packet]:
        """The packets that are due up to this time in the output."""
        while (packet := self._held or next(self._packets, None)) is not None:
            if packets.decoding_time(packet) > seconds:
                self._held = packet
                return
            self._held = None
            yield packet

    def _read(self) -> Iterator[av.Packet]:
        """Every packet for the output. Nothing runs until the first is asked for, when the tracks are known."""
        yield from self._covers
        if not self._input or not self._tracks:
            return
        for packet in packets.within_clip(self._input, list(self._tracks), self.source, self._hides_lead_in):
            yield from _through(self._tracks[packet.stream_index], packet)
        for track in self._tracks.values():
            yield from _through(track, None)


def _through(track: tracks.Track, packet: av.Packet | None) -> Iterator[av.Packet]:
    for result in track.take(packet):
        result.stream = track.stream
        yield result
