"""Taking the metadata boxes from the source, and adding them to a finished output."""

import os
from pathlib import Path
from typing import NamedTuple

from ...errors import reading_from, warn
from ..changes import OutputChanges
from .descriptions import TIMECODE
from .items import keyed_meta
from .merging import merge_movie
from .reading import Mp4Metadata, read_metadata
from .rewriting import find_movie, replace_movie
from .stale_metadata import TEXT_HEAD, BoxReviser
from .tree import Mp4Box, join

ENGLISH = 0x15C7  # Phones give this language code to a location.


class RevisedMetadata(NamedTuple):
    boxes: Mp4Metadata | None  # This is None if the source has no plain movie box.
    pictures: list[str]  # The names of the covers and thumbnails that were removed.
    notes: list[str]  # Messages for the user on what else was changed.


def revised_metadata(path: Path, changes: OutputChanges, track_ids: list[int]) -> RevisedMetadata:
    """A file's boxes, revised for an output that has the tracks with these IDs, in this order."""
    with reading_from(path):
        metadata = read_metadata(path)
    if metadata is None:
        return RevisedMetadata(None, [], [])
    # Tracks are later matched by their role and their order. The muxer makes the timecode track, so it has no ID here.
    chosen = [track for number in dict.fromkeys(track_ids) for track in metadata.tracks if track.number == number]
    metadata.tracks = chosen + [track for track in metadata.tracks if track.role == TIMECODE and track not in chosen]
    revision = BoxReviser(changes)
    for boxes in metadata.places():
        boxes[:] = revision.boxes(boxes)
    notes = []
    if revision.stale:
        notes.append(f"left out, as they would be untrue of the output: {listed(revision.stale)}")
    if unread := metadata.unread + revision.damaged:
        notes.append(f"left out, as they cannot be read as metadata: {listed(unread)}")
    if revision.marks_stabilized:
        notes.append("GoPro's stabilization flag (EISE) is turned on, as the picture no longer follows the gyro track")
    return RevisedMetadata(metadata, revision.pictures, notes)


def listed(names: list[str]) -> str:
    """The names joined by commas, each only once."""
    return ", ".join(dict.fromkeys(names))


def from_tags(keyed: dict[str, str], location: str | None) -> Mp4Metadata:
    """Boxes that hold the tags of another kind of file, in the places where phones put them."""
    metadata = Mp4Metadata()
    if location:
        text = location.encode()
        place = Mp4Box(b"\xa9xyz", TEXT_HEAD.pack(len(text), ENGLISH) + text)
        metadata.movie.append(Mp4Box(b"udta", bytes(place)))
    if keyed:
        metadata.movie.append(keyed_meta(keyed))
    return metadata


def write_into(path: Path, metadata: Mp4Metadata, source_name: Path) -> None:
    """Add the boxes to a finished MP4 or MOV file."""
    with open(path, "r+b") as file:
        old = find_movie(file)
        if old is None:
            if any(metadata.places()):
                warn(f"{source_name}: its metadata boxes are left out, as the output is not a plain MP4 or MOV file.")
            return
        before = old.read(file)
        after, unmatched = merge_movie(before, metadata)
        if after != before:
            replace_movie(file, old, after)
        file.seek(0, os.SEEK_END)
        file.write(join(metadata.file))
    if any(track.role == TIMECODE and track.in_description for track in unmatched):
        warn(f"{source_name}: its reel name is left out, as the output has no timecode track to hold it.")
