"""The sink that hands the encode to the user's own ffmpeg.

Pictures go through a pipe as NUT, which keeps their timestamps.
"""

import errno
import logging
import os
import signal
import subprocess
import tempfile
from collections import deque
from contextlib import suppress

import av

from ....errors import L1StabError
from ....records.settings import Encoding
from ....system import atomic
from ... import files
from ..encoding.encoder import Encoder, warped_video
from ..sinks import SinkConfig
from .command import ffmpeg_command, video_clock

QUOTED_LINES = 6  # of ffmpeg's log in an error; the cause comes first, and its consequences after
PIECE_BYTES = 1 << 20  # handed over by the muxer at a time; few enough calls for any size of frame

log = logging.getLogger(__name__)


class _Outbox:
    """The file that PyAV writes to. It could not take the pipe's descriptor on Windows, where it has another C runtime.

    Nor is it given the pipe's file object, since it would swallow a Ctrl-C that arrived during a write.
    """

    def __init__(self) -> None:
        self.pieces: deque[bytes] = deque()
        self.write = self.pieces.append


def _stated_lack_of_room(lines: list[str]) -> int:
    """The number of the system's error, if ffmpeg's log says that the output had no room. Otherwise 0."""
    return next((code for code in atomic.NO_ROOM for line in lines if os.strerror(code) in line), 0)


class FfmpegSink:
    def __init__(self, config: SinkConfig) -> None:
        self._config = config
        self._unfinished = config.folder / f"unfinished{config.output.suffix}"
        warped = warped_video(config.source, config.size, keep_turned=False)
        self.encoder = Encoder(config.source, warped, ("rawvideo",), Encoding())
        self._outbox = _Outbox()
        self._nut = av.open(self._outbox, "w", format="nut", buffer_size=PIECE_BYTES, **files.RAW_TAGS)
        config.stack.callback(self._close_muxer)
        self._stream = self._nut.add_stream("rawvideo", rate=warped.rate)
        self._stream.time_base = clock = video_clock(config, warped)
        self.encoder.open(self._stream.codec_context, clock, 1)
        command = ffmpeg_command(config, self.encoder.encoded, self._stream, self._unfinished)
        if warped.has_hdr10:
            self.encoder.notes.append("its HDR10 metadata does not pass to ffmpeg; give it in the encoder's options")
        self.notes = self.encoder.notes + config.extras.notes

        log.info("running %r", command)
        # ffmpeg's log is not beside the output, where a full disk would leave no room to say so.
        self._log = config.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=self._log, stderr=self._log, bufsize=0)
        self._process = config.stack.enter_context(process)
        config.stack.callback(process.kill)

    def _send(self) -> None:
        assert self._process.stdin
        try:
            while self._outbox.pieces:
                piece = memoryview(self._outbox.pieces.popleft())
                while piece:
                    piece = piece[self._process.stdin.write(piece) :]
        except OSError:  # a broken pipe, which Windows calls an invalid argument
            self._process.wait()
            raise self._failure("stopped before the last frame") from None

    def _lines(self) -> list[str]:
        self._log.seek(0)
        return self._log.read().decode(errors="replace").splitlines()

    def _failure(self, otherwise: str) -> L1StabError:
        lines = self._lines()
        if code := _stated_lack_of_room(lines) or self._signalled_lack_of_room():
            return atomic.write_error(self._config.output, OSError(code, os.strerror(code)))
        distinct = list(dict.fromkeys(lines))
        quoted = " / ".join(distinct[:QUOTED_LINES])
        return L1StabError(f"ffmpeg failed: {quoted or otherwise}. Check the options given to --ffmpeg.")

    def _signalled_lack_of_room(self) -> int:
        """A limit on a file's size kills ffmpeg before it can say so."""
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
        self._config.extras.carry_boxes(self._unfinished)

    def publish(self) -> None:
        atomic.publish(self._unfinished, self._config.output)

    def _close_muxer(self) -> None:
        with suppress(av.FFmpegError):
            self._nut.close()
