"""The timecode that a video's bitstream states for its first frame."""

import sys
from contextlib import closing
from fractions import Fraction
from typing import NamedTuple

from ...read.source import Source
from ...video import pts_of, side_data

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


def embedded_timecode(source: Source, codec: str) -> tuple[str, Fraction] | None:
    """The timecode and its frame's time in seconds on the source's clock, or None if the bitstream states none."""
    if codec not in MPEG_VIDEO and "S12M_TIMECODE" not in source.side_data:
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
    separator = ";" if code.drops_frames else ":"
    text = f"{code.hour:02}:{code.minute:02}:{code.second:02}{separator}{code.frame:02}"
    return text, pts_of(first) * source.decoder.time_base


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
