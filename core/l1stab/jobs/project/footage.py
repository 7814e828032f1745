"""Recognizing the footage that marks were made on, at any size and however it was trimmed.

A project keeps the *look* of a few frames, which is their brightness on a very coarse grid. Scaling and encoding hardly
change a look, while a hand's shake changes it from each frame to the next.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from ...analysis import Picture
from ...analysis.subjects import Reader
from ...errors import L1StabError, warn
from ...media.read.source import Source
from ...notices import Notice
from ...records.settings import Clip
from ...system.threads import thread_count
from ...types import Array, Progress
from ..reading import picture_of

LOOK_GRID = (24, 16)  # A look has so many columns and rows. With fewer, a tripod's frames cannot be told apart.
LOOK_CONTRAST_LEVELS = 40.0  # A look is stored in bytes with this standard deviation, so that exposure does not matter.
LEAST_CONTRAST_SHARE = 0.01  # A frame with less than this share of white as its contrast is blank, and has no look.
SPREAD_LOOKS = 16  # So many are spread over the clip, so that most trimmed copies hold one.
MOST_MARKED_LOOKS = 16  # The frames of up to so many marks are added, since those are the likeliest to be kept.
QUICK_LOOKS = 3  # This many are compared in their places, before all of the footage is searched.
# Distances between looks are RMS differences, as shares of the contrast. Unrelated pictures are over 0.5 apart.
IDENTICAL_DISTANCE = 0.004  # Only the same pixels are this near.
SAME_FRAME_DISTANCE = 0.12  # A scaled and encoded copy of a frame is nearer than this.
# Another take from the same tripod is as near as the footage's own frames are to each other. So a match is certain only
# below this share of that distance.
CERTAIN_SHARE = 0.5
SEEK_SECONDS = 4.0  # To skip less than this, decoding on is quicker than a seek, which goes back to a keyframe.
SAME_LENGTH_FRAMES = 0.75  # Two copies whose lengths differ by less than this are taken to be untrimmed.


@dataclass(frozen=True)
class Pictures:
    """All the pictures of a file, or of a host's clip. Times are on the clock of their `Motion`."""

    size: tuple[int, int]
    rate: float
    first: float  # The time of the first frame.
    seconds: float  # The length, which may be an estimate.
    read_from: Callable[[float], Generator[Picture]]  # It yields the pictures from the one at this time on.
    seek_seconds: float = 0.0  # A shorter skip is made by reading on. A host's reader decides that for itself.

    @classmethod
    def of_file(cls, clip: Clip) -> Self:
        """Those of the clip's whole file, whatever its start and end."""
        whole = Source(replace(clip, start=None, end=None))
        rate = float(whole.video.rate)

        def read_from(time: float) -> Generator[Picture]:
            with closing(whole.part(max(time - 0.5 / rate, 0), None).frames(thread_count())) as frames:
                yield from (picture_of(whole, frame) for frame in frames)

        first = whole.start_seconds
        return cls(whole.video.upright_size, rate, first, whole.expected_frames / rate, read_from, SEEK_SECONDS)

    @classmethod
    def of_reader(cls, read: Reader, times: Array) -> Self:
        """Those of a host's clip, whose frames have these times."""
        interval = float(np.ptp(times) / (len(times) - 1)) if len(times) > 1 else 1.0

        def read_from(time: float) -> Generator[Picture]:
            start = int(np.abs(times - time).argmin())
            yield from (replace(one, time=at) for one, at in zip(read(start, len(times)), times[start:], strict=True))

        height, width = next(iter(read(0, 1))).luma.shape
        return cls((width, height), 1 / interval, float(times[0]), interval * len(times), read_from)

    def at(self, times: Iterable[float]) -> Generator[Picture | None]:
        """The picture at each of some rising times. The length is only an estimate, so a late one may be None."""
        with ExitStack() as stack:
            picture: Picture | None = None
            for time in times:
                try:
                    if picture is None or time - picture.time > self.seek_seconds:
                        stack.close()
                        pictures = stack.enter_context(closing(self.read_from(time)))
                        picture = next(pictures, None)
                    while picture and picture.time < time - 0.5 / self.rate:
                        picture = next(pictures, None)
                except L1StabError:
                    picture = None
                yield picture


class MarkedClip:
    """A clip that marks are made on or placed on."""

    def __init__(self, source: Source) -> None:
        self.source, self.pictures = source, Pictures.of_file(source.clip)
        length = max(source.expected_frames - 1, 0) / self.pictures.rate
        self.span = source.start_seconds, source.start_seconds + length  # The times of its first and its last frame.
        self.known_times: Sequence[float] = ()  # A caller that has decoded the first frames puts their times here.

    def time_of(self, frame: int) -> float:
        if frame >= len(self.known_times):
            self.known_times = self.source.frame_times(thread_count())
        return self.known_times[min(frame, len(self.known_times) - 1)]


