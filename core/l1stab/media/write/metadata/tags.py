"""The source's tags, timecode and chapters, as they are true of the output."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING

from av.container import InputContainer
from av.stream import Stream

from ...read.source import Source
from ...timecode import advance_timecode
from ...video import fraction
from ..containers import QUICKTIME
from ..streams.packets import clip_end
from ..streams.tracks import codec_name
from .embedded_timecode import embedded_timecode

if TYPE_CHECKING:
    from av.container.core import Chapter

HOLDS_CHAPTERS = (*QUICKTIME, "matroska", "webm", "nut")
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
    "com.android.video.temporal_layers_count",
)
# What an MXF file says of its own identity and of the library that wrote it.
_STALE_IN_MXF = ("uid", "umid", "operational_pattern_ul", "_version_num", "application_platform")
_MXF_WRITER = ("company_name", "product_name", "product_version")
# What FFmpeg writes when it is told nothing.
_DEFAULTS = {("service_name", "Service01"), ("service_provider", "FFmpeg"), ("language", "und")}
_OF_EVERY_TRACK = ("handler_name", "vendor_id", "creation_time", "timecode")  # their loss says nothing new


def is_quicktime(container: InputContainer) -> bool:
    return container.format.name.startswith("mov,")


def _still_true(metadata: dict[str, str], original: InputContainer) -> dict[str, str]:
    tags = {key: value for key, value in metadata.items() if not key.lower().startswith(_STALE)}
    if original.format.name == "mxf":
        stale = _STALE_IN_MXF + (_MXF_WRITER if tags.get("company_name") == "FFmpeg" else ())
        tags = {key: value for key, value in tags.items() if not key.endswith(stale)}
    names_muxer = tags.get("software", "").startswith("Lavf")  # as in AVI
    if names_muxer:
        del tags["software"]
    return tags


def file_tags(source: Source, original: InputContainer) -> dict[str, str]:
    """With the timecode of the output's first frame, wherever the source states one."""
    tags = _still_true(_service(original) | original.metadata, original)
    for key, value in list(tags.items()):
        only_adds_language = "-" in key and tags.get(key.rpartition("-")[0]) == value  # such as location-eng
        if only_adds_language or key.lower() == "timecode":
            del tags[key]
    if original.format.name == "mxf" and "modification_date" in tags:  # the only date that it has
        tags["creation_time"] = tags.pop("modification_date")
    if timecode := _first_timecode(source, original):
        tags["timecode"] = timecode
    return tags


def _service(original: InputContainer) -> dict[str, str]:
    """The name and provider of a broadcast's one programme. PyAV 18 does not show them."""
    programs = list(getattr(original, "programs", ()))
    if original.format.name != "mpegts" or len(programs) != 1:
        return {}
    return {key: value for key, value in programs[0].metadata.items() if value and (key, value) not in _DEFAULTS}


def track_tags(stream: Stream, original: InputContainer) -> dict[str, str]:
    tags = _still_true(stream.metadata, original)
    if is_quicktime(original) and "name" in tags:  # FFmpeg reads a track's title under another name than it writes
        tags.setdefault("title", tags.pop("name"))
    return {key: value for key, value in tags.items() if key.lower() != "timecode"}


def notable(tags: dict[str, str], stream: Stream) -> list[str]:
    """Those of a track's tags that somebody may miss. Cameras give even their pictures a language."""
    trivial = _OF_EVERY_TRACK + (("language",) if stream.type in ("video", "data") else ())
    return [key for key, value in tags.items() if key.lower() not in trivial and (key, value) not in _DEFAULTS]


def stated(original: InputContainer, name: str) -> str | None:
    """A tag of the file, or else of the first stream that has it."""
    places = [original.metadata] + [stream.metadata for stream in original.streams]
    return next((value for tags in places for key, value in tags.items() if key.lower() == name), None)


def _first_timecode(source: Source, original: InputContainer) -> str | None:
    """The container's, or else the bitstream's."""
    code, time = stated(original, "timecode"), source.decoder.zero
    if code is None:
        assert source.decoder.stream_index is not None
        embedded = embedded_timecode(source, codec_name(original.streams[source.decoder.stream_index]))
        if embedded is None:
            return None
        code, time = embedded
    skipped = source.first_time - time if source.clip.start else Fraction(0)
    return advance_timecode(code, skipped, source.video.rate, source.interlaced)


def chapters(source: Source, original: InputContainer) -> list[Chapter]:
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
