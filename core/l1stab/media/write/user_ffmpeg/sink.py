"""The sink that leaves the encoding to the user's own ffmpeg.

The frames go through a pipe in the NUT container, which keeps their timestamps.
"""

import errno
import logging
import os
import signal
import subprocess
import tempfile
from collections import deque
from types import SimpleNamespace

import av

from ....errors import L1StabError
from ....records.settings import Encoding
from ....system import atomic
from ... import files
from ..containers import abandon, muxer_for
from ..encoding.encoder import Encoder, set_up_encoder, warped_video
from ..metadata.tagging import Tagging
from ..sinks import SinkConfig
from .command import ffmpeg_command, video_clock

QUOTED_LINES = 6  # An error quotes this many first lines of ffmpeg's log, where the cause precedes its consequences.
PIPE_CHUNK_BYTES = 1 << 20  # The muxer hands over this much at a time, which keeps the calls few for any size of frame.

log = logging.getLogger(__name__)


def _stated_lack_of_room(lines: list[str]) -> int:
    """The errno if ffmpeg's log says that there was no room for the output, or else 0.

    The log is the only place where ffmpeg reports the cause, so it is searched for the system's own wording.
    """
    return next((code for code in atomic.NO_ROOM for line in lines if os.strerror(code) in line), 0)


class FfmpegSink:
    """Pipes uncompressed frames to an ffmpeg process, which writes the output."""

    def __init__(self, config: SinkConfig) -> None:
        self._config = config
        self._unfinished = config.folder / f"unfinished{config.output.suffix}"
        warped = warped_video(config.source, config.size, config.square_pixels, keep_turned=False)
        setup = set_up_encoder(config.source, warped, "nut", ("rawvideo",), Encoding())
        # PyAV writes to a queue. It cannot be given the pipe's descriptor, since on Windows it has another C runtime.
        # Nor can it be given the pipe's file object, since it would swallow a Ctrl-C that arrived during a write.
        self._chunks: deque[bytes] = deque()
        queue = SimpleNamespace(write=self._chunks.append)
        self._nut = av.open(queue, "w", format="nut", buffer_size=PIPE_CHUNK_BYTES, **files.RAW_TAGS)
        config.stack.callback(abandon, self._nut)
        self._stream = self._nut.add_stream("rawvideo", rate=warped.rate)
        self._stream.time_base = clock = video_clock(config, warped)
        self.encoder = Encoder(setup, self._stream.codec_context, clock, threads=1)
        muxer = muxer_for(config.output)
        self._tagging = Tagging(config.source, config.original, muxer, config.changes, config.encoding.ffmpeg or "")
        command, stream_notes = ffmpeg_command(config, self._tagging, setup.encoded, self._stream, self._unfinished)
        self.notes = list(self.encoder.notes)
        if warped.has_hdr10:
            self.notes.append("its HDR10 metadata does not pass to ffmpeg; give it in the encoder's options")
        self.notes += self._tagging.notes + stream_notes

        log.info("running %r", command)
        # The log is not kept beside the output, since a full disk there would leave no room to report it.
        self._log = config.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=self._log, stderr=self._log, bufsize=0)
        self._process = config.stack.enter_context(process)
        config.stack.callback(process.kill)

    def _send(self) -> None:
        assert self._process.stdin
        try:
            while self._chunks:
                chunk = memoryview(self._chunks.popleft())
                while chunk:
                    chunk = chunk[self._process.stdin.write(chunk) :]
        except OSError:  # The pipe is broken, which Windows reports as an invalid argument.
            self._process.wait()
            raise self._failure("stopped before the last frame") from None

    def _lines(self) -> list[str]:
        self._log.seek(0)
        return self._log.read().decode(errors="replace").splitlines()

    def _failure(self, otherwise: str) -> L1StabError:
        """The error to raise when ffmpeg has failed. `otherwise` is the cause to give if its log is empty."""
        lines = self._lines()
        if code := _stated_lack_of_room(lines) or self._signalled_lack_of_room():
            return atomic.write_error(self._config.output, OSError(code, os.strerror(code)))
        distinct = list(dict.fromkeys(lines))
        quoted = " / ".join(distinct[:QUOTED_LINES])
        return L1StabError(f"ffmpeg failed: {quoted or otherwise}. Check the options given to --ffmpeg.")

    def _signalled_lack_of_room(self) -> int:
        """EFBIG if a limit on file sizes has killed ffmpeg, which then cannot log the cause, or else 0."""
        is_killed = hasattr(signal, "SIGXFSZ") and self._process.returncode == -signal.SIGXFSZ
        return errno.EFBIG if is_killed else 0

    def write(self, frame: av.VideoFrame | None) -> None:
        for packet in self.encoder.encode(frame):
            packet.stream = self._stream
            self._nut.mux_one(packet)
        self._send()

    def finish(self) -> None:
        self.write(None)
        self._nut.close()
        self._send()
        assert self._process.stdin
        self._process.stdin.close()
        status = self._process.wait()
        lacks_room = _stated_lack_of_room(self._lines())  # Some versions report that and still exit with 0.
        if status or lacks_room or not self._unfinished.exists():
            raise self._failure(f"exit status {status}")
        self._tagging.write_boxes(self._unfinished)

    def publish(self) -> None:
        atomic.publish(self._unfinished, self._config.output, self._config.overwrite)
