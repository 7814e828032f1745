"""Writing RGB pictures as H.264, for the footage that l1stab generates itself."""

from collections.abc import Iterable
from fractions import Fraction

import av

from ...system import atomic
from ...types import Array, PathLike
from .. import files, pixels
from .containers import MPEG_CLOCK_HZ, muxer_for


def write_rgb(path: PathLike, pictures: Iterable[tuple[float, Array]], rate: Fraction) -> None:
    """Write pairs of a time in seconds and a picture with even sides. The file appears only when it is complete."""
    with atomic.writing(path) as unfinished, av.open(files.url(unfinished), "w", format=muxer_for(path)) as container:
        options = {"crf": "17", "preset": "veryfast", "colorspace": "bt709", "color_range": "tv"}
        stream = container.add_stream("libx264", rate, options, time_base=Fraction(1, MPEG_CLOCK_HZ))
        last = -1
        for seconds, picture in pictures:
            if last < 0:
                stream.codec_context.height, stream.codec_context.width = picture.shape[:2]
            rgb = av.VideoFrame.from_ndarray(picture, "rgb24")
            frame = pixels.convert(rgb, "yuv420p", pixels.BT709, pixels.LIMITED_RANGE)
            frame.pts = last = max(round(seconds * MPEG_CLOCK_HZ), last + 1)
            frame.time_base = Fraction(1, MPEG_CLOCK_HZ)
            frame.duration = round(MPEG_CLOCK_HZ / rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
