"""The containers that can be written, by file extension, and writing generated footage to one."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from fractions import Fraction
from pathlib import Path

import av
from av.container import OutputContainer

from ...errors import UsageError
from ...system import atomic
from ...types import Array, PathLike
from .. import files, pixels

MUXERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".avi": "avi",
    ".ts": "mpegts",
    ".mts": "mpegts",
    ".m2ts": "mpegts",
    ".mpg": "mpeg",
    ".mxf": "mxf",
    ".flv": "flv",
    ".nut": "nut",
    ".y4m": "yuv4mpegpipe",
}
QUICKTIME = ("mp4", "mov")
FIXED_RATE = ("avi", "mxf", "yuv4mpegpipe")  # These muxers count frames, and store no timestamps.
MPEG_CLOCK_HZ = 90000  # This clock is fine enough for every usual frame rate.


def muxer_for(output: PathLike) -> str:
    """The name of FFmpeg's muxer for an output. Raises if the extension is unknown."""
    output = Path(output)
    if str(output) == files.STDOUT:
        return MUXERS[".y4m"]
    if output.suffix.lower() not in MUXERS:
        raise UsageError(
            f"The output {output} has no extension that names a format. "
            f"Use one of {' '.join(MUXERS)}, or a pattern such as frame%04d.png for images."
        )
    return MUXERS[output.suffix.lower()]


def create_container(where: str, output: Path, movflags: str, stack: ExitStack) -> OutputContainer:
    """Open a container that writes to the URL `where`, in the format that `output` names. The stack closes it.

    `movflags` holds further flags for the QuickTime muxers.
    """
    muxer = muxer_for(output)
    options = {}
    if muxer in QUICKTIME:
        options = {"movflags": "+faststart" + movflags, "movie_timescale": str(MPEG_CLOCK_HZ)}
    elif muxer == "mpegts":
        options = {"mpegts_m2ts_mode": str(int(is_blu_ray(output)))}
    elif muxer == "mxf":
        options = {"strict": "-1"}  # This allows frame rates that television does not use.
    elif muxer == "yuv4mpegpipe":
        options = {"strict": "-1"}  # This allows more than 8 bits.
    container = files.open_muxer(where, muxer, options)
    stack.callback(abandon, container)
    return container


def abandon(container: OutputContainer) -> None:
    """Close a container that may be unfinished, in which case its errors do not matter."""
    with suppress(av.FFmpegError, OSError):
        container.close()


def is_blu_ray(output: Path) -> bool:
    return output.suffix.lower() in (".mts", ".m2ts")


def write_rgb(path: PathLike, pictures: Iterable[tuple[float, Array]], rate: Fraction) -> None:
    """Write pairs of a time in seconds and a picture with even sides as H.264. The file appears only when complete."""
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
