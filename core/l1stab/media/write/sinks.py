"""Where frames go. A sink writes into a scratch folder, and nothing shows until it publishes."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import av

from ...records.settings import Encoding
from ...system import atomic
from .. import files
from ..read.source import Source
from .containers import QUICKTIME, create_container, is_blu_ray, muxer_for
from .encoding import codecs
from .encoding.encoder import Encoder, warped_video
from .streams.extras import Extras
from .streams.packets import decoding_time
from .streams.video_stream import add_video


@dataclass(frozen=True)
class SinkConfig:
    """What a sink is to make, and what it has to work with."""

    source: Source
    output: Path
    size: tuple[int, int]  # upright
    encoding: Encoding
    threads: int
    extras: Extras
    folder: Path  # scratch
    stack: ExitStack  # unwound before the folder is removed
    to_stdout: bool


class Sink(Protocol):
    encoder: Encoder
    notes: list[str]  # what the user should know was converted or left out

    def write(self, frame: av.VideoFrame | None) -> None: ...

    def finish(self) -> None: ...

    def publish(self) -> None: ...


class FileSink:
    """One container, with all of the source's other streams that it can hold."""

    def __init__(self, config: SinkConfig) -> None:
        self._config = config
        self._unfinished = config.folder / "unfinished"
        muxer = muxer_for(config.output)
        warped = warped_video(config.source, config.size, keep_turned=muxer in QUICKTIME)
        self.encoder = Encoder(config.source, warped, codecs.USUAL[muxer], config.encoding)
        self.encoder.has_timestamps = muxer != "yuv4mpegpipe"
        config.extras.plan_boxes(muxer, config.size)
        where = "pipe:1" if config.to_stdout else files.url(self._unfinished)
        self._container = create_container(where, config.output, config.extras.muxer_flags(muxer), config.stack)
        self._stream = add_video(self._container, self.encoder, muxer, config.threads)
        config.extras.attach_tags(self._container, self._stream, muxer)
        config.extras.attach_streams(self._container, is_blu_ray(config.output))
        self._container.start_encoding()
        self.notes = self.encoder.notes + config.extras.notes

    def write(self, frame: av.VideoFrame | None) -> None:
        for packet in self.encoder.encode(frame):
            packet.stream = self._stream
            for other in self._config.extras.until(decoding_time(packet)):
                self._container.mux_one(other)
            self._container.mux_one(packet)

    def finish(self) -> None:
        self.write(None)
        for other in self._config.extras.until(math.inf):
            self._container.mux_one(other)
        self._container.close()
        self._config.extras.carry_boxes(self._unfinished)

    def publish(self) -> None:
        if not self._config.to_stdout:
            atomic.publish(self._unfinished, self._config.output)
