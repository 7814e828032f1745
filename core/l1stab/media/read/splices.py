"""Where each chapter's packets lie on the recording's clock, which is that of the first chapter.

The video runs on without a gap. Every other track keeps its place beside the chapter's own video, except that sound is
moved a little to meet the sound before it. So no error adds up from one join to the next.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from ...errors import L1StabError
from ..files import open_input
from ..video import fraction
from . import rates
from .headers import declared_end, falls_short, main_stream
from .timeline import LOOK_AHEAD_PACKETS, MAX_SOUND_DELAY_SECONDS

TAIL_SECONDS = 1  # A chapter's last packets are looked for from this long before the end that its header states.
ROUNDING_TICKS = 2  # A packet's end is the sum of two rounded numbers, so it is off by less than this.


@dataclass(frozen=True)
class Splice:
    """One chapter's place in the recording. All times are in seconds."""

    shift: Fraction  # This is added to the times that the file states.
    first_key: Fraction  # The time of its first keyframe that is shown, on the recording's clock.
    end: Fraction  # The time at which its video ends, on the recording's clock.
    is_truncated: bool
    # In a file that was cut from an open GOP, the frames that are shown before the first keyframe are hidden, as they
    # need the file before. These are their stated timestamps.
    leading: frozenset[int] = frozenset()
    # For each sound track, its own shift, and the stated time of the first packet that is kept.
    sounds: dict[int, tuple[Fraction, Fraction]] = field(default_factory=dict)


class _Span(NamedTuple):
    """The time that one packet takes, on its file's clock."""

    start: Fraction
    end: Fraction
    is_hidden: bool
    is_key: bool


_Spans = dict[int, list[_Span]]  # These are in the order of decoding, for each stream's index.


def splices(paths: Sequence[Path]) -> list[Splice]:
    """The place of each of these files. Only their first and last packets are read."""
    found: list[Splice] = []
    sound_ends: dict[int, Fraction] = {}
    for path in paths:
        with open_input(path) as container:
            video = main_stream(container, path)
            index, tick, rate = video.index, fraction(video.time_base), rates.guessed_rate(video)
            declared = declared_end(container, video)
            sound_ticks = {stream.index: fraction(stream.time_base) for stream in container.streams.audio}
            head = _spans(islice(_packets(container), LOOK_AHEAD_PACKETS), container, rate)
        tail = _tail(path, index, declared, rate)
        leading = _leading(head[index]) if found else []
        shown = [span for span in head[index] + tail[index] if not span.is_hidden] + leading
        if not shown:
            raise L1StabError(f"The frames of {path} state no times, so it cannot be joined. Convert it to MP4 first.")
        start, end = min(span.start for span in shown), max(span.end for span in shown)
        # Matroska rounds times to milliseconds, which would add up to a drift over many chapters.
        whole_frames = round((end - start) * rate) / rate
        length = whole_frames if abs(whole_frames - (end - start)) < ROUNDING_TICKS * tick else end - start
        begins = found[-1].end if found else start
        shift = round((begins - start) / tick) * tick
        sounds = {}
        for track, sound_tick in sound_ticks.items():
            if head[track] and track in sound_ends:
                video_start = start + ROUNDING_TICKS * sound_tick
                sounds[track] = _joined_sound(head[track], video_start, shift, sound_ends[track])
            if tail[track]:
                sound_ends[track] = _sound_end(tail[track]) + sounds.get(track, [shift])[0]
        first_key = next((span.start for span in shown if span.is_key), start) + shift
        stamps = frozenset(int(span.start / tick) for span in leading)
        found.append(Splice(shift, first_key, begins + length, falls_short(float(end), declared, rate), stamps, sounds))
    return found


def _leading(spans: list[_Span]) -> list[_Span]:
    """The hidden frames that follow a first keyframe which is not hidden itself, and are shown before it."""
    if not spans or spans[0].is_hidden:
        return []
    return [span for span in spans if span.is_hidden and span.start < spans[0].start]


def _joined_sound(
    spans: list[_Span], video_start: Fraction, shift: Fraction, earlier_end: Fraction
) -> tuple[Fraction, Fraction]:
    """A sound track's shift, and the time of its first packet that is kept. The sound before it ends at `earlier_end`.

    A packet from before the picture only primes the decoder if the earlier sound covers its time. If that does not, it
    is the next piece of a track that was cut in two.
    """
    seam = earlier_end - shift
    for span in spans:
        only_primes = span.end <= video_start and (span.start + span.end) / 2 < seam
        if not only_primes and seam - span.start <= MAX_SOUND_DELAY_SECONDS:
            return shift + (seam - span.start if span.start - seam <= MAX_SOUND_DELAY_SECONDS else 0), span.start
    return shift, seam


def _sound_end(spans: list[_Span]) -> Fraction:
    """The time at which a decoder's sound ends. A file may trim its last packet, which within a track plays in full."""
    last = spans[-1]
    lengths = {span.end - span.start for span in spans[-4:-1]}
    return max(last.end, last.start + min(lengths, default=0))


def _tail(path: Path, video: int, declared: float, rate: Fraction) -> _Spans:
    """The last packets of a file. It is read through if a seek finds no picture, as in one that is truncated."""
    with open_input(path) as container, suppress(av.FFmpegError):
        stream = container.streams[video]
        end = declared or (container.duration or 0) / av.time_base
        if end > TAIL_SECONDS:
            container.seek(int((end - TAIL_SECONDS) / fraction(stream.time_base)), stream=stream)
        spans = _spans(_packets(container), container, rate)
        if any(not span.is_hidden for span in spans[video]):
            return spans
    with open_input(path) as container:
        return _spans(_packets(container), container, rate)


def _packets(container: InputContainer) -> Iterator[av.Packet]:
    with suppress(av.FFmpegError, IndexError):  # Damage is reported when the frames are decoded.
        yield from (packet for packet in container.demux() if packet.size)


def _spans(packets: Iterable[av.Packet], container: InputContainer, rate: Fraction) -> _Spans:
    spans: _Spans = defaultdict(list)
    for packet in packets:
        # AVI stores no presentation times.
        stamp = packet.dts if container.format.name == "avi" or packet.pts is None else packet.pts
        if stamp is not None:
            tick = fraction(packet.time_base)
            length = (packet.duration or 0) * tick or (1 / rate if isinstance(packet.stream, av.VideoStream) else 0)
            span = _Span(stamp * tick, stamp * tick + length, packet.is_discard, packet.is_keyframe)
            spans[packet.stream_index].append(span)
    return spans
