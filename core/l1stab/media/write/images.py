"""Writing a series of images."""

from typing import cast

import av

from ...errors import UsageError, warn
from ...system import atomic
from .. import files
from ..read.source import Source
from .encoder import Encoder, warped_video
from .sinks import Order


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
