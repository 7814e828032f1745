"""The proxy: a small copy of the clip that any browser plays, with one frame for each frame of the source.

It is a fragmented MP4, so the page can play the first fragments while the later ones are being made. Browsers
differ in what they say of a playing picture's time, so each frame carries its own number, as a bar code below it.
"""

import math
import tempfile
import threading
from contextlib import ExitStack, closing
from fractions import Fraction
from typing import IO, Any, cast

import av
import numpy as np
from av.container import OutputContainer

from ..media import pixels
from ..media.read.source import Source
from ..system import atomic
from ..types import Array
from . import pictures, sound
from .tasks import BackgroundWork

SIDE_PX = 960  # The long side. It fills the page's picture on a laptop, and is quick to encode.
CLOCK_HZ = 90000
LEAST_FRAME_TICKS = 90  # Frames are at least 1 ms apart, so that the page can tell them apart by their times.
FRAGMENT_SECONDS = 0.5  # A seek decodes up to this much.
CODE_BITS = 8  # The bar code holds so many of the number's lowest bits. The playback position gives the others.
CODE_ROWS = 16  # It takes the lower half of this many added rows. The upper half keeps it from marking the picture.
_BOX_HEADER_BYTES = 8
_MUXER_OPTIONS = {"movflags": "frag_keyframe+empty_moov+default_base_moof+skip_trailer", "flush_packets": "1"}
# Without B-frames and look-ahead, each frame's packet comes at once and in order.
_ENCODER_OPTIONS = {"preset": "superfast", "tune": "zerolatency", "crf": "20", "sc_threshold": "0"}


