"""Relating a recording to its chapters, where each chapter's file is then read by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import L1StabError, collecting
from ..media.read.decoders import FileDecoder
from ..media.read.source import Source
from ..types import Array

SAME_FRAME_SHARE = 0.25  # Two times are those of one frame if they differ by less than this share of a frame.


def recording_path(chapters: Sequence[Path]) -> Path:
    """The name that these files have together, such as A+C.mp4. The recording's project is named after it."""
    first, last = chapters[0], chapters[-1]
    return first if len(chapters) == 1 else first.with_name(f"{first.stem}+{last.stem}{first.suffix}")


@dataclass(frozen=True)
class ChapterFrames:
    """The n frames that a chapter gives by itself. They lack any frame that also needs the file beside it."""

    source: Source
    times: Array  # (n,) Seconds from the beginning of the chapter's file.
    numbers: Array  # (n,) The number of the recording's frame that is nearest to each.
    is_matched: Array  # (n,) Whether that is the same frame.


def opened_chapters(recording: Source) -> Iterator[tuple[Source, float]]:
    """Each chapter as a source of its own, and the seconds to add to its frames' times to get the recording's."""
    decoder = recording.decoder
    assert isinstance(decoder, FileDecoder)
    for path, shift in zip(decoder.files, decoder.chapters.shifts(decoder.rate), strict=True):
        if shift is None:
            raise L1StabError(f"{path} has no keyframe with a time, so it cannot be played by itself. Use stabilize.")
        source = Source(replace(recording.clip, path=path, start=None, end=None))
        yield source, float(shift + source.decoder.zero - decoder.zero)


def chapter_frames(recording: Source, times: Array, threads: int) -> list[ChapterFrames]:
    """Find each chapter's frames among those of the recording, which have these `times`."""
    tolerance = SAME_FRAME_SHARE / float(recording.video.rate)
    halfway = (times[:-1] + times[1:]) / 2

    def matched(source: Source, own: list[float], offset: float) -> ChapterFrames:
        numbers = np.searchsorted(halfway, np.add(own, offset))
        return ChapterFrames(source, np.array(own), numbers, np.abs(times[numbers] - offset - own) < tolerance)

    chapters = []
    with collecting():  # A chapter by itself may look damaged at its ends, where the recording is not.
        for source, offset in opened_chapters(recording):
            listed = source.listed_times()
            chapter = matched(source, listed, offset) if listed else None
            # An index may list packets that cannot be decoded. In a trimmed recording, most frames have no match.
            is_sure = chapter and (chapter.is_matched.all() or recording.clip.start or recording.clip.end)
            if not chapter or not is_sure:
                chapter = matched(source, [source.seconds(frame) for frame in source.frames(threads)], offset)
            chapters.append(chapter)
    return chapters
