"""Choosing which of the source's other streams belong in an output, whatever its container."""

from dataclasses import dataclass, field
from itertools import islice

from av.container import InputContainer
from av.stream import Discard, Disposition, Stream

from ...changes import OutputChanges
from ...read.headers import MAX_STILL_FRAMES
from ...read.source import Source
from ...thumbnails import holds_picture
from . import packets, tracks

_COVER_NAMES = ("cover", "small_cover")  # Matroska's covers have names that begin like this.


@dataclass
class Selection:
    """The source's streams besides the stabilized one."""

    wanted: list[Stream] = field(default_factory=list)  # The output gets these if it can hold them.
    pictures: list[Stream] = field(default_factory=list)  # These are left out, as they could show what was cut away.
    notes: list[str] = field(default_factory=list)  # Messages for the user on any others that are left out.


def is_cover(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def describe(stream: Stream) -> str:
    kind = "cover art" if is_cover(stream) else stream.type
    details = stream.metadata.get("filename") if stream.type == "attachment" else None
    details = details or tracks.codec_name(stream)
    language = stream.metadata.get("language", "und")
    if language != "und":
        details += f", {language}"
    return f"{kind} stream {stream.index} ({details})"


def described(streams: list[Stream]) -> str:
    return ", ".join(map(describe, streams))


def real_streams(container: InputContainer) -> list[Stream]:
    """A file's streams without the timecode and chapter tracks, which a muxer makes anew."""
    return [stream for stream in container.streams if not _is_made_by_muxer(stream)]


def _is_made_by_muxer(stream: Stream) -> bool:
    # A data track that only refers to the timecode track has the same tag, but it has a known codec.
    is_timecode = "timecode" in stream.metadata and tracks.codec_name(stream) == "unknown"
    return stream.type == "data" and (is_timecode or stream.discard == Discard.all)


def other_streams(source: Source, original: InputContainer, changes: OutputChanges) -> list[Stream]:
    """The streams besides the stabilized one. If metadata is not wanted, data, attachments and covers do not count."""
    others = [stream for stream in real_streams(original) if stream.index != source.decoder.stream_index]
    if changes.keeps_metadata:
        return others
    return [stream for stream in others if stream.type in ("audio", "video", "subtitle") and not is_cover(stream)]


def select_streams(source: Source, original: InputContainer, changes: OutputChanges) -> Selection:
    selection, unchecked, uncut = Selection(), [], []
    for stream in other_streams(source, original, changes):
        # Drones and dashcams write their position as subtitles in any wording, and camcorders put it in the bitstream.
        if not changes.keeps_metadata and stream.type != "audio":
            unchecked.append(stream)
        elif changes.hides_part and _is_picture(stream, source):
            selection.pictures.append(stream)
        elif changes.is_cut and stream.type == "video" and not packets.can_be_cut(source, stream.index):
            uncut.append(stream)
        else:
            selection.wanted.append(stream)
    if unchecked:
        selection.notes.append(f"left out with the metadata, as they can hold a location: {described(unchecked)}")
    if uncut:
        cause = "they have no frames in this part, or need frames from outside it"
        selection.notes.append(f"left out, as {cause}: {described(uncut)}")
    return selection


def _is_picture(stream: Stream, source: Source) -> bool:
    """Whether a stream is a cover, an attached picture, or a track of a few stills."""
    if stream.type == "attachment":
        name, kind = (stream.metadata.get(key, "").lower() for key in ("filename", "mimetype"))
        is_font = "font" in kind or "opentype" in kind  # An emoji font holds pictures, but not of the clip.
        data = b"" if is_font else getattr(stream, "data", b"")
        return kind.startswith("image/") or name.startswith(_COVER_NAMES) or holds_picture(data)
    if stream.type != "video" or is_cover(stream):
        return is_cover(stream)
    most_stills = max(min(MAX_STILL_FRAMES, int(source.decoder.duration * source.decoder.rate) // 2), 1)
    with source.open() as again:
        first = islice(packets.from_beginning(again, [stream.index], source), most_stills + 1)
        return sum(1 for _ in first) <= most_stills
