"""The source's tags, timecode and chapters, corrected for the output."""

from __future__ import annotations

from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction
from typing import TYPE_CHECKING

import av
from av.container import Container, InputContainer
from av.stream import Stream

from ...files import open_input
from ...read.source import Source
from ...timecode import advance_timecode, embedded_timecode
from ...video import fraction
from ..containers import QUICKTIME
from ..streams.packets import clip_end

if TYPE_CHECKING:
    from av.container.core import Chapter

HOLDS_CHAPTERS = (*QUICKTIME, "matroska", "webm", "nut")
# Tags that begin like this describe the old file's encoding, and would be wrong in the new one.
_STALE_PREFIXES = (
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
# Tags that end like this identify an MXF file, or the library that wrote it.
_STALE_MXF_SUFFIXES = ("uid", "umid", "operational_pattern_ul", "_version_num", "application_platform")
_MXF_WRITER = ("company_name", "product_name", "product_version")
# FFmpeg writes these values when it is given none.
_DEFAULTS = {("service_name", "Service01"), ("service_provider", "FFmpeg"), ("language", "und")}
# Nearly every track has these tags, so their loss is not reported.
_ROUTINE_TRACK_TAGS = ("handler_name", "vendor_id", "creation_time", "timecode")

# These bytes begin the camera's data in an H.264 SEI message.
AVCHD_MARK = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM"
AVCHD_ENTRY_BYTES = 5  # Each entry is a tag of one byte and a value of four.
MAX_MESSAGE_BYTES = 2048  # This is more than enough for the 255 entries that a message can have.
ZONE_AND_MONTH, DAY_AND_TIME = 0x18, 0x19  # These are the tags of the two entries that hold the date.
IS_WEST, HOURS, HALF_HOUR = 0x20, 0x1E, 0x01  # These are masks for the time zone's byte.


def is_quicktime(container: Container) -> bool:
    return container.format.name.startswith("mov,")


def _without_stale(metadata: dict[str, str], original: Container) -> dict[str, str]:
    tags = {key: value for key, value in metadata.items() if not key.lower().startswith(_STALE_PREFIXES)}
    if original.format.name == "mxf":
        stale = _STALE_MXF_SUFFIXES + (_MXF_WRITER if tags.get("company_name") == "FFmpeg" else ())
        tags = {key: value for key, value in tags.items() if not key.endswith(stale)}
    names_muxer = tags.get("software", "").startswith("Lavf")  # FFmpeg names itself like this in AVI.
    if names_muxer:
        del tags["software"]
    return tags


def file_tags(source: Source, original: InputContainer) -> dict[str, str]:
    """The file's tags, with the timecode of the output's first frame if the source states one anywhere."""
    tags = _without_stale(_service(original) | original.metadata, original)
    for key, value in list(tags.items()):
        only_adds_language = "-" in key and tags.get(key.rpartition("-")[0]) == value  # An example is location-eng.
        if only_adds_language or key.lower() == "timecode":
            del tags[key]
    if original.format.name == "mxf" and "modification_date" in tags:  # MXF has no other date.
        tags["creation_time"] = tags.pop("modification_date")
    if timecode := _first_timecode(source, original):
        tags["timecode"] = timecode
    return tags


def _service(original: InputContainer) -> dict[str, str]:
    """The name and provider of a broadcast that has a single programme. PyAV 18 does not show them."""
    programs = list(getattr(original, "programs", ()))
    if original.format.name != "mpegts" or len(programs) != 1:
        return {}
    return {key: value for key, value in programs[0].metadata.items() if value and (key, value) not in _DEFAULTS}


def track_tags(stream: Stream) -> dict[str, str]:
    """The tags for the output's counterpart of one of the source's streams."""
    tags = _without_stale(stream.metadata, stream.container)
    # FFmpeg writes a track's `title`, but reads it back as `name`.
    if is_quicktime(stream.container) and "name" in tags:
        tags.setdefault("title", tags.pop("name"))
    return {key: value for key, value in tags.items() if key.lower() != "timecode"}


def notable(tags: dict[str, str], stream: Stream) -> list[str]:
    """The names of a track's tags that the user might miss.

    The language of a video or data track does not count, since cameras state one for every track.
    """
    trivial = _ROUTINE_TRACK_TAGS + (("language",) if stream.type in ("video", "data") else ())
    return [key for key, value in tags.items() if key.lower() not in trivial and (key, value) not in _DEFAULTS]


def stated(original: InputContainer, name: str) -> str | None:
    """The value of a tag in the file, or else in the first stream that has it."""
    places = [original.metadata] + [stream.metadata for stream in original.streams]
    return next((value for tags in places for key, value in tags.items() if key.lower() == name), None)


def _first_timecode(source: Source, original: InputContainer) -> str | None:
    """The timecode of the output's first frame, taken from the container or else from the bitstream."""
    code, time = stated(original, "timecode"), source.decoder.zero
    if code is None:
        embedded = embedded_timecode(source)
        if embedded is None:
            return None
        code, time = embedded
    skipped = source.first_time - time if source.clip.start else Fraction(0)
    return advance_timecode(code, skipped, source.video.rate, source.interlaced)


def chapters(source: Source, original: InputContainer) -> list[Chapter]:
    """The chapters within the clip, trimmed to it and moved to the output's clock."""
    kept = []
    for chapter in original.chapters():
        tick = fraction(chapter["time_base"])
        start = max(chapter["start"] * tick, source.origin)
        end = min(chapter["end"] * tick, clip_end(source))
        # A chapter without a duration is a marker. If the clip has a start, it may instead be one that was trimmed
        # away.
        is_marker = start == end and not source.clip.start
        if start < end or is_marker:
            moved = chapter.copy()
            moved["start"] = round((start - source.origin) / tick)
            moved["end"] = round((end - source.origin) / tick)
            kept.append(moved)
    return kept


def camera_data(source: Source) -> dict[int, bytes]:
    """An AVCHD camcorder's entries for the first picture, by their tags. Only these hold its recording date."""
    assert source.decoder.stream_index is not None
    data = b""
    with open_input(source.name) as container, suppress(av.FFmpegError, StopIteration):
        data = bytes(next(container.demux(container.streams[source.decoder.stream_index])))
    escaped = data.partition(AVCHD_MARK)[2][:MAX_MESSAGE_BYTES]
    message = escaped.replace(b"\0\0\3", b"\0\0")  # This removes H.264's emulation prevention bytes.
    count, entries = int.from_bytes(message[:1]), message[1:]
    starts = range(0, AVCHD_ENTRY_BYTES * min(count, len(entries) // AVCHD_ENTRY_BYTES), AVCHD_ENTRY_BYTES)
    return {entries[start]: entries[start + 1 : start + AVCHD_ENTRY_BYTES] for start in starts}


def recording_date(entries: dict[int, bytes]) -> str | None:
    """The date in the form of FFmpeg's `creation_time` tag, or None if it is missing or invalid."""
    try:
        zone, digits = entries[ZONE_AND_MONTH][0], entries[ZONE_AND_MONTH][1:] + entries[DAY_AND_TIME]
        offset = timedelta(hours=(zone & HOURS) >> 1, minutes=30 * (zone & HALF_HOUR))
        local = datetime.strptime(digits.hex(), "%Y%m%d%H%M%S")
        moment = local.replace(tzinfo=timezone(-offset if zone & IS_WEST else offset))
        return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.000000Z")
    except (KeyError, ValueError, OverflowError):
        return None
