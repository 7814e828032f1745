"""SMPTE timecode: counting on from one, and reading the one that a video's bitstream states."""

import sys
from contextlib import closing
from fractions import Fraction
from typing import NamedTuple

from .read.source import Source
from .video import pts_of, side_data

DROP_ONE_IN = 15  # Drop-frame timecode skips 2 frame numbers a minute at 30 frames a second, and 4 at 60.

MPEG_VIDEO = ("mpeg1video", "mpeg2video")
# Above this rate, the frame digits count pairs of frames, and a further bit says which of the pair is meant.
MAX_SMPTE_FPS = 30
PAL_DOUBLE_FPS = 50  # At this rate, that bit has another position.


class _Timecode(NamedTuple):
    hour: int
    minute: int
    second: int
    frame: int
    drops_frames: bool

    def __str__(self) -> str:
        separator = ";" if self.drops_frames else ":"
        return f"{self.hour:02}:{self.minute:02}:{self.second:02}{separator}{self.frame:02}"


def advance_timecode(code: str, seconds: Fraction, rate: Fraction, doubled: bool) -> str:
    """The timecode that is `seconds` later than `code`, at `rate` frames a second.

    `doubled` means that `code` was counted at half that rate, as it is before deinterlacing. Text that is not a
    timecode is returned unchanged.
    """
    parts = code.replace(";", ":").split(":")
    is_timecode = len(parts) == 4 and all(part.isdigit() for part in parts)
    changes = bool(seconds) or doubled
    if not (is_timecode and changes):
        return code
    hour, minute, second, frame = map(int, parts)
    if doubled:
        frame *= 2
    base = max(round(rate), 1)  # Each second has this many frame numbers.
    dropped = base // DROP_ONE_IN if ";" in code else 0  # Every minute but each tenth skips this many frame numbers.
    minutes = 60 * hour + minute
    skipped = dropped * (minutes - minutes // 10)
    count = (60 * minutes + second) * base + frame - skipped
    return _timecode(count + round(seconds * rate), base, dropped)


def _timecode(count: int, base: int, dropped: int) -> str:
    """The timecode of the frame that lies `count` frames after midnight."""
    short_minute = 60 * base - dropped
    ten_minutes = 60 * base + 9 * short_minute
    tens, rest = divmod(count, ten_minutes)
    short_minutes_begun = 9 * tens + max((rest - dropped) // short_minute, 0)
    seconds, frame = divmod(count + dropped * short_minutes_begun, base)
    minutes, second = divmod(seconds, 60)
    hours, minute = divmod(minutes, 60)
    return str(_Timecode(hours % 24, minute, second, frame, bool(dropped)))


def embedded_timecode(source: Source) -> tuple[str, Fraction] | None:
    """The timecode and its frame's time in seconds on the source's clock, or None if the bitstream states none."""
    if source.video.codec not in MPEG_VIDEO and "S12M_TIMECODE" not in source.side_data:
        return None
    with closing(source.decoder.frames(0.0, 1)) as frames:
        first = next(frames)
    found = side_data(first)
    if "S12M_TIMECODE" in found:
        rate = source.video.rate / 2 if source.interlaced else source.video.rate
        # The first four bytes hold the number of timecodes, and the next four hold the first timecode.
        code = _from_smpte(int.from_bytes(found["S12M_TIMECODE"][4:8], sys.byteorder), rate)
    elif "GOP_TIMECODE" in found:
        code = _from_gop_header(int.from_bytes(found["GOP_TIMECODE"], sys.byteorder))
    else:
        return None
    # MPEG video must state a timecode, so an encoder that was given none counts from zero.
    is_unset = not any(code[:4])
    if is_unset or code.hour > 23 or max(code.minute, code.second) > 59:
        return None
    return str(code), pts_of(first) * source.decoder.time_base


def _bits(word: int, lowest: int, count: int) -> int:
    return (word >> lowest) % (1 << count)


def _from_gop_header(word: int) -> _Timecode:
    """Parse the 25-bit timecode in the header of an MPEG group of pictures."""
    drops_frames = bool(_bits(word, 24, 1))
    return _Timecode(_bits(word, 19, 5), _bits(word, 13, 6), _bits(word, 6, 6), _bits(word, 0, 6), drops_frames)


def _from_smpte(word: int, rate: Fraction) -> _Timecode:
    """Parse the binary-coded decimal of SMPTE 12M, in which FFmpeg gives the timecode of H.264 and HEVC."""

    def decimal(lowest: int, bits_of_tens: int) -> int:
        return 10 * _bits(word, lowest + 4, bits_of_tens) + _bits(word, lowest, 4)

    frame = decimal(24, 2)
    if rate > MAX_SMPTE_FPS:
        frame = 2 * frame + _bits(word, 7 if rate == PAL_DOUBLE_FPS else 23, 1)
    return _Timecode(decimal(0, 2), decimal(8, 3), decimal(16, 3), frame, bool(_bits(word, 30, 1)))
