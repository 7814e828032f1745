"""Everything in the source but its video: other tracks, cover art, attachments, chapters and tags."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, islice
from typing import Any

import av
from av.stream import Discard, Disposition

from ..files import OLD_PYAV, open_input
from ..read.source import Source
from ..video import fraction
from . import tracks
from .timecode import advance_timecode

QUICKTIME = ("mp4", "mov")
HOLDS_CHAPTERS = (*QUICKTIME, "matroska", "webm", "nut")
HOLDS_TAGS, NOTABLE_TAGS = (*HOLDS_CHAPTERS, "mxf"), ("timecode", "creation_time", "location")
_COVERS = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png"), "bmp": ("cover.bmp", "image/bmp")}
# Tags about the old file's encoding, which would be false of the new one.
_STALE = (
    "encoder",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "duration",
    "bps",
    "number_of_",
    "_statistics",
    "alpha_mode",
)
_QUICKTIME_TAGS = {
    "title",
    "artist",
    "album",
    "date",
    "comment",
    "genre",
    "copyright",
    "creation_time",
    "timecode",
    "location",
    "album_artist",
    "composer",
    "description",
    "track",
    "show",
}


def _tags(metadata: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in metadata.items() if not key.lower().startswith(_STALE)}


def _describe(stream: Any) -> str:
    kind = "cover art" if stream.disposition & Disposition.attached_pic else stream.type
    language = stream.metadata.get("language", "und")
    return f"{kind} stream {stream.index} ({tracks.codec_name(stream)}{'' if language == 'und' else ', ' + language})"


def real_streams(container: Any) -> list[Any]:
    """All but the timecode and chapter tracks, which a muxer makes anew."""
    return [
        s for s in container.streams if s.type != "data" or not ("timecode" in s.metadata or s.discard == Discard.all)
    ]


class Extras:
    """Reads the source a second time, for all but the video. `notes` names what was converted or left out."""

    def __init__(self, source: Source) -> None:
        self.source, self.notes = source, list[str]()
        self._input = None if source.decoder.stream_index is None else open_input(source.name)
        self._tracks: dict[int, Any] = {}
        self._covers: list[Any] = []
        self.covers_attached: list[tuple[str, str, bytes]] = []  # name, MIME type and data, as the last streams
        self._hides_lead_in = False
        self._packets, self._held = self._read(), None

    def close(self) -> None:
        if self._input:
            self._input.close()

    def _others(self) -> list[Any]:
        return (
            [s for s in real_streams(self._input) if s.index != self.source.decoder.stream_index] if self._input else []
        )

    def leave_all(self, where: str) -> None:
        if streams := self._others():
            self.notes.append(f"{where} cannot hold {', '.join(map(_describe, streams))}")

    def muxer_flags(self, muxer: str) -> str:
        """QuickTime keeps tags of any name (a phone's make and place), but only in the box that cover art needs."""
        if not self._input or muxer not in QUICKTIME:
            return ""
        unusual = [key for key in _tags(self._input.metadata) if key.lower().split("-")[0] not in _QUICKTIME_TAGS]
        if unusual and muxer == "mp4" and any(s.disposition & Disposition.attached_pic for s in self._others()):
            self.notes.append(f"left out, as mp4 cannot hold them beside cover art: the tags {', '.join(unusual)}")
            return ""
        return "+use_metadata_tags" if unusual else ""

    def attach_tags(self, output: Any, video: Any, muxer: str) -> None:
        """Copy the tags, timecode and chapters, as far as `muxer` holds them. `video` is the new stream, if any."""
        if not self._input:
            return
        output.metadata.update(_tags(self._input.metadata))
        if video is not None:
            original = self._input.streams[self.source.decoder.stream_index]
            video.metadata.update(_tags(original.metadata))
            video.disposition = original.disposition
        self._carry_timecode(output, video)
        chapters = self._chapters()
        if chapters and muxer in HOLDS_CHAPTERS:
            output.set_chapters(chapters)
        lost = ["chapters"] if chapters and muxer not in HOLDS_CHAPTERS else []
        lost += [key for key in output.metadata if key.lower() in NOTABLE_TAGS and muxer not in HOLDS_TAGS]
        if lost:
            self.notes.append(f"left out, as {muxer} cannot hold them: {', '.join(lost)}")

    def attach_streams(self, output: Any, blu_ray: bool) -> None:
        muxer, left = output.format.name, []
        # Matroska wants its attachments after its tracks.
        for stream in sorted(
            self._others(), key=lambda s: (s.disposition & Disposition.attached_pic, s.type == "attachment")
        ):
            if not self._carry(stream, output, blu_ray):
                left.append(_describe(stream))
        self._hides_lead_in = muxer in QUICKTIME
        if muxer == "matroska" and not OLD_PYAV:
            self._state_lead_in()
        if left:
            remedy = "; .mkv holds the most" if muxer != "matroska" and any("data" not in item for item in left) else ""
            self.notes.append(f"left out, as {muxer} cannot hold them: {', '.join(left)}{remedy}")

    def _state_lead_in(self) -> None:
        """Sound before zero only primes its decoder. Unless Matroska is told so, it plays it and delays the rest."""
        first = list(islice(self._packets, 64))
        self._packets = chain(first, self._packets)
        for track in self._tracks.values():
            packet = next((packet for packet in first if packet.stream is track.stream), None)
            if isinstance(track, tracks.Copied) and track.stream.type == "audio" and packet and packet.pts < 0:
                context = track.stream.codec_context
                context.initial_padding = round(-packet.pts * float(packet.time_base) * context.sample_rate)

    def _carry(self, stream: Any, output: Any, blu_ray: bool) -> bool:
        muxer = output.format.name
        if stream.disposition & Disposition.attached_pic:
            return self._carry_cover(stream, output)
        if stream.type == "attachment":
            return muxer == "matroska" and output.add_stream_from_template(stream) is not None
        if tracks.fits(stream, muxer, blu_ray):
            track: Any = tracks.Copied(stream, output)
            if stream.type == "video":
                self.notes.append(f"{_describe(stream)} is copied without being stabilized")
        elif convert := tracks.converter(stream, muxer):
            track = convert(stream, output, muxer)
            loss = "" if getattr(track, "lossless", True) else ", which is lossy"
            self.notes.append(f"{_describe(stream)} is converted to {track.encoder}{loss}, as {muxer} cannot hold it")
        else:
            return False
        track.stream.metadata.update(_tags(stream.metadata))
        track.stream.disposition = stream.disposition
        self._tracks[stream.index] = track
        return True

    def _carry_cover(self, stream: Any, output: Any) -> bool:
        muxer, known = output.format.name, _COVERS.get(tracks.codec_name(stream))
        if not known or muxer not in ("mp4", "matroska"):
            return False
        with open_input(self.source.name) as again:
            packet = next(again.demux(again.streams[stream.index]))
        if muxer == "matroska":
            self.covers_attached.append((stream.metadata.get("filename", known[0]), known[1], bytes(packet)))
            output.add_attachment(*self.covers_attached[-1])
        else:
            cover = output.add_stream_from_template(stream, opaque=True)
            cover.disposition = Disposition.attached_pic
            packet.stream, packet.pts, packet.dts = cover, 0, 0
            self._covers.append(packet)
        return True

    def _carry_timecode(self, output: Any, video: Any) -> None:
        assert self._input
        places = [self._input.metadata, *(stream.metadata for stream in self._input.streams)]
        codes = [value for tags in places for key, value in tags.items() if key.lower() == "timecode"]
        for tags in [output.metadata, *([video.metadata] if video is not None else [])]:
            for key in [key for key in tags if key.lower() == "timecode"]:
                del tags[key]
            if codes:
                skipped = self.source.first_time - self.source.decoder.zero if self.source.clip.start else 0
                tags["timecode"] = advance_timecode(
                    codes[0], Fraction(skipped), self.source.video.rate, self.source.interlaced
                )

    def _chapters(self) -> list[dict[str, Any]]:
        assert self._input
        kept = []
        for chapter in self._input.chapters():
            base = fraction(chapter["time_base"])
            start, end = max(chapter["start"] * base, self.source.origin), min(chapter["end"] * base, self._end)
            if start < end or (start == end and not self.source.clip.start):
                times = {
                    "start": round((start - self.source.origin) / base),
                    "end": round((end - self.source.origin) / base),
                }
                kept.append(chapter | times)
        return kept

    @property
    def _end(self) -> Fraction:
        return self.source.decoder.zero + Fraction(self.source.clip.end or 1e9)

    def until(self, seconds: float) -> Iterator[Any]:
        """The packets that are due up to this time in the output."""
        while (packet := self._held or next(self._packets, None)) is not None:
            self._held = packet if packet.dts * float(packet.time_base) > seconds else None
            if self._held:
                return
            yield packet

    def _read(self) -> Iterator[Any]:
        yield from self._covers
        for index, packet in self._demux():
            for result in self._tracks[index].take(packet):
                result.stream = self._tracks[index].stream
                yield result

    def _demux(self) -> Iterator[tuple[int, Any]]:
        """Each track's packets within the clip, on the output's clock, and then None for each."""
        if not self._input or not self._tracks:
            return
        for stream in self._input.streams:
            stream.discard = Discard.default if stream.index in self._tracks else Discard.all
        try:
            for packet in self._input.demux([self._input.streams[index] for index in self._tracks]):
                if packet.size and packet.pts is not None and packet.pts * fraction(packet.time_base) > self._end + 30:
                    break
                if packet.size and self._retime(packet):
                    yield packet.stream.index, packet
        except (av.FFmpegError, IndexError):  # the video's decoder meets the same damage, and reports it
            pass
        for index in self._tracks:
            yield index, None

    def _retime(self, packet: Any) -> bool:
        """Move a packet to the output's clock. False if it lies outside the clip."""
        if packet.pts is None:
            return True
        base, duration = fraction(packet.time_base), packet.duration or 0
        shift, end = round(self.source.origin / base), round(self._end / base)
        if packet.pts >= end or (self.source.clip.start and packet.pts + max(duration, 1) <= shift):
            return False
        if packet.is_discard and not self._hides_lead_in and packet.pts + 2 * duration <= shift:
            return False  # an edit list hid it, and it is not needed for priming
        if packet.stream.type == "subtitle" and duration:  # a cue across a start or an end is shortened
            first = max(packet.pts, shift)
            packet.duration, packet.pts, packet.dts = min(packet.pts + duration, end) - first, first, first
        packet.pts -= shift
        packet.dts = None if packet.dts is None else packet.dts - shift
        return True
