"""Writing Y4M to stdout."""

import os
import time

import av
import numpy as np

from ...errors import L1StabError, reason
from .. import pixels
from .sinks import FileSink, SinkConfig

STDOUT_DESCRIPTOR = 1
FULL_PIPE_WAIT_SECONDS = 0.001  # A pipe that is full and does not block is tried again after this, as FFmpeg does.


class StdoutSink(FileSink):
    """FFmpeg makes only the header, as a file without frames. It would copy every frame through a small buffer."""

    def __init__(self, config: SinkConfig) -> None:
        super().__init__(config)
        self._container.close()
        _send(memoryview(self._unfinished.read_bytes()))

    def write(self, frame: av.VideoFrame | None) -> None:
        if frame is not None:
            self.encoder.retime(frame)  # It warns if the frames are not evenly timed.
            _send(memoryview(b"FRAME\n"))
            for plane in pixels.planes(frame):
                _send(np.ascontiguousarray(plane).data.cast("B"))

    def finish(self) -> None:
        """Every frame has already been written."""

    def publish(self) -> None:
        """There is no file to move."""


def stdout_error(error: Exception) -> L1StabError:
    return L1StabError(f"Cannot write to stdout: {reason(error)}. Check the program that reads it.")


def _send(data: memoryview) -> None:
    while data:
        try:
            data = data[os.write(STDOUT_DESCRIPTOR, data) :]
        except BlockingIOError:
            time.sleep(FULL_PIPE_WAIT_SECONDS)
        except OSError as error:
            raise stdout_error(error) from None
