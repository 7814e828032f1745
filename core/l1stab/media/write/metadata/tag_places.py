"""Which tags each muxer writes, and under which names. A muxer silently drops all others."""

from typing import NamedTuple

HOLDS_ANY_TAG = ("matroska", "webm", "nut", "flv")
HOLDS_ANY_TRACK_TAG = ("matroska", "webm", "nut")
IN_HEADERS = {"creation_time", "timecode"}  # QuickTime stores these tags outside its metadata boxes.
_QUICKTIME_TAGS = IN_HEADERS | {
    "title",
    "artist",
    "album",
    "date",
    "comment",
    "genre",
    "copyright",
    "keywords",
    "location",
}
_ITUNES_TAGS = {
    "album_artist",
    "composer",
    "description",
    "synopsis",
    "grouping",
    "lyrics",
    "track",
    "disc",
    "compilation",
}
_TELEVISION_TAGS = {"show", "episode_id", "network", "episode_sort", "season_number", "media_type"}
_HELD = {
    "mov": _QUICKTIME_TAGS | {"make", "model"},
    "mp4": _QUICKTIME_TAGS | _ITUNES_TAGS | _TELEVISION_TAGS,
    "avi": {"title", "artist", "album", "date", "comment", "genre", "copyright", "track", "encoded_by", "timecode"},
    "mpegts": {"service_name", "service_provider"},
    "mxf": IN_HEADERS | {"material_package_name", "reel_name", "company_name", "product_name", "product_version"},
}
_HELD_BY_TRACK = {
    "mov": {"title", "language", "reel_name"},
    "mp4": {"title", "language"},
    "avi": {"title"},
    "mpegts": {"language"},
    "mxf": {"reel_name"},
}
TITLES = {"mpegts": "service_name", "mxf": "material_package_name"}  # These tags take the place of a title.
MXF_COMMENT = "comment_"  # MXF holds a tag of any name as a user comment, if the name has this prefix.


class PlacedTags(NamedTuple):
    held: dict[str, str]  # The tags that the muxer writes, under its names for them.
    renamed: list[str]  # An entry "old to new" for each tag that was renamed.
    unplaced: dict[str, str]  # The tags that the muxer would drop.


def place(tags: dict[str, str], muxer: str) -> PlacedTags:
    """Sort a file's tags by whether a muxer holds them, renaming those that it holds under another name."""
    placed = PlacedTags({}, [], {})
    taken = {key.lower() for key in tags}
    for key, value in tags.items():
        if holds(muxer, key):
            placed.held[key] = value
        elif name := _other_name(key.lower(), muxer, taken):
            placed.held[name] = value
            placed.renamed.append(f"{key.lower()} to {name}")
        else:
            placed.unplaced[key] = value
    return placed


def holds(muxer: str, key: str) -> bool:
    is_mxf_comment = muxer == "mxf" and key.startswith(MXF_COMMENT)
    return muxer in HOLDS_ANY_TAG or key.lower() in _HELD.get(muxer, ()) or is_mxf_comment


def track_holds(muxer: str, key: str) -> bool:
    return muxer in HOLDS_ANY_TRACK_TAG or key.lower() in _HELD_BY_TRACK.get(muxer, ())


def _other_name(key: str, muxer: str, taken: set[str]) -> str | None:
    if key == "title" and muxer in TITLES and TITLES[muxer] not in taken:
        return TITLES[muxer]
    return MXF_COMMENT + key if muxer == "mxf" else None