class _Segments:
    """Takes the muxer's bytes, and stores them as segments: the file's header, and then each fragment."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()
        self._ends = [0]
        self._pending = bytearray()
        self._parsed = 0  # The length of the whole boxes with which `_pending` begins.

    def __len__(self) -> int:
        return len(self._ends) - 1

    def write(self, data: bytes) -> int:
        self._pending += data
        while len(header := self._pending[self._parsed : self._parsed + _BOX_HEADER_BYTES]) == _BOX_HEADER_BYTES:
            end = self._parsed + int.from_bytes(header[:4])
            if end > len(self._pending):
                break
            self._parsed = end
            if header[4:] in (b"moov", b"mdat"):
                self._store()
        return len(data)

    def _store(self) -> None:
        with self._lock, atomic.blaming(f"the preview's copy of the clip in {tempfile.gettempdir()}"):
            self._file.seek(self._ends[-1])
            self._file.write(self._pending[: self._parsed])
            self._ends.append(self._file.tell())
        del self._pending[: self._parsed]
        self._parsed = 0

    def segment(self, number: int) -> bytes:
        with self._lock:
            self._file.seek(self._ends[number])
            return self._file.read(self._ends[number + 1] - self._ends[number])


class Proxy:
    """The proxy of one source, which `task` writes into a temporary `file`."""

    def __init__(self, source: Source, file: IO[bytes], threads: int) -> None:
        self._source, self._threads = source, threads
        self._size = pictures.fitted(source.video.upright_size, SIDE_PX)
        self._fragment_frames = math.ceil(source.video.rate * FRAGMENT_SECONDS)
        self._sound_track = sound.sound_track(source)
        self._ticks: list[int] = []
        self._end_ticks = 0
        self.source_times: list[float] = []  # The times in the source of the frames that have been read.
        self.segments = _Segments(file)
        self.task = BackgroundWork(self._write)

    def times(self, start: int) -> list[float]:
        """The frames' times in the proxy, in seconds, from frame `start` to the last that has been read."""
        return [ticks / CLOCK_HZ for ticks in self._ticks[start:]]

    def describe(self) -> dict[str, Any]:
        status = self.task.describe()  # This is read first, so that a finished proxy never has too few frames.
        return status | {
            "size": self._size,
            "codeBits": CODE_BITS,
            "type": f'video/mp4; codecs="avc1.640020{"" if self._sound_track is None else ", mp4a.40.2"}"',
            "hasSound": self._sound_track is not None,
            "fragmentFrames": self._fragment_frames,
            "frames": min(max(len(self.segments) - 1, 0) * self._fragment_frames, len(self._ticks)),
            "end": self._end_ticks / CLOCK_HZ,
        }

    def _write(self, task: BackgroundWork) -> None:
        source = self._source
        with ExitStack() as stack:
            container = stack.enter_context(av.open(cast(Any, self.segments), "w", "mp4", options=_MUXER_OPTIONS))
            video = self._add_video(container)
            audio = None if self._sound_track is None else _SoundWriter(container, source, self._sound_track, stack)
            for frame in stack.enter_context(closing(source.frames(self._threads))):
                task.progress("Making the proxy", len(self._ticks), source.expected_frames)
                small = self._reduced(frame)
                for packet in video.encode(small):
                    packet.duration = self._end_ticks - self._ticks[-1]
                    container.mux(packet)
                if audio:
                    audio.write_until(self._end_ticks / CLOCK_HZ)
            container.mux(video.encode())
            if audio:
                audio.finish()

    def _add_video(self, container: OutputContainer) -> av.VideoStream:
        options = _ENCODER_OPTIONS | {"g": str(self._fragment_frames)}
        stream = container.add_stream("libx264", self._source.video.rate, options, time_base=Fraction(1, CLOCK_HZ))
        context = stream.codec_context
        context.width, context.height = self._size[0], self._size[1] + CODE_ROWS
        context.time_base, context.thread_count = Fraction(1, CLOCK_HZ), 1
        context.colorspace = context.color_primaries = pixels.BT709
        context.color_trc = pixels.SRGB  # With this tag, a browser leaves the samples as they are.
        context.color_range = pixels.LIMITED_RANGE
        return stream

    def _reduced(self, frame: av.VideoFrame) -> av.VideoFrame:
        """The proxy's next frame. Its time is added to the list."""
        video = self._source.video
        ticks = round((self._source.seconds(frame) - self._source.start_seconds) * CLOCK_HZ)
        ticks = max(ticks, self._ticks[-1] + LEAST_FRAME_TICKS) if self._ticks else 0
        self._ticks.append(ticks)
        self.source_times.append(self._source.seconds(frame))
        self._end_ticks = ticks + round(CLOCK_HZ / video.rate)
        rgb = av.VideoFrame.from_ndarray(
            _numbered(pictures.displayed(frame, video, self._size), len(self._ticks) - 1), "rgb24"
        )
        small = pixels.convert(rgb, "yuv420p", pixels.BT709, pixels.LIMITED_RANGE)
        small.pts, small.time_base = ticks, Fraction(1, CLOCK_HZ)
        return small


def _numbered(picture: Array, number: int) -> Array:
    """The picture above a row of cells. The first half are white for the number's ones, and the rest for its zeros."""
    ones = number >> np.arange(CODE_BITS) & 1
    cells, width = np.concatenate([ones, 1 - ones]), picture.shape[1]
    numbered = np.pad(picture, ((0, CODE_ROWS), (0, 0), (0, 0)), mode="edge")
    numbered[-CODE_ROWS // 2 :] = 255 * cells[np.arange(width) * len(cells) // width, None]
    return numbered


class _SoundWriter:
    """Encodes the sound in step with the pictures, so that each fragment holds its own."""

    def __init__(self, container: OutputContainer, source: Source, track: int, stack: ExitStack) -> None:
        self._container = container
        self._stream = container.add_stream("aac", sound.RATE_HZ, {"aac_coder": "fast"}, layout="stereo")
        # The encoder puts one block before the first. If that had a negative time, the muxer would delay the pictures.
        self._blocks = stack.enter_context(closing(sound.sound_blocks(source, track, sound.BLOCK_SAMPLES)))
        self._written_samples = 0

    def write_until(self, seconds: float) -> None:
        while self._written_samples < seconds * sound.RATE_HZ:
            block = next(self._blocks)
            self._written_samples += block.samples
            self._container.mux(self._stream.encode(block))

    def finish(self) -> None:
        self._container.mux(self._stream.encode())
