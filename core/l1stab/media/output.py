"""Checking an output, and opening the right sink for it."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import av

from .. import atomic
from ..errors import L1StabError, reason
from ..hints import PathLike
from ..settings import Encoding
from . import files
from .external import FfmpegSink
from .extras import Extras
from .sinks import FileSink, ImageSink, Order, Sink
from .source import Source


def check_output(source: Source, output: PathLike, overwrite: bool) -> None:
    """Raise now if `output` may not or cannot be written."""
    targets = (files.matching(output) or [files.numbered(output, 0)]) if files.is_pattern(output) else [Path(output)]
    inputs = {path.resolve() for path in source.decoder.files}
    atomic.check_target(next((t for t in targets if t.resolve() in inputs), targets[0]), overwrite, inputs)


@contextmanager
def open_sink(
    source: Source, output: PathLike, size: tuple[int, int], encoding: Encoding, threads: int
) -> Iterator[Sink]:
    """A sink for frames of this upright size. Whatever it has not published is removed when the block ends."""
    kind = ImageSink if files.is_pattern(output) else FileSink if encoding.ffmpeg is None else FfmpegSink
    with ExitStack() as stack:
        folder = stack.enter_context(atomic.scratch_folder(output))
        extras = stack.enter_context(closing(Extras(source)))
        try:
            yield kind(Order(source, Path(output), size, encoding, threads, extras, folder, stack))
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            raise L1StabError(
                f"Cannot write {output}: {reason(error)}. Try another --codec, or an .mkv file."
            ) from None
