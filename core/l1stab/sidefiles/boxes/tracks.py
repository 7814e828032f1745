"""Choosing among a file's tracks, by a name such as boxes.csv#3."""

import os
import re
from collections import defaultdict
from collections.abc import Collection

from ...errors import L1StabError
from ...types import PathLike
from ..text.tables import MISSING
from .shapes import FileShape

TRACK = ("trackid", "trackerid", "trackingid", "track", "objectid", "objid", "instanceid", "targetid", "personid")
LABEL = ("name", "label", "classname", "category", "class")
ALL, UNTRACKED = "all", "none"
MOST_LISTED_TRACKS = 20  # A message lists only this many of the longest tracks, since a crowd has hundreds.


def first_of(wanted: Collection[str], names: Collection[str]) -> str | None:
    return next((name for name in wanted if name in names), None)


def track_name(value: object) -> str:
    """A track's id as text, or empty for a detection that has no track. The 3.0 that pandas writes becomes 3."""
    text = re.sub(r"^(-?\d+)[.,]0*$", r"\1", str(value).strip())
    return "" if text.lower() in MISSING or text == "-1" else text


def split_choice(name: PathLike) -> tuple[str, str | None]:
    """The file's path, and the text after its #. If a file has the whole name, the # is part of that name."""
    whole = os.fspath(name)
    path, mark, choice = whole.rpartition("#")
    if mark and not os.path.exists(whole) and os.path.exists(path):
        return path, choice
    return whole, None


def choose(path: str, found: list[FileShape], choice: str | None) -> list[FileShape]:
    """The shapes of the tracks that `choice` lists, separated by commas. It may be None if there is one track."""
    if choice == ALL:
        return found
    tracks = _by_track(found)
    if choice is None:
        if len(tracks) == 1:
            return found
        example = f"{path}#{next(iter(tracks))}"
        remedy = f"Choose one, as in {example}; or several with commas, or #{ALL}"
        raise L1StabError(f"{path} has {len(tracks)} tracks: {_listed(tracks)}. {remedy}.")
    if list(tracks) == [UNTRACKED] and choice != UNTRACKED:
        raise L1StabError(f"{path} has no track ids. Leave out #{choice}.")
    names = dict.fromkeys(name.strip() for name in choice.split(","))
    for name in names:
        if name not in tracks:
            raise L1StabError(f'{path} has no track "{name}". Choose from {_listed(tracks)}.')
    return [item for name in names for item in tracks[name]]


def _by_track(found: list[FileShape]) -> dict[str, list[FileShape]]:
    """The shapes of each track, with the longest track first."""
    serials = [item.serial for item in found if item.serial]
    never_repeats = len(set(serials)) == len(serials)
    serials_number_rows = never_repeats and len({item.at for item in found}) > 1
    uses_serials = not serials_number_rows and not any(item.track for item in found)
    tracks = defaultdict(list)
    for item in found:
        tracks[(item.serial if uses_serials else item.track) or UNTRACKED].append(item)
    return dict(sorted(tracks.items(), key=lambda pair: -len(pair[1])))


def _listed(tracks: dict[str, list[FileShape]]) -> str:
    shown = ", ".join(f"{name} ({_described(items)})" for name, items in list(tracks.items())[:MOST_LISTED_TRACKS])
    return f"{shown} and {len(tracks) - MOST_LISTED_TRACKS} shorter ones" if len(tracks) > MOST_LISTED_TRACKS else shown


def _described(items: list[FileShape]) -> str:
    first, last = min(item.at for item in items), max(item.at for item in items)
    span = f"{first:g}-{last:g} s" if items[0].by_time else f"frames {first:.0f}-{last:.0f}"
    return f"{items[0].label}, {span}" if items[0].label else span
