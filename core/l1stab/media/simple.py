"""Plain RGB pictures to and from H.264, for what l1stab draws itself."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import av

from .. import atomic
from ..hints import Array, PathLike
from . import files, pixels
from .containers import muxer_for
from .source import Source


def write_rgb(path: PathLike, pictures: Iterable[tuple[float, Array]], rate: Fraction) -> None:
    """Write (seconds, picture) pairs of an even size, atomically."""
    with atomic.writing(path) as unfinished, av.open(files.url(unfinished), "w", format=muxer_for(path)) as container:
        options = {"crf": "17", "preset": "veryfast", "colorspace": "bt709", "color_range": "tv"}
        stream = container.add_stream("libx264", rate, options, time_base=Fraction(1, 90000))
        last = -1
        for seconds, picture in pictures:
            if last < 0:
                stream.codec_context.height, stream.codec_context.width = picture.shape[:2]
            frame = pixels.convert(
                av.VideoFrame.from_ndarray(picture, "rgb24"), "yuv420p", pixels.BT709, pixels.LIMITED_RANGE
            )
            frame.pts = last = max(round(seconds * 90000), last + 1)
            frame.time_base, frame.duration = Fraction(1, 90000), round(90000 / rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def read_rgb(source: Source, threads: int) -> Iterator[tuple[float, Array]]:
    """(seconds from the first frame, upright picture) pairs."""
    for frame in source.frames(threads):
        seconds = float(frame.pts * source.video.time_base - source.first_time)
        yield seconds, source.video.orientation.upright(pixels.convert(frame, "rgb24").to_ndarray())
