"""SMPTE timecode arithmetic."""

from fractions import Fraction


def advance_timecode(code: str, seconds: Fraction, rate: Fraction, doubled: bool) -> str:
    """A timecode some seconds later, at `rate`; `doubled` if it was counted at half that rate."""
    parts = code.replace(";", ":").split(":")
    if (not seconds and not doubled) or len(parts) != 4 or not all(part.isdigit() for part in parts):
        return code
    hours, minutes, second, frame = map(int, parts)
    base = max(round(rate), 1)
    dropped = base // 15 if ";" in code else 0  # numbers skipped each minute, except every tenth
    minutes += 60 * hours
    count = (60 * minutes + second) * base + frame * (1 + doubled) - dropped * (minutes - minutes // 10)
    tens, rest = divmod(count + round(seconds * rate), 600 * base - 9 * dropped)
    count = tens * 600 * base + rest + dropped * max((rest - dropped) // (60 * base - dropped), 0)
    second, frame = divmod(count, base)
    return f"{second // 3600 % 24:02}:{second // 60 % 60:02}:{second % 60:02}{';' if dropped else ':'}{frame:02}"
