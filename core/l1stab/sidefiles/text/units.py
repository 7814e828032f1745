"""The units that column titles state, either in brackets as in "time (ms)" or at the end as in "time_ms"."""

import math
import re
from collections.abc import Mapping

PIXEL = 0.0  # This value marks pixels among the units of length. The others are shares of the picture's side.
BRACKETED_UNIT = re.compile(r"\(.*\)|\[(?!\d\]).*\]")  # An index, as in gyro[0], is not a unit.


def plain_name(text: str) -> str:
    """A column's name without case, punctuation or a unit in brackets: "X-Min (px)" is "xmin"."""
    without_unit = BRACKETED_UNIT.sub("", text.lower())
    return re.sub(r"[^a-z0-9]", "", without_unit)


class UnitError(ValueError):
    """A unit that cannot be used. The message gives the cause and the remedy, and the reader adds the place."""


class Units:
    """The spellings of one quantity's units, and the size of each."""

    def __init__(self, sizes: Mapping[str, float], advice: str, stem: str = ".+?") -> None:
        self._sizes = {spelling: size for spellings, size in sizes.items() for spelling in spellings.split()}
        self._advice = advice
        self._name = re.compile(f"({stem})(?:in)?({'|'.join(self._sizes)})?")

    def stem(self, name: str) -> str | None:
        """A plain name without its unit, or None if it does not name this quantity."""
        parts = self._name.fullmatch(name)
        return parts[1] if parts and name else None

    def size(self, title: str) -> float | None:
        """The size of the unit that a title states, or None if it states none."""
        spelt = _spelt_out(title)
        if brackets := BRACKETED_UNIT.search(spelt):
            unit = re.sub(r"\bin |[\W_]", "", brackets[0])
            if unit and unit not in self._sizes:
                raise UnitError(f'the unit of "{title}" is not known. Give {self._advice}')
            return self._sizes.get(unit)
        parts = self._name.fullmatch(plain_name(spelt))
        is_plural = parts and parts[2] == "s" and re.search("[a-z]s$", spelt)  # The s of "timestamps" is not a unit.
        return self._sizes[parts[2]] if parts and parts[2] and not is_plural else None


def _spelt_out(title: str) -> str:
    """The title in lower case, with the signs that occur in units replaced by letters."""
    signs = {"\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u", "°": "deg", "º": "deg", "%": "pct", "⁻¹": "1"}
    text = title.lower().lstrip("%")  # ROS begins its header with a per cent sign.
    for sign, letters in signs.items():
        text = text.replace(sign, letters)
    return re.sub(r"\b0(-|\.\.| to )1\b", "share", text)


TIME = Units(  # The sizes are in seconds.
    {
        "s sec secs second seconds mss mmss hmmss hhmmss mmssms hhmmssms mmssfff hhmmssfff": 1.0,
        "ms msec millis millisecond milliseconds": 1e-3,
        "us usec micros microsecond microseconds": 1e-6,
        "ns nsec nanos nanosecond nanoseconds": 1e-9,
        "min minutes": 60.0,
    },
    "s, ms, us or ns",
    stem="t|time|timestamp|ptstime|secondselapsed|elapsed|elapsedtime|(?=seconds$|milli|micros|nanos|ms$)",
)
RATE = Units(  # The sizes are in rad/s.
    {
        "rad rads rads1 radsec radps radpers radians radianss radianssec radianspersecond": 1.0,
        "deg degs degs1 degsec degps degpers dps degrees degreess degreessec degreespersecond": math.pi / 180,
        "mrads": 1e-3,
        "mdps mdegs": math.pi / 180e3,
        "rpm": math.tau / 60,
    },
    "rad/s or deg/s",
)
LENGTH = Units(
    {
        "px pix pixel pixels": PIXEL,
        "pct percent percentage": 0.01,
        "norm normalized normalised rel relative fraction share": 1.0,
    },
    "px, % or normalized",
    stem=r".*?(?:[xywh\d]|min|max|left|top|right|bottom|width|height|cent(?:er|re)|box|rect)",
)
