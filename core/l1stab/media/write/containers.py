"""Output containers, by extension."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import av

from ...errors import UsageError
from ...hints import PathLike
from .. import files
from .extras import QUICKTIME, Extras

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


def muxer_for(output: PathLike) -> str:
    output = Path(output)
    if str(output) == files.STDOUT:
        return MUXERS[".y4m"]
    if output.suffix.lower() not in MUXERS:
        raise UsageError(
            f"The output {output} has no extension that names a format. "
            f"Use one of {' '.join(MUXERS)}, or a pattern such as frame%04d.png for images."
        )
    return MUXERS[output.suffix.lower()]


def create_container(where: Any, output: Path, extras: Extras, stack: ExitStack) -> Any:
    """A muxer of the kind that `output` names, writing to `where`, closed with the stack."""
    muxer, options = muxer_for(output), {}
    if muxer in QUICKTIME:
        options = {"movflags": "+faststart" + extras.muxer_flags(muxer), "movie_timescale": "90000"}
    elif muxer == "mpegts":
        options = {"mpegts_m2ts_mode": str(int(is_blu_ray(output)))}
    elif muxer == "yuv4mpegpipe":
        options = {"strict": "-1"}  # for more than 8 bits
    container = files.open_container(where, "w", format=muxer, container_options=options)

    def abandon() -> None:
        with suppress(av.FFmpegError, OSError):
            container.close()

    stack.callback(abandon)
    return container


def is_blu_ray(output: Path) -> bool:
    return output.suffix.lower() in (".mts", ".m2ts")
