"""Where frames go. A sink writes into a scratch folder, and nothing shows until it publishes."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, cast

import av

from ...errors import UsageError, warn
from ...records.settings import Encoding
from ...system import atomic
from .. import files
from ..read.source import Source
from . import codecs, hdr
from .containers import FIXED_RATE, QUICKTIME, create_container, is_blu_ray, muxer_for
from .encoder import Encoder, warped_video
from .extras import Extras
from .packets import decoding_time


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
        where = "pipe:1" if order.to_stdout else files.url(self._unfinished)
        self._container = create_container(where, order.output, order.extras.muxer_flags(muxer), order.stack)
        self._stream = self._add_video(muxer)
        order.extras.attach_tags(self._container, self._stream, muxer)
        order.extras.attach_streams(self._container, is_blu_ray(order.output))
        self._container.start_encoding()
        self.notes = self.encoder.notes + order.extras.notes

    def _add_video(self, muxer: str) -> av.VideoStream:
        name, video = self.encoder.choice.encoder, self.encoder.encoded
        stream = self._new_stream(muxer)
        counts_frames = muxer in FIXED_RATE or name.startswith("mpeg")
        stream.time_base = time_base = 1 / video.rate if counts_frames else video.time_base
        if video.display_matrix:
            stream.set_display_matrix(video.display_matrix)
        can_state_aspect = muxer in QUICKTIME or name in codecs.STATES_ASPECT
        if video.sample_aspect not in (0, 1) and not can_state_aspect:
            self.encoder.notes.append(f"its pixel shape {video.sample_aspect} cannot be written with {name} in {muxer}")
        if name == codecs.X265 and muxer in QUICKTIME:
            stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse hev1
        options = {"bf": "0"} if muxer == "avi" else None  # AVI has no presentation times to order B-frames by
        self.encoder.open(stream.codec_context, time_base, self._order.threads, options)
        return stream

    def _new_stream(self, muxer: str) -> av.VideoStream:
        """An unopened stream, with the HDR10 metadata if the container has a place for it."""
        name, video = self.encoder.choice.encoder, self.encoder.encoded
        container_holds_hdr10 = name in hdr.CODEC_IDS and muxer in (*QUICKTIME, "matroska", "webm")
        bitstream_holds_hdr10 = name in codecs.HDR10_KEYS
        if video.has_hdr10 and not (container_holds_hdr10 or bitstream_holds_hdr10):
            self.encoder.notes.append(f"its HDR10 metadata cannot be written with {name} in {muxer}")
        try:
            if video.has_hdr10 and container_holds_hdr10:
                return hdr.add_hdr10_stream(self._container, name, video)
            return cast(av.VideoStream, self._container.add_stream(name, rate=video.rate))
        except ValueError:
            raise UsageError(f"{muxer} cannot hold {name}. Choose another --codec, or write an .mkv file.") from None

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

    def publish(self) -> None:
        if not self._order.to_stdout:
            atomic.publish(self._unfinished, self._order.output)


class ImageSink:
    """Numbered images, counted from the source's own first number or else from 1."""

    def __init__(self, order: Order) -> None:
        source, name = order.source, files.IMAGE_ENCODERS[order.output.suffix.lower()]
        if order.encoding.codec not in (None, name) or order.encoding.ffmpeg is not None:
            raise UsageError("The extension decides how images are encoded. Leave out --codec and --ffmpeg.")
        self._order = order
        self._count = 0
        self._first = _first_number(source)
        self.encoder = Encoder(source, warped_video(source, order.size, keep_turned=False), (name,), order.encoding)
        context = cast(av.VideoCodecContext, av.CodecContext.create(name, "w"))
        self.encoder.open(context, source.video.time_base, order.threads)
        order.extras.leave_all("images")
        self.notes = self.encoder.notes + order.extras.notes

    def write(self, frame: av.VideoFrame | None) -> None:
        for packet in self.encoder.encode(frame):
            (self._order.folder / str(self._count)).write_bytes(packet)
            self._count += 1

    def finish(self) -> None:
        self.write(None)

    def publish(self) -> None:
        targets = [files.numbered(self._order.output, self._first + index) for index in range(self._count)]
        for index in reversed(range(self._count)):  # a series that lacks its first image does not look complete
            atomic.publish(self._order.folder / str(index), targets[index])
        if older := sorted(set(files.matching(self._order.output)) - set(targets)):
            warn(f"{len(older)} older images, from {older[0]} on, are not part of this render. Remove any stale ones.")


def _first_number(source: Source) -> int:
    is_series = source.decoder.stream_index is None
    if not is_series:
        return 1
    first_image = source.decoder.files[round(source.first_time * source.video.rate)]
    number = files.last_number(first_image)
    return 1 if number is None else number
