"""Telling from a camera's file names which file may continue which."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple


class _Scheme(NamedTuple):
    pattern: str  # Its group `number` counts the files. Its other groups are the same in all chapters.
    is_certain: bool  # Whether only chapters are named so. Otherwise the next recording gets the next number too.


_SCHEMES = (
    _Scheme(r"(?:GOPR|GP(?P<number>\d\d))(\d{4})\.MP4", True),  # GoPro up to HERO5 has GOPR0042, and then GP010042.
    _Scheme(r"(G[HX])(?P<number>\d\d)(\d{4})\.MP4", True),  # Later GoPros have GX010042, and then GX020042.
    _Scheme(r"(G[HX][A-Z]{2})(?P<number>\d{4})\.MP4", False),  # A GoPro that loops has GHAA0001, and then GHAA0002.
    _Scheme(r"DJI_(\d{4})_(?P<number>\d{3})\.(MP4|MOV)", True),  # DJI's Osmo has DJI_0042_001, and then DJI_0042_002.
    _Scheme(r"DJI_(?P<number>\d{4})\.(MP4|MOV)", False),
    _Scheme(r"DJI_\d{14}_(?P<number>\d{4})(_\w+)?\.(MP4|MOV)", False),  # Later models put each file's time first.
    _Scheme(r"(?P<number>\d{5})\.(MTS|M2TS)", False),  # This is AVCHD.
)


class Link(NamedTuple):
    """Two files in one folder, of which the later has the name that would follow the earlier's."""

    earlier: Path
    later: Path
    is_certain: bool


def links(paths: Iterable[Path]) -> Iterator[Link]:
    """The links among these files. Those of one series come in their order."""
    series: dict[tuple[object, ...], dict[int, Path]] = defaultdict(dict)
    for path in paths:
        for scheme in _SCHEMES:
            if found := re.fullmatch(scheme.pattern, path.name.upper()):
                counter = found.re.groupindex["number"]
                shared = (text for group, text in enumerate(found.groups(), 1) if group != counter)
                series[scheme.is_certain, scheme, path.parent, *shared][int(found["number"] or 0)] = path
    for (is_certain, *_), files in series.items():
        yield from (Link(files[n], files[n + 1], bool(is_certain)) for n in sorted(files) if n + 1 in files)
