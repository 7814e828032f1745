"""The files into which a camera has cut one recording, opened as one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import cast

import av
from av.container import InputContainer

from ...errors import L1StabError
from ..files import open_demuxer, open_input, states
from ..video import fraction
from .headers import main_stream
from .joined_bytes import JoinedBytes
from .joined_container import JoinedContainer
from .likeness import check_alike, is_byte_stream
from .splices import Splice, splices
from .timeline import Timeline

REMEMBERED_RECORDINGS = 8  # A job opens its source several times, and a worker does one job at a time.


class Chapters:
    """One file, or several that are alike. The constructor raises if they are not.

    For one file, and wherever else they do not apply, `duration`, `first_duration` and `end` are 0.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = tuple(paths)
        self._splices: list[Splice] = []  # These are for files with headers.
        self._sizes: list[int] = []  # These are for byte streams.
        self.duration = 0.0  # The seconds of all the files.
        self.first_duration = 0.0  # The seconds of the first of several files with headers.
        self.end = 0.0  # The time at which the video of files with headers ends.
        if len(paths) == 1:
            return
        self._splices = _checked_splices(self._paths, states(paths))
        with open_input(paths[0]) as first:
            self._format, zero = first.format.name, (first.start_time or 0) / av.time_base
        if self._splices:
            self.end, self.first_duration = float(self._splices[-1].end), float(self._splices[0].end) - zero
            self.duration = self.end - zero
            return
        for path in paths:  # The clock may start again in each file, so the joined stream does not show its length.
            with open_input(path) as container:
                self._sizes.append(container.size or 0)
                self.duration += (container.duration or 0) / av.time_base

    @property
    def truncated(self) -> list[Path]:
        """The files whose video ends before their header says."""
        return [path for path, splice in zip(self._paths, self._splices, strict=False) if splice.is_truncated]

    def open(self) -> InputContainer:
        if self._splices:
            return cast(InputContainer, JoinedContainer(self._paths, self._splices))
        if not self._sizes:
            return open_input(self._paths[0])
        try:
            return open_demuxer(JoinedBytes(self._paths, self._sizes), self._format)
        except av.FFmpegError:
            raise L1StabError(f"{self._paths[0]} is too damaged to be joined. Check that it plays.") from None

    def shifts(self, rate: Fraction) -> list[Fraction | None]:
        """The seconds to add to the times in each file alone, to get the recording's. This reads byte streams through.

        It is None for a piece of a stream that has no keyframe with a time.
        """
        if self._splices:
            return [splice.shift for splice in self._splices]
        shifts: list[Fraction | None] = [Fraction(0)]
        with self.open() as container:
            joined = _keyframes(container, self._paths[0], rate)
            for path, offset in zip(self._paths[1:], accumulate(self._sizes), strict=False):
                with open_input(path) as alone:
                    own = next(_keyframes(alone, path, rate), None)
                same = own and next((key for key in joined if key[0] >= offset and key[1] == own[1]), None)
                shifts.append(same[2] - own[2] if same and own else None)
        return shifts


def _keyframes(container: InputContainer, name: Path, rate: Fraction) -> Iterator[tuple[int, int, Fraction]]:
    """The place in the file, the size in bytes and the time of each keyframe."""
    stream, position = main_stream(container, name), 0
    with suppress(av.FFmpegError, IndexError):
        for packet in Timeline(container, stream, 1 / rate).packets([stream]):
            position = position if packet.pos is None else packet.pos
            if packet.is_keyframe and packet.pts is not None:
                yield position, packet.size, packet.pts * fraction(packet.time_base)


@lru_cache(REMEMBERED_RECORDINGS)
def _checked_splices(paths: tuple[Path, ...], state: object) -> list[Splice]:
    """The splices of files in this state. Byte streams have none, since `Timeline` joins their clocks."""
    check_alike(paths)
    with open_input(paths[0]) as first:
        return [] if is_byte_stream(first) else splices(paths)
