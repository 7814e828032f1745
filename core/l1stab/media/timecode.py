"""SMPTE timecode arithmetic."""

from fractions import Fraction

DROP_ONE_IN = 15  # Drop-frame timecode skips 2 frame numbers a minute at 30 frames a second, and 4 at 60.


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
    separator = ";" if dropped else ":"
    return f"{hours % 24:02}:{minute:02}:{second:02}{separator}{frame:02}"
