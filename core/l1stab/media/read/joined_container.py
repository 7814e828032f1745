"""Several files that each have a header, read as one container whose packets run through them all."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import av
from av.stream import Disposition, Stream

from ..files import open_input
from ..video import fraction
from .splices import Splice

if TYPE_CHECKING:
    from av.container.core import Chapter


class JoinedContainer:
    """Stands in for an `InputContainer`. Its streams, its tags and all else are those of the first file.

    Every packet belongs to one of those streams, so that one decoder sees them all.
    """

    def __init__(self, paths: Sequence[Path], splices: Sequence[Splice]) -> None:
        self._paths, self._splices = paths, splices
        self._first = self._current = open_input(paths[0])
        self._number = 0  # This file is being read.

    def __getattr__(self, name: str) -> Any:
        return getattr(self._first, name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._turn_to(0)
        self._first.close()

    def chapters(self) -> list["Chapter"]:
        """The chapter marks within all the files."""
        marks: list[Chapter] = []
        for path, splice in zip(self._paths, self._splices, strict=True):
            with open_input(path) as container:
                for mark in container.chapters():
                    ticks = round(splice.shift / fraction(mark["time_base"]))
                    mark["id"], mark["start"], mark["end"] = len(marks) + 1, mark["start"] + ticks, mark["end"] + ticks
                    marks.append(mark)
        return marks

    def seek(self, offset: int, *, stream: Stream) -> None:
        """Go to a keyframe at or before a timestamp of the video."""
        time = offset * fraction(stream.time_base)
        self._turn_to(max((n for n, splice in enumerate(self._splices) if splice.first_key <= time), default=0))
        own = self._current.streams[stream.index]
        self._current.seek(round((time - self._splices[self._number].shift) / fraction(own.time_base)), stream=own)

    def demux(self, streams: Stream | Sequence[Stream]) -> Iterator[av.Packet]:
        """The packets from here on. If damage ends a file early, it is raised after the later files have been read."""
        indices = [stream.index for stream in ([streams] if isinstance(streams, Stream) else streams)]
        damage = None
        while True:
            for own, first in zip(self._current.streams, self._first.streams, strict=False):
                own.discard = first.discard
            try:
                for packet in self._current.demux([self._current.streams[index] for index in indices]):
                    if packet.size and (placed := self._placed(packet)) is not None:
                        yield placed
            except (av.FFmpegError, IndexError) as error:
                damage = error
            if self._number == len(self._paths) - 1:
                break
            self._turn_to(self._number + 1)
        if damage:
            raise damage

    def _turn_to(self, number: int) -> None:
        following = open_input(self._paths[number]) if number else self._first
        if self._number:
            self._current.close()
        self._number, self._current = number, following

    def _placed(self, packet: av.Packet) -> av.Packet | None:
        """A packet of the file that is being read as one of the recording, or None if it has no place there."""
        if not self._number and (packet.pts or 0) <= 0:  # The recording's own lead-in stays hidden.
            return packet
        splice, stream = self._splices[self._number], self._first.streams[packet.stream_index]
        own_tick, tick = fraction(packet.time_base), fraction(stream.time_base)
        shift, kept_from = splice.sounds.get(stream.index, (splice.shift, None))
        is_covered = kept_from is not None and packet.pts is not None and packet.pts * own_tick < kept_from
        if is_covered or (self._number and stream.disposition & Disposition.attached_pic):
            return None
        # The ends of a file's sound carry orders to skip samples, which would leave gaps within the recording's.
        is_after_joins = splice is self._splices[-1] and (packet.pts or 0) * own_tick + shift > splice.first_key
        is_within = stream.type == "audio" and not is_after_joins
        is_trimmed = is_within and (packet.is_discard or packet.has_sidedata("skip_samples"))
        if is_trimmed or (packet.is_discard and stream.type == "video" and packet.pts in splice.leading):
            packet = _revealed(packet)

        def moved(stamp: int | None, by: Fraction = shift) -> int | None:
            return None if stamp is None else round(stamp * own_tick / tick) + round(by / tick)

        packet.pts, packet.dts = moved(packet.pts), moved(packet.dts)
        packet.duration = moved(packet.duration, Fraction(0)) or 0
        packet.stream, packet.time_base = stream, tick
        return packet


def _revealed(packet: av.Packet) -> av.Packet:
    """A copy of which a decoder hides nothing. PyAV cannot clear that flag on the packet itself."""
    copy = av.Packet(packet.size)
    copy.update(bytes(packet))
    copy.pts, copy.dts, copy.duration = packet.pts, packet.dts, packet.duration or 0
    copy.is_keyframe, copy.is_corrupt = packet.is_keyframe, packet.is_corrupt
    return copy
