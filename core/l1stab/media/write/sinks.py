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
from . import codecs
from .containers import QUICKTIME, create_container, is_blu_ray, muxer_for
from .encoder import Encoder, warped_video
from .extras import Extras
from .packets import decoding_time
from .video_stream import add_video


@dataclass(frozen=True)
class Order:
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

    def __init__(self, order: Order) -> None:
        self._order = order
        self._unfinished = order.folder / "unfinished"
        muxer = muxer_for(order.output)
        warped = warped_video(order.source, order.size, keep_turned=muxer in QUICKTIME)
        self.encoder = Encoder(order.source, warped, codecs.USUAL[muxer], order.encoding)
        self.encoder.has_timestamps = muxer != "yuv4mpegpipe"
        order.extras.plan_boxes(muxer, order.size)
        where = "pipe:1" if order.to_stdout else files.url(self._unfinished)
        self._container = create_container(where, order.output, order.extras.muxer_flags(muxer), order.stack)
        self._stream = add_video(self._container, self.encoder, muxer, order.threads)
        order.extras.attach_tags(self._container, self._stream, muxer)
        order.extras.attach_streams(self._container, is_blu_ray(order.output))
        self._container.start_encoding()
        self.notes = self.encoder.notes + order.extras.notes

    def write(self, frame: av.VideoFrame | None) -> None:
        for packet in self.encoder.encode(frame):
            packet.stream = self._stream
            for other in self._order.extras.until(decoding_time(packet)):
                self._container.mux_one(other)
            self._container.mux_one(packet)

    def finish(self) -> None:
        self.write(None)
        for other in self._order.extras.until(math.inf):
            self._container.mux_one(other)
        self._container.close()
        self._order.extras.carry_boxes(self._unfinished)

    def publish(self) -> None:
        if not self._order.to_stdout:
            atomic.publish(self._unfinished, self._order.output)
