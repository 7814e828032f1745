"""A clip's sound for the proxy: stereo, at one rate, and without gaps, since a browser stops playing at a gap."""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from typing import cast

import av
import numpy as np
from av.stream import Disposition

from ..media.read.decoders import FileDecoder
from ..media.read.source import Source
from ..media.video import fraction
from ..types import Array

RATE_HZ = 48000
BLOCK_SAMPLES = 1024  # An AAC frame has this many samples. Silence is made in blocks of the same length.
SLACK_SAMPLES = RATE_HZ // 50  # Sound that is within 20 ms of its time is not moved, since timestamps are rounded.
PRE_ROLL_SECONDS = 1  # Decoding begins this long before the clip, so that the decoder has settled.


def sound_track(source: Source) -> int | None:
    """The index of the stream that a player would choose, or None if there is no sound to decode."""
    if not isinstance(source.decoder, FileDecoder):
        return None
    with source.open() as container:
        tracks = [stream for stream in container.streams.audio if stream.codec_context is not None]
        return max(tracks, key=lambda track: bool(track.disposition & Disposition.default)).index if tracks else None


def sound_blocks(source: Source, track: int, start_samples: int) -> Generator[av.AudioFrame]:
    """Consecutive frames of sound, from so many samples after the clip's first picture. Silence follows without end."""
    position = start_samples

    def next_frame(samples: Array) -> av.AudioFrame:
        nonlocal position
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(np.nan_to_num(samples)), "fltp", "stereo")
        frame.sample_rate, frame.time_base, frame.pts = RATE_HZ, Fraction(1, RATE_HZ), position
        position += frame.samples
        return frame

    silence = np.zeros((2, BLOCK_SAMPLES), np.float32)
    with closing(_resampled(source, track)) as blocks:
        for due, samples in blocks:
            if due is not None and (position == start_samples or abs(due - position) > SLACK_SAMPLES):
                while position < due:
                    yield next_frame(silence[:, : due - position])
                samples = samples[:, position - due :]
            if samples.size:
                yield next_frame(samples)
    while True:
        yield next_frame(silence)


def _resampled(source: Source, track: int) -> Generator[tuple[int | None, Array]]:
    """Blocks of (2, k) samples, each after its position in samples from the clip's first picture, if that is known."""
    resamplers: dict[tuple[str, str, int], av.AudioResampler] = {}  # A broadcast may change its format on the way.
    for frame in _decoded(source, track):
        due = None if frame.time is None else round((frame.time - source.first_time) * RATE_HZ)
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if kind not in resamplers:
            resamplers[kind] = av.AudioResampler("fltp", "stereo", RATE_HZ)
        frame.pts = None
        for block in resamplers[kind].resample(frame):
            yield due, block.to_ndarray()
            due = None


def _decoded(source: Source, track: int) -> Iterator[av.AudioFrame]:
    """The track's frames from shortly before the clip. Damaged packets are left out."""
    assert isinstance(source.decoder, FileDecoder)
    with source.open() as container, suppress(av.FFmpegError, IndexError):
        for packet in source.decoder.timeline(container).packets([container.streams[track]]):
            if packet.pts is None or packet.pts * fraction(packet.time_base) > source.first_time - PRE_ROLL_SECONDS:
                with suppress(av.FFmpegError):
                    yield from cast(list[av.AudioFrame], packet.decode())
