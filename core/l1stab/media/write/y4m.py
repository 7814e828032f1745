"""Writing Y4M, to a file or to stdout."""

import os
import time

import av
import numpy as np

from ...errors import L1StabError, reason
from .. import pixels
from .sinks import FileSink, SinkConfig

STDOUT_DESCRIPTOR = 1
FULL_PIPE_WAIT_SECONDS = 0.001  # A pipe that is full and does not block is tried again after this, as FFmpeg does.


class Y4mSink(FileSink):
    """FFmpeg makes only the header, as a file without frames. It would copy every frame through a small buffer."""

    def __init__(self, config: SinkConfig) -> None:
        super().__init__(config)
        self._container.close()
        header = self._unfinished.read_bytes()
        if aspect := self.encoder.encoded.sample_aspect:  # PyAV cannot pass this on to the muxer.
            header = header.replace(b" A0:0", f" A{aspect.numerator}:{aspect.denominator}".encode())
        self._file = None if config.to_stdout else config.stack.enter_context(self._unfinished.open("wb", buffering=0))
        self._send(memoryview(header))

    def write(self, frame: av.VideoFrame | None) -> None:
        if frame is not None:
            self.encoder.retime(frame)  # It warns if the frames are not evenly timed.
            self._send(memoryview(b"FRAME\n"))
            for plane in pixels.planes(frame):
                self._send(np.ascontiguousarray(plane).data.cast("B"))

    def finish(self) -> None:
        if self._file:
            self._file.close()

    def publish(self) -> None:
        if self._file:
            super().publish()

    def _send(self, data: memoryview) -> None:
        while data:
            written = self._file.write(data) if self._file else _write_to_stdout(data)
            data = data[written:]


def stdout_error(error: Exception) -> L1StabError:
    return L1StabError(f"Cannot write to stdout: {reason(error)}. Check the program that reads it.")


def _write_to_stdout(data: memoryview) -> int:
    """Write as many of the bytes as stdout will take, and return their number."""
    try:
        return os.write(STDOUT_DESCRIPTOR, data)
    except BlockingIOError:
        time.sleep(FULL_PIPE_WAIT_SECONDS)
        return 0
    except OSError as error:
        raise stdout_error(error) from None
