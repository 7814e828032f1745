"""The source's tags, timecode and chapters, as they are true of the output."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING

import av
from av.container import InputContainer, OutputContainer

from ..read.source import Source
from ..video import fraction
from .containers import QUICKTIME
from .packets import clip_end
from .timecode import advance_timecode

if TYPE_CHECKING:
    from av.container.core import Chapter

HOLDS_CHAPTERS = (*QUICKTIME, "matroska", "webm", "nut")
HOLDS_TAGS = (*HOLDS_CHAPTERS, "mxf")
NOTABLE_TAGS = ("timecode", "creation_time", "location")  # the user is told if these are lost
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


def still_true(metadata: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in metadata.items() if not key.lower().startswith(_STALE)}


def unusual_in_quicktime(metadata: dict[str, str]) -> list[str]:
    """The tags that QuickTime has no box of its own for. A suffix such as -eng only gives a tag's language."""
    return [key for key in still_true(metadata) if key.lower().split("-")[0] not in _QUICKTIME_TAGS]


def carry(
    source: Source, original: InputContainer, output: OutputContainer, video: av.VideoStream | None, muxer: str
) -> list[str]:
    """Copy to the output and to its new `video` stream, if any. Returns what `muxer` cannot hold."""
    timecode = _first_timecode(source, original)
    output.metadata.update(still_true(original.metadata))
    _set_timecode(output.metadata, timecode)
    if video is not None:
        assert source.decoder.stream_index is not None
        old_video = original.streams[source.decoder.stream_index]
        video.metadata.update(still_true(old_video.metadata))
        video.disposition = old_video.disposition
        _set_timecode(video.metadata, timecode)

    lost = []
    if chapters := _chapters(source, original):
        if muxer in HOLDS_CHAPTERS:
            output.set_chapters(chapters)
        else:
            lost.append("chapters")
    if muxer not in HOLDS_TAGS:
        lost += [key for key in output.metadata if key.lower() in NOTABLE_TAGS]
    return lost


def _timecode_keys(metadata: dict[str, str]) -> list[str]:
    return [key for key in metadata if key.lower() == "timecode"]


def _first_timecode(source: Source, original: InputContainer) -> str | None:
    """The timecode of the output's first frame, if the file or any of its streams states one."""
    places = [original.metadata] + [stream.metadata for stream in original.streams]
    codes = [metadata[key] for metadata in places for key in _timecode_keys(metadata)]
    if not codes:
        return None
    skipped = source.first_time - source.decoder.zero if source.clip.start else Fraction(0)
    return advance_timecode(codes[0], skipped, source.video.rate, source.interlaced)


def _set_timecode(metadata: dict[str, str], timecode: str | None) -> None:
    for key in _timecode_keys(metadata):
        del metadata[key]
    if timecode is not None:
        metadata["timecode"] = timecode


def _chapters(source: Source, original: InputContainer) -> list[Chapter]:
    """Those within the clip, cut to it and on the output's clock."""
    kept = []
    for chapter in original.chapters():
        tick = fraction(chapter["time_base"])
        start = max(chapter["start"] * tick, source.origin)
        end = min(chapter["end"] * tick, clip_end(source))
        is_marker = start == end and not source.clip.start  # with a start, it may be a chapter cut to nothing
        if start < end or is_marker:
            moved = chapter.copy()
            moved["start"] = round((start - source.origin) / tick)
            moved["end"] = round((end - source.origin) / tick)
            kept.append(moved)
    return kept
