"""The source's tags on their way into one output: through the muxer, as boxes afterwards, or into a note."""

import re
from pathlib import Path

import av
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from ...mp4 import carrying
from ...mp4.hidden import hidden_tags
from ...mp4.reading import Metadata
from ...read.source import Source
from ..containers import QUICKTIME
from . import avchd, tag_places, tags

_ISO_6709 = re.compile(r"([+-][0-9.]+){2,3}/?")
_REVERSED_DOMAIN = "com."  # begins the keys of Apple and Android


class Tagging:
    """Adds to `notes` what is converted or left out."""

    def __init__(self, source: Source, original: InputContainer, notes: list[str]) -> None:
        self._source, self._original, self._notes = source, original, notes
        self._boxes: Metadata | None = None  # for the finished file
        self._takes_boxes = False
        self.copies_boxes = False  # the source's own, which hold all of its tags
        self._hidden: dict[str, str] = {}  # tags that FFmpeg does not show
        self._lost: list[str] = []
        self._muxer = ""

    def plan(self, muxer: str, size: tuple[int, int], takes_boxes: bool) -> None:
        self._muxer, self._takes_boxes = muxer, takes_boxes
        self._find_camera_data()
        if not tags.is_quicktime(self._original):
            return
        metadata, notes = carrying.true_metadata(self._source, size)
        self._notes += notes
        if metadata is None:
            return
        if takes_boxes:
            self._boxes, self.copies_boxes = metadata, True
        else:
            shown = [self._original.metadata] + [stream.metadata for stream in self._original.streams]
            plain, others = hidden_tags(metadata, shown)
            self._hidden |= plain
            self._lost += others

    def _find_camera_data(self) -> None:
        if "SEI_UNREGISTERED" not in self._source.side_data:
            return
        entries = avchd.camera_data(self._source)
        if date := avchd.recording_date(entries):
            self._hidden["creation_time"] = date
        if entries.keys() - {avchd.ZONE_AND_MONTH, avchd.DAY_AND_TIME}:
            self._notes.append("the camera's data in its bitstream, such as exposure and GPS, is left out")

    def needs_keys(self, muxer: str) -> list[str]:
        """The tags that a QuickTime muxer has no box for, unless they will be added to the finished file."""
        if self._takes_boxes or muxer not in QUICKTIME:
            return []
        return list(tag_places.place(self._file_tags(), muxer).unplaced)

    def _file_tags(self) -> dict[str, str]:
        found = self._hidden | tags.file_tags(self._source, self._original)
        title = tag_places.TITLES.get(self._original.format.name)
        if title and title in found and self._muxer != self._original.format.name:
            found.setdefault("title", found.pop(title))
        return found

    def attach(self, output: OutputContainer, video: av.VideoStream | None, muxer: str, writes_keys: bool) -> None:
        """`writes_keys` says that the muxer was told to write tags of any name."""
        wanted = self._file_tags()
        reel = tags.stated(self._original, "reel_name")
        if self.copies_boxes:
            wanted = {key: value for key, value in wanted.items() if key in tag_places.IN_HEADERS}
        elif reel and not any(key.lower() == "reel_name" for key in wanted):
            wanted["reel_name"] = reel
        held, renamed, unplaced = tag_places.place(wanted, muxer)
        if writes_keys:
            held, unplaced = held | unplaced, {}
        elif self._takes_boxes and not self.copies_boxes:
            self._boxes, unplaced = _boxes_for(held, unplaced, muxer), {}
        output.metadata.update(held)
        self._lost += map(str.lower, unplaced)
        if renamed:
            self._notes.append(f"tags are converted, as {muxer} cannot hold their names: {', '.join(renamed)}")

        assert self._source.decoder.stream_index is not None
        old_video = self._original.streams[self._source.decoder.stream_index]
        video_tags = self.for_track(old_video, muxer)
        if video is not None:
            video.metadata.update(video_tags)
            video.metadata.update({key: wanted[key] for key in ("timecode", "reel_name") if key in wanted})
            video.disposition = old_video.disposition
        if chapters := tags.chapters(self._source, self._original):
            if muxer in tags.HOLDS_CHAPTERS:
                output.set_chapters(chapters)
            else:
                self._lost.append("chapters")
        self.note_losses(muxer)

    def for_track(self, stream: Stream, muxer: str) -> dict[str, str]:
        muxer = self._muxer or muxer  # the output's, though the track may first go into another file
        wanted = tags.track_tags(stream, self._original)
        if not self.copies_boxes:
            lost = (key for key in tags.notable(wanted, stream) if not tag_places.track_holds(muxer, key))
            self._lost += [f"the {key} of stream {stream.index}" for key in lost if key.lower() != "reel_name"]
        return wanted

    def note_losses(self, muxer: str) -> None:
        if self._lost:
            self._notes.append(f"left out, as {self._muxer or muxer} cannot hold them: {carrying.listed(self._lost)}")
        self._lost = []

    def leave_all(self, where: str) -> None:
        self.plan(where, self._source.video.upright_size, takes_boxes=False)
        self._lost += self._file_tags()
        if tags.chapters(self._source, self._original):
            self._lost.append("chapters")
        self.note_losses(where)

    def write_into(self, path: Path) -> None:
        if self._boxes is not None:
            carrying.write_into(path, self._boxes, self._source.name)


def _boxes_for(held: dict[str, str], unplaced: dict[str, str], muxer: str) -> Metadata:
    """For MP4 the muxer writes a location only as `loci`, which photo libraries pass over."""
    location = next((value for key, value in held.items() if key.lower() == "location"), "")
    needs_location = muxer == "mp4" and _ISO_6709.fullmatch(location)
    keyed = {_key(name): value for name, value in unplaced.items()}
    return carrying.from_tags(keyed, location if needs_location else None)


def _key(name: str) -> str:
    """Matroska turns names into capitals, and Apple's software heeds the case."""
    if name.isupper() and name.lower().startswith(_REVERSED_DOMAIN):
        return name.lower().replace("iso6709", "ISO6709")
    return name
