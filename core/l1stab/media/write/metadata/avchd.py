"""The recording date that AVCHD camcorders store only in the video's bitstream."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import av

from ...files import open_input
from ...read.source import Source

# These bytes begin the camera's data in an H.264 SEI message.
MARK = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM"
ENTRY_BYTES = 5  # Each entry is a tag of one byte and a value of four.
MAX_MESSAGE_BYTES = 2048  # This is more than enough for the 255 entries that a message can have.
ZONE_AND_MONTH, DAY_AND_TIME = 0x18, 0x19  # These are the tags of the two entries that hold the date.
IS_WEST, HOURS, HALF_HOUR = 0x20, 0x1E, 0x01  # These are masks for the time zone's byte.


def camera_data(source: Source) -> dict[int, bytes]:
    """The camera's entries for the first picture, by their tags."""
    assert source.decoder.stream_index is not None
    data = b""
    with open_input(source.name) as container, suppress(av.FFmpegError, StopIteration):
        data = bytes(next(container.demux(container.streams[source.decoder.stream_index])))
    escaped = data.partition(MARK)[2][:MAX_MESSAGE_BYTES]
    message = escaped.replace(b"\0\0\3", b"\0\0")  # This removes H.264's emulation prevention bytes.
    count, entries = int.from_bytes(message[:1]), message[1:]
    starts = range(0, ENTRY_BYTES * min(count, len(entries) // ENTRY_BYTES), ENTRY_BYTES)
    return {entries[start]: entries[start + 1 : start + ENTRY_BYTES] for start in starts}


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
