"""Sinks, which take the warped frames. A sink writes into a scratch folder, and publishes the result at the end."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import av
from av.container import InputContainer

from ...records.settings import Encoding
from ...system import atomic
from .. import files
from ..changes import OutputChanges, output_changes
from ..read.source import Source
from .containers import QUICKTIME, create_container, is_blu_ray, muxer_for
from .encoding import codecs
from .encoding.encoder import Encoder, EncoderSetup, set_up_encoder, warped_video
from .metadata.tagging import Tagging
from .streams.extras import OtherStreams
from .streams.packets import decoding_time
from .streams.video_stream import add_video, without_exif


@dataclass(frozen=True)
class VideoSpec:
    """What an output's video is to be."""

    source: Source
    output: Path
    size: tuple[int, int]  # The output's upright width and height.
    square_pixels: bool  # Whether the output's pixels are square, whatever the shape of the source's.
    encoding: Encoding

    @property
    def changes(self) -> OutputChanges:
        return output_changes(self.source, self.size, self.square_pixels, self.encoding.metadata)

    def encoder_setup(self) -> EncoderSetup:
        """The encoder for a container that we write ourselves."""
        muxer = muxer_for(self.output)
        warped = warped_video(self.source, self.size, self.square_pixels, keep_turned=muxer in QUICKTIME)
        return set_up_encoder(self.source, warped, muxer, codecs.USUAL[muxer], self.encoding)


@dataclass(frozen=True)
class SinkConfig(VideoSpec):
    """The same, with the resources that a sink may use."""

    threads: int
    # The source's file, opened a second time for its other streams and its tags. It is None for a series of images.
    original: InputContainer | None
    folder: Path  # A scratch folder.
    stack: ExitStack  # It closes what the sink opens, before the scratch folder is removed.
    to_stdout: bool
    overwrite: bool  # Whether a file that has the output's name when it is finished may be replaced.


class FrameSink(Protocol):
    encoder: Encoder

    def write(self, frame: av.VideoFrame | None) -> None:
        """Encode a frame from `encoder.finish_frame`. None flushes the encoder."""


class Sink(FrameSink, Protocol):
    """An output that is being written."""

    notes: list[str]  # Messages for the user on what is converted or left out.

    def finish(self) -> None:
        """Complete the output in the scratch folder."""

    def publish(self) -> None:
        """Move the finished output to its name."""


class FileSink:
    """Writes one container, with all of the source's other streams that it can hold."""

    def __init__(self, config: SinkConfig) -> None:
        self._config = config
        self._unfinished = config.folder / "unfinished"
        muxer, setup = muxer_for(config.output), config.encoder_setup()
        self._tagging = Tagging(config.source, config.original, muxer, config.changes)
        where = files.url(self._unfinished)
        self._container = create_container(where, config.output, self._tagging.muxer_flags, config.stack)
        self._stream, self.encoder = add_video(self._container, setup, muxer, config.threads)
        self._tagging.write_tags(self._container, self._stream)
        self._others = OtherStreams(
            config.source, config.original, self._tagging, self._container, is_blu_ray(config.output)
        )
        self._container.start_encoding()
        self.notes = [*self.encoder.notes, *self._tagging.notes, *self._others.notes]

    def write(self, frame: av.VideoFrame | None) -> None:
        for encoded in self.encoder.encode(frame):
            self.mux(without_exif(encoded, self.encoder))

    def mux(self, packet: av.Packet) -> None:
        """Write a packet of the video, and those of the other streams that are due."""
        packet.stream = self._stream
        for other in self._others.until(decoding_time(packet)):
            self._container.mux_one(other)
        self._container.mux_one(packet)

    def finish(self) -> None:
        self.write(None)
        for other in self._others.until(math.inf):
            self._container.mux_one(other)
        self._container.close()
        self._tagging.write_boxes(self._unfinished)

    def publish(self) -> None:
        atomic.publish(self._unfinished, self._config.output, self._config.overwrite)