@dataclass(frozen=True)
class Footage:
    """What a project knows of its footage. Its times count from the first frame, which is at `first` in the file."""

    size: tuple[int, int]
    rate: float
    seconds: float
    first: float
    start: float  # The time of the frame that is number 0 in any file of boxes or strengths.
    looks: tuple[tuple[float, bytes], ...]  # Each is a time, and the look of the frame there.

    @classmethod
    def of(cls, pictures: Pictures, start: float, end: float, marked: Iterable[float] | None) -> Self:
        """The footage of a clip from `start` to `end`, with marks at these times. All are on the pictures' clock.

        With None for the marks, it has no looks.
        """
        wanted = []
        if marked is not None:
            wanted = [*np.linspace(start, end, SPREAD_LOOKS), *list(dict.fromkeys(marked))[:MOST_MARKED_LOOKS]]
        found = {one.time - pictures.first: _look(one) for one in filter(None, pictures.at(sorted(wanted)))}
        looks = tuple(sorted((round(time, 6), look.tobytes()) for time, look in found.items() if look.any()))
        return cls(pictures.size, pictures.rate, pictures.seconds, pictures.first, start - pictures.first, looks)

    def shift_in(self, pictures: Pictures, progress: Progress) -> float | None:
        """What to add to these times to get those of the same frames in `pictures`, or None for other footage."""
        if not self.looks:  # Its length is then all that can be compared.
            return pictures.first if abs(pictures.seconds - self.seconds) * self.rate < SAME_LENGTH_FRAMES else None
        times = np.array([time for time, _ in self.looks])
        looks = np.array([np.frombuffer(look, np.uint8) for _, look in self.looks], np.float32)
        apart = np.concatenate([_distances(looks[:index], look) for index, look in enumerate(looks)])
        certain = CERTAIN_SHARE * np.median(apart) if len(apart) else np.inf
        certain = np.clip(certain, IDENTICAL_DISTANCE, SAME_FRAME_DISTANCE)
        # Neighbouring frames are nearly alike, so only identical looks prove that a shorter copy begins alike.
        is_as_long = abs(pictures.seconds - self.seconds) * self.rate < SAME_LENGTH_FRAMES
        limit = certain if is_as_long else IDENTICAL_DISTANCE
        tried = np.unique(np.linspace(0, len(times) - 1, QUICK_LOOKS).round().astype(int))
        with closing(pictures.at(pictures.first + times[tried])) as there:
            if all(one and _distances(looks[[at]], _look(one)) < limit for at, one in zip(tried, there, strict=True)):
                return pictures.first
        distance, shift = _searched(times, looks, pictures, progress)
        if certain <= distance < SAME_FRAME_DISTANCE:
            warn(Notice("footage_unknown"))
        return shift if distance < SAME_FRAME_DISTANCE else None


def _searched(times: Array, looks: Array, pictures: Pictures, progress: Progress) -> tuple[float, float]:
    """The least mean distance of the looks that fall within the pictures, and the shift that gives it."""
    seen, distances = [], []
    with closing(pictures.read_from(pictures.first)) as all_pictures:
        for picture in all_pictures:
            seen.append(picture.time)
            distances.append(_distances(looks, _look(picture)))
            progress("Matching", len(seen), round(pictures.seconds * pictures.rate))
    frame_times, table, margin = np.array(seen), np.array(distances), 0.5 / pictures.rate
    candidates = []
    for shift in frame_times[table.argmin(axis=0)] - times:  # Each look proposes the place where it matches best.
        is_within = (times + shift > seen[0] - margin) & (times + shift < seen[-1] + margin)
        frames = np.searchsorted((frame_times[1:] + frame_times[:-1]) / 2, times + shift)
        candidates.append((float(table[frames, np.arange(len(times))][is_within].mean()), float(shift)))
    return min(candidates)


def _look(picture: Picture) -> Array:
    """A frame's look, which is all 0 if the frame is blank."""
    cells = cv2.resize(np.nan_to_num(picture.luma.astype(np.float32)), LOOK_GRID, interpolation=cv2.INTER_AREA).ravel()
    if cells.std() < LEAST_CONTRAST_SHARE * picture.white:
        return np.zeros(len(cells), np.uint8)
    return (128.5 + LOOK_CONTRAST_LEVELS * (cells - cells.mean()) / cells.std()).clip(0, 255).astype(np.uint8)


def _distances(looks: Array, look: Array) -> Array:
    return np.sqrt(np.square(looks - look).mean(axis=1)) / LOOK_CONTRAST_LEVELS
