"""The sink that hands the encode to the user's own ffmpeg.

Pictures go through a pipe as NUT, which keeps their timestamps.
"""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import av

from ...errors import L1StabError
from ...records.settings import Encoding
from ...system import atomic
from .encoder import Encoder, warped_video
from .ffmpeg_command import ffmpeg_command
from .sinks import Order

QUOTED_LINES = 6  # of ffmpeg's log in an error; the cause comes first, and its consequences after


class FfmpegSink:
    def __init__(self, order: Order) -> None:
        self._order = order
        self._unfinished = order.folder / f"unfinished{order.output.suffix}"
        warped = warped_video(order.source, order.size, keep_turned=False)
        self.encoder = Encoder(order.source, warped, ("rawvideo",), Encoding())
        command = ffmpeg_command(order, self.encoder.encoded, self._unfinished)
        if warped.has_hdr10:
            self.encoder.notes.append("its HDR10 metadata does not pass to ffmpeg; give it in the encoder's options")
        self.notes = self.encoder.notes + order.extras.notes

        self._log = order.stack.enter_context(open(order.folder / "log", "w+b"))  # noqa: SIM115
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=self._log, stderr=self._log, bufsize=0)
        self._process = order.stack.enter_context(process)
        assert self._process.stdin
        self._pipe = av.open(f"pipe:{self._process.stdin.fileno()}", "w", format="nut")
        order.stack.callback(self._abandon)
        self._stream = self._pipe.add_stream("rawvideo", rate=warped.rate)
        self._stream.time_base = warped.time_base
        self.encoder.open(self._stream.codec_context, warped.time_base, 1)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            self._process.wait()
            raise self._failure("stopped before the last frame") from None

    def _failure(self, otherwise: str) -> L1StabError:
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").splitlines()
        distinct = list(dict.fromkeys(lines))
        quoted = " / ".join(distinct[:QUOTED_LINES])
        return L1StabError(f"ffmpeg failed: {quoted or otherwise}. Check the options given to --ffmpeg.")

    def write(self, frame: av.VideoFrame | None) -> None:
        with self._talking():
            for packet in self.encoder.encode(frame):
                packet.stream = self._stream
                self._pipe.mux_one(packet)

    def finish(self) -> None:
        self.write(None)
        with self._talking():
            self._pipe.close()
        assert self._process.stdin
        self._process.stdin.close()
        status = self._process.wait()
        failure = self._failure(f"exit status {status}")
        is_disk_full = "No space left" in str(failure)  # some versions report that and still exit with 0
        if status or is_disk_full or not self._unfinished.exists():
            raise failure

    def publish(self) -> None:
        atomic.publish(self._unfinished, self._order.output)

    def _abandon(self) -> None:
        self._process.kill()
        with suppress(av.FFmpegError, OSError):
            self._pipe.close()
