"""Opening files with FFmpeg, so that a file's name is never taken for an option, a protocol or a pattern."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from io import BytesIO, RawIOBase
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from ..errors import L1StabError, reason
from ..system.atomic import folded
from ..types import PathLike
from . import counters

IMAGE_ENCODERS = {
    ".png": "png",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".exr": "exr",
    ".dpx": "dpx",
    ".jpg": "mjpeg",
    ".jpeg": "mjpeg",
    ".bmp": "bmp",
    ".tga": "targa",
}
_COUNTER = re.compile(r"%(0\d{1,2})?d")
_NOT_VIDEO = {"tty", "bin", "xbin", "adf", "idf"}  # These demuxers draw a text file as pictures.
_STILLS_IN_VIDEO_FORMATS = {".avif", ".heic", ".heif", ".gif"}  # FFmpeg reads these images with a video's demuxer.
STDOUT = "-"
OLD_PYAV = av.__version__.startswith("18.")  # PyAV 18 is the last series that supports Python 3.11.
# These options let tags in any text encoding pass through unchanged. Later versions of PyAV do that by default.
RAW_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if OLD_PYAV else {}


def url(path: PathLike) -> str:
    """The path in a form that FFmpeg cannot mistake for an option or a protocol."""
    return "file:" + os.path.abspath(path)


def open_demuxer(
    where: str | BytesIO | RawIOBase, demuxer: str | None = None, options: dict[str, str] | None = None
) -> InputContainer:
    return av.open(where, "r", format=demuxer, container_options=options, **RAW_TAGS)


def open_muxer(where: str | BytesIO, muxer: str, options: dict[str, str] | None = None) -> OutputContainer:
    return av.open(where, "w", format=muxer, container_options=options, **RAW_TAGS)


def open_input(path: PathLike) -> InputContainer:
    """Open one of the user's files, or raise an error that says what is wrong with it."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise L1StabError(f"{path} is not a regular file. It is read twice, so save it to a file first.")
    try:
        if not os.path.getsize(path):
            raise L1StabError(f"{path} is empty. Copy or export it again.")
        options = {"protocol_whitelist": "file"}
        if is_image(path) and "%" in url(path):
            options["pattern_type"] = "none"  # FFmpeg would otherwise take the name for that of a series.
        container = open_demuxer(url(path), options=options)
        if container.format.name not in _NOT_VIDEO:
            return container
        container.close()
    except OSError as error:
        raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name and the permissions.") from None
    except av.FFmpegError:
        pass
    raise L1StabError(f"{path} is not a video, or is too damaged to open. Check that it plays.")


def states(paths: Iterable[Path]) -> tuple[tuple[int, ...] | None, ...]:
    """Numbers that change whenever one of these files is written, replaced or deleted."""
    return tuple(map(_state, paths))


def _state(path: Path) -> tuple[int, ...] | None:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


def is_image(path: PathLike) -> bool:
    return Path(path).suffix.lower() in IMAGE_ENCODERS


def is_pattern(path: PathLike) -> bool:
    """Whether this is a pattern for numbered images, such as frame%04d.png. In any other name, % is plain text."""
    return is_image(path) and len(_COUNTER.findall(Path(path).name)) == 1


def numbered(pattern: PathLike, number: int) -> Path:
    """The path of the image that has this number in a pattern."""
    return Path(pattern).with_name(_COUNTER.sub(lambda counter: counter[0] % number, Path(pattern).name))


def matching(pattern: PathLike) -> list[Path]:
    """The existing images that match a pattern, in the order in which they were taken.

    The file system decides whether a name with another case or Unicode form is the same name.
    """
    before, _, after = _COUNTER.split(Path(pattern).name)
    rule = re.compile(re.escape(folded(before)) + r"(\d+)" + re.escape(folded(after)))
    matches = (rule.fullmatch(folded(path.name)) for path in Path(pattern).parent.glob("*"))
    digits = {int(match[1]): match[1] for match in matches if match}
    numbers = [number for number in sorted(digits) if numbered(pattern, number).exists()]
    first = counters.series_start([digits[number] for number in numbers])
    return [numbered(pattern, number) for number in numbers[first:] + numbers[:first]]


def _series_in(folder: PathLike) -> list[Path]:
    """A folder's images in the order in which they were taken. Their names must differ only in their numbers."""
    images = [path for path in Path(folder).glob("*") if is_image(path) and not path.name.startswith(".")]
    series = {re.sub(r"\d+", "#", path.name) for path in images}
    if len(series) > 1:
        raise L1StabError(f"{folder} holds several series of images. Name one, such as frame%04d.png.")
    return counters.in_shooting_order(images)


def listed(source: PathLike | Iterable[PathLike]) -> list[Path]:
    """One path or several, as a list. A subclass of Path is kept, as it may have its own way of being shown."""
    names = [source] if isinstance(source, str | os.PathLike) else source
    return [name if isinstance(name, Path) else Path(name) for name in names]


def _is_still(path: Path) -> bool:
    """Whether this is an image, even of a format that is only read."""
    if path.is_dir() or (is_pattern(path) and not path.exists()):
        raise L1StabError(f"{path} is not one file, so it cannot be joined. Name the files, or give it by itself.")
    if is_image(path) or path.suffix.lower() in _STILLS_IN_VIDEO_FORMATS:
        return True
    with open_input(path) as container:
        return container.format.name == "image2" or container.format.name.endswith("_pipe")


def _are_videos(paths: list[Path]) -> bool:
    """Whether a list holds videos, and not images. One file with each extension is looked at."""
    kinds = {_is_still(path): path for path in {path.suffix.lower(): path for path in paths}.values()}
    if len(kinds) > 1:
        raise L1StabError(f"{kinds[True]} is an image and {kinds[False]} is a video. Give only images or only videos.")
    return False in kinds


def image_files(source: PathLike | Iterable[PathLike]) -> list[Path] | None:
    """The images of a series, or None if `source` is a single file or the chapters of a video."""
    if not isinstance(source, str | os.PathLike):
        images = listed(source)
        if _are_videos(images):
            return None
    elif os.path.isdir(source):
        images = _series_in(source)
    elif is_pattern(source) and not os.path.exists(source):
        images = matching(source)
    else:
        return None
    if not images:
        raise L1StabError(
            f"No images were found at {source}. Name a video file; for a folder of videos, use batch or preview."
        )
    return images
