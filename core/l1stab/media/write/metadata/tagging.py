"""Deciding what becomes of each of the source's tags in one output.

A tag is handed to the muxer, or is added to the finished file as an MP4 box, or is named in a note as left out.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import av
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from ...changes import OutputChanges
from ...mp4 import carrying
from ...mp4.hidden import hidden_tags
from ...mp4.reading import Mp4Metadata
from ...read.source import Source
from ...thumbnails import holds_picture
from ..containers import QUICKTIME
from ..streams.selection import describe, is_cover, select_streams
from . import tag_places, tags

_ISO_6709 = re.compile(r"([+-][0-9.]+){2,3}/?")  # This standard gives the form of a location.
_UNSTATED = (0, 2)  # As primaries or a transfer, these mean "reserved" and "unspecified".
_REVERSED_DOMAIN = "com."  # Apple's and Android's keys begin with this.
# With this option for their own ffmpeg, the user chooses where the tags come from.
_CHOOSES_TAGS = re.compile(r"(^|\s)-map_metadata(:g)?\s")
# These options empty a tag or replace the location. The source's boxes would bring the old value back.
_REMOVES_TAG = re.compile(r"""-metadata(:g)?\s+["']?(location[^=\s]*=|[^=\s]+=["']{0,2}(\s|$))""")
# These options make a fragmented or encrypted file, to which boxes cannot be added.
_CHANGES_LAYOUT = re.compile(r"-movflags\s+\S*(frag_|empty_moov|dash|cmaf|isml)|-(min_)?frag_|-encryption_scheme")


@dataclass
class _HiddenMetadata:
    """The source's metadata that FFmpeg does not show as tags."""

    tags: dict[str, str] = field(default_factory=dict)  # What can be written as plain tags.
    boxes: Mp4Metadata | None = None  # Those of the source's boxes that the output takes.
    is_whole: bool = False  # Whether they are all of the source's boxes, with its tags.
    pictures: list[str] = field(default_factory=list)  # The names of the covers and thumbnails that were removed.
    lost: list[str] = field(default_factory=list)  # The names of what the output cannot hold.
    notes: list[str] = field(default_factory=list)


class Tagging:
    """What one output carries besides its video. All decisions are made here, and no method changes them.

    `original` is the source's open file, or None for a series of images, which has no tags.
    `ffmpeg_options` are the user's options for their own ffmpeg, if that writes the output.
    """

    def __init__(
        self,
        source: Source,
        original: InputContainer | None,
        muxer: str,
        changes: OutputChanges,
        ffmpeg_options: str = "",
    ) -> None:
        self._source_name, self._original, self._muxer = source.name, original, muxer
        # Unasked, the muxer states the colour only if all its tags are known, and log footage has no standard transfer.
        has_colour = any(source.video.colour[tag] not in _UNSTATED for tag in ("color_primaries", "color_trc"))
        self.muxer_flags = "+write_colr" if has_colour else ""  # Further `movflags` for the muxer.
        self.notes: list[str] = []  # Messages for the user on what is converted or left out.
        self.other_streams: list[Stream] = []  # The source's other streams that belong in the output.
        self._keeps_metadata = changes.keeps_metadata
        self._boxes: Mp4Metadata | None = None
        if original is None or source.decoder.stream_index is None:
            return
        self._video = original.streams[source.decoder.stream_index]

        selection = select_streams(source, original, changes)
        self.other_streams = selection.wanted

        can_add_boxes = muxer in QUICKTIME and not _CHANGES_LAYOUT.search(ffmpeg_options)
        wants_hidden = changes.keeps_metadata and not _CHOOSES_TAGS.search(ffmpeg_options)
        takes_boxes = can_add_boxes and wants_hidden and not _REMOVES_TAG.search(ffmpeg_options)
        streams = [self._video, *self.other_streams]
        hidden = _hidden_metadata(source, streams, changes, wants_hidden, can_add_boxes, takes_boxes)
        self._boxes = hidden.boxes
        self.copies_boxes = hidden.is_whole  # Whether the source's own boxes, with all its tags, are copied.

        file_tags = _file_tags(source, original, hidden, muxer) if changes.keeps_metadata else {}
        # A cover without a track ID is one of the iTunes tags, and so was named with the boxes.
        pictures = [describe(s) for s in selection.pictures if s.id or not (is_cover(s) and hidden.pictures)]
        if changes.hides_part and not self.copies_boxes:
            revealing = [key for key, value in file_tags.items() if _is_picture(key, value)]
            file_tags = {key: value for key, value in file_tags.items() if key not in revealing}
            pictures += map(str.lower, revealing)
        if pictures := hidden.pictures + pictures:
            self.notes.append(f"left out, as they could show what was cut away: {carrying.listed(pictures)}")
        self.notes += selection.notes
        writes_keys = muxer in QUICKTIME and not takes_boxes and _should_write_keys(file_tags, streams, muxer)
        wanted = self._tags_for_muxer(file_tags, original) if changes.keeps_metadata else {}
        self._held, renamed, unplaced = tag_places.place(wanted, muxer)
        if writes_keys:
            self.muxer_flags += "+use_metadata_tags"
            self._held, unplaced = self._held | unplaced, {}
        elif takes_boxes and not self.copies_boxes:
            self._boxes, unplaced = _boxes_for(self._held, unplaced, muxer), {}
        self._also_on_video = {key: wanted[key] for key in ("timecode", "reel_name") if key in wanted}

        lost = [*hidden.lost, *map(str.lower, unplaced), *self.lost_track_tags(self._video)]
        self._chapters = tags.chapters(source, original) if changes.keeps_metadata else []
        if self._chapters and muxer not in tags.HOLDS_CHAPTERS:
            self._chapters = []
            lost.append("chapters")
        self.notes += hidden.notes
        if renamed:
            self.notes.append(f"tags are converted, as {muxer} cannot hold their names: {', '.join(renamed)}")
        self.notes += _loss_notes(lost, muxer)

    def _tags_for_muxer(self, file_tags: dict[str, str], original: InputContainer) -> dict[str, str]:
        """The file's tags, without those that the copied boxes hold, or else with the reel name of any track."""
        if self.copies_boxes:
            return {key: value for key, value in file_tags.items() if key in tag_places.IN_HEADERS}
        reel = tags.stated(original, "reel_name")
        if reel and not any(key.lower() == "reel_name" for key in file_tags):
            return file_tags | {"reel_name": reel}
        return file_tags

    def write_tags(self, output: OutputContainer, video: av.VideoStream) -> None:
        """Give the tags and chapters to a container that has not begun writing, and to the new video stream."""
        if self._original is None:
            return
        output.metadata.update(self._held)
        video.metadata.update(self.track_tags(self._video) | self._also_on_video)
        video.disposition = self._video.disposition
        if self._chapters:
            output.set_chapters(self._chapters)

    def track_tags(self, stream: Stream) -> dict[str, str]:
        """The tags for the output's counterpart of a stream. Players choose among sound tracks by their language."""
        found = tags.track_tags(stream)
        return {key: value for key, value in found.items() if self._keeps_metadata or key == "language"}

    def lost_track_tags(self, stream: Stream) -> list[str]:
        """The names of those tags of a stream that the muxer drops and that the user might miss."""
        if self.copies_boxes:
            return []
        notable = tags.notable(self.track_tags(stream), stream)
        lost = (key for key in notable if not tag_places.track_holds(self._muxer, key))
        return [f"the {key} of stream {stream.index}" for key in lost if key.lower() != "reel_name"]

    def notes_for_tracks(self, streams: list[Stream]) -> list[str]:
        """A note that names the tags that these streams lose, if they lose any."""
        return _loss_notes([name for stream in streams for name in self.lost_track_tags(stream)], self._muxer)

    def write_boxes(self, finished: Path) -> None:
        """Add the metadata boxes to a file that the muxer has closed, if it takes any."""
        if self._boxes is not None:
            carrying.write_into(finished, self._boxes, self._source_name)


def tag_notes_for_images(source: Source, original: InputContainer, changes: OutputChanges) -> list[str]:
    """Notes that name all of a video's tags and chapters, since images hold none of them."""
    assert source.decoder.stream_index is not None
    streams = [original.streams[source.decoder.stream_index]]
    hidden = _hidden_metadata(source, streams, changes, changes.keeps_metadata, can_add_boxes=False, takes_boxes=False)
    lost = [*hidden.lost, *hidden.pictures]
    if changes.keeps_metadata:
        lost += _file_tags(source, original, hidden, None)
        lost += ["chapters"] if tags.chapters(source, original) else []
    return hidden.notes + _loss_notes(lost, "images")


def _hidden_metadata(
    source: Source,
    streams: list[Stream],
    changes: OutputChanges,
    is_wanted: bool,
    can_add_boxes: bool,
    takes_boxes: bool,
) -> _HiddenMetadata:
    """Read the camera's data from the bitstream, and the metadata boxes from an MP4 or MOV file.

    `streams` are those that the output gets, with the stabilized one first. The boxes that say how its picture is to be
    shown are added wherever boxes can be, even if the rest is not wanted. With `takes_boxes`, all of them are added.
    """
    hidden, original = _HiddenMetadata(), streams[0].container
    if is_wanted and "SEI_UNREGISTERED" in source.side_data:
        entries = tags.camera_data(source)
        if date := tags.recording_date(entries):
            hidden.tags["creation_time"] = date
        if entries.keys() - {tags.ZONE_AND_MONTH, tags.DAY_AND_TIME}:
            hidden.notes.append("the camera's data in its bitstream, such as exposure and GPS, is left out")
    if not tags.is_quicktime(original):
        return hidden
    boxes, pictures, notes = carrying.revised_metadata(source.name, changes, [stream.id for stream in streams])
    if is_wanted:
        hidden.pictures, hidden.notes = pictures, hidden.notes + notes
    if boxes is None:
        return hidden
    if takes_boxes:
        hidden.boxes, hidden.is_whole = boxes, True
        return hidden
    for_display = boxes.for_display(streams[0].id)
    shown = [original.metadata] + [stream.metadata for stream in original.streams]
    plain, hidden.lost = hidden_tags(boxes if is_wanted else for_display, shown)
    hidden.tags |= plain
    if can_add_boxes and for_display.tracks:
        _, added = hidden_tags(for_display, shown)
        hidden.boxes, hidden.lost = for_display, [name for name in hidden.lost if name not in added]
    return hidden


def _is_picture(key: str, value: str) -> bool:
    """Whether a tag holds a picture in base64. Vorbis comments put a header of their own before a cover."""
    return key.lower() == "metadata_block_picture" or holds_picture(value.encode(errors="replace"))


def _file_tags(source: Source, original: InputContainer, hidden: _HiddenMetadata, muxer: str | None) -> dict[str, str]:
    """All of the file's tags. If the container changes, a tag that takes the place of a title is renamed `title`."""
    found = hidden.tags | tags.file_tags(source, original)
    title = tag_places.TITLES.get(original.format.name)
    if title and title in found and muxer != original.format.name:
        found.setdefault("title", found.pop(title))
    return found


def _should_write_keys(file_tags: dict[str, str], streams: list[Stream], muxer: str) -> bool:
    """Whether a QuickTime muxer should store the tags under keys, which lets it hold tags of any name.

    The keys take the `meta` box that an MP4 needs for cover art, and the cover art is preferred.
    """
    has_cover = any(map(is_cover, streams))
    return bool(tag_places.place(file_tags, muxer).unplaced) and not (muxer == "mp4" and has_cover)


def _loss_notes(lost: list[str], output_format: str) -> list[str]:
    return [f"left out, as {output_format} cannot hold them: {carrying.listed(lost)}"] if lost else []


def _boxes_for(held: dict[str, str], unplaced: dict[str, str], muxer: str) -> Mp4Metadata:
    """Boxes for the tags that the muxer would drop, and for the location of an MP4.

    The MP4 muxer writes a location only as a `loci` box, which photo libraries ignore.
    """
    location = next((value for key, value in held.items() if key.lower() == "location"), "")
    needs_location = muxer == "mp4" and _ISO_6709.fullmatch(location)
    keyed = {_key(name): value for name, value in unplaced.items()}
    return carrying.from_tags(keyed, location if needs_location else None)


def _key(name: str) -> str:
    """A tag's name in its original case. Matroska turns names into capitals, but Apple's keys are case-sensitive."""
    if name.isupper() and name.lower().startswith(_REVERSED_DOMAIN):
        return name.lower().replace("iso6709", "ISO6709")
    return name
