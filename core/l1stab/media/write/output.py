"""Checking an output, and opening the right sink for it."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import av

from ...errors import L1StabError, UsageError, reason
from ...hints import PathLike
from ...records.settings import Encoding
from ...system import atomic
from .. import files
from ..read.source import Source
from .external import FfmpegSink
from .extras import Extras
from .sinks import FileSink, ImageSink, Order, Sink


def check_output(source: Source, output: PathLike, overwrite: bool, side_files: Iterable[Path] = ()) -> None:
    """Raise now if `output` may not or cannot be written. `side_files` are inputs too, and never overwritten."""
    if os.fspath(output) == files.STDOUT:
        if os.isatty(1):
            raise UsageError("-o - writes video to stdout, which is a terminal. Pipe it to a player or an encoder.")
        return
    targets = (files.matching(output) or [files.numbered(output, 0)]) if files.is_pattern(output) else [Path(output)]
    inputs = {path.resolve() for path in [*source.decoder.files, *side_files]}
    atomic.check_target(next((t for t in targets if t.resolve() in inputs), targets[0]), overwrite, inputs)


@contextmanager
def open_sink(
    source: Source, output: PathLike, size: tuple[int, int], encoding: Encoding, threads: int, rehearsal: bool = False
) -> Iterator[Sink]:
    """A sink for frames of this upright size. Whatever it has not published is removed when the block ends."""
    kind = ImageSink if files.is_pattern(output) else FileSink if encoding.ffmpeg is None else FfmpegSink
    piped = os.fspath(output) == files.STDOUT
    if piped and (encoding.ffmpeg is not None or encoding.codec not in (None, "rawvideo")):
        raise UsageError("-o - writes uncompressed Y4M. Leave out --codec and --ffmpeg, or name a file.")
    with ExitStack() as stack:
        scratch: Any = tempfile.TemporaryDirectory() if piped else atomic.scratch_folder(output)
        folder = Path(stack.enter_context(scratch))
        extras = stack.enter_context(closing(Extras(source)))
        try:
            yield kind(
                Order(source, Path(output), size, encoding, threads, extras, folder, stack, piped and not rehearsal)
            )
        except av.FFmpegError as error:
            if piped:
                raise L1StabError(
                    f"Cannot write to stdout: {reason(error)}. Check the program that reads it."
                ) from None
            if isinstance(error, OSError):
                raise
            raise L1StabError(
                f"Cannot write {output}: {reason(error)}. Try another --codec, or an .mkv file."
            ) from None
