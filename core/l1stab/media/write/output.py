"""Checking an output, and opening the right sink for it."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import av

from ...errors import L1StabError, UsageError, reason
from ...records.settings import Encoding
from ...system import atomic
from ...types import PathLike
from .. import files
from ..read.source import Source
from .containers import muxer_for
from .encoding.codecs import check_encoder
from .images import ImageSink, image_numbers, notes_for_video
from .sinks import FileSink, Sink, SinkConfig, VideoSpec
from .user_ffmpeg.sink import FfmpegSink
from .y4m import STDOUT_DESCRIPTOR, Y4mSink, stdout_error


def check_without_source(output: PathLike, encoding: Encoding, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Raise for those faults of the output and the encoder that can be found before the source is opened."""
    check_encoder(encoding)
    _check_targets(output, [1], overwrite, inputs)
    if encoding.ffmpeg is None and not files.is_pattern(output):
        muxer_for(output)


def check_output(
    source: Source, output: PathLike, overwrite: bool, side_files: Iterable[Path] = (), frames: int = 1
) -> None:
    """Raise if `output` may not or cannot be written.

    `side_files` are further inputs, which must never be overwritten. `frames` is the number of frames that the output
    is known to get.
    """
    _check_targets(output, image_numbers(source, frames), overwrite, [*source.decoder.files, *side_files])


def _check_targets(output: PathLike, numbers: Iterable[int], overwrite: bool, inputs: Iterable[Path]) -> None:
    """Check stdout, or a file, or else the images that have these numbers in a pattern."""
    if files.is_pattern(output):
        images = [files.numbered(output, number) for number in numbers]
        atomic.check_targets(images + files.matching(output), overwrite, inputs)
    elif os.fspath(output) != files.STDOUT:
        atomic.check_target(output, overwrite, inputs)
    elif os.isatty(STDOUT_DESCRIPTOR):
        raise UsageError("-o - writes video to stdout, which is a terminal. Pipe it to a player or an encoder.")


@contextmanager
def open_sink(spec: VideoSpec, threads: int, *, rehearsal: bool = False, overwrite: bool = False) -> Iterator[Sink]:
    """Open a sink for this video. Whatever it has not published is removed when the block ends.

    With `rehearsal`, output that is meant for stdout goes to a temporary file instead.
    """
    source, output, encoding = spec.source, spec.output, spec.encoding
    piped = os.fspath(output) == files.STDOUT
    asks_for_encoder = encoding.ffmpeg is not None or encoding.codec not in (None, "rawvideo")
    if piped and asks_for_encoder:
        raise UsageError("-o - writes uncompressed Y4M. Leave out --codec and --ffmpeg, or name a file.")
    with ExitStack() as stack:
        if piped:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        else:
            folder = Path(stack.enter_context(atomic.scratch_folder(output)))
        is_series = source.decoder.stream_index is None
        original = None if is_series else stack.enter_context(source.open())
        to_stdout = piped and not rehearsal
        config = SinkConfig(
            source,
            output,
            spec.size,
            spec.square_pixels,
            encoding,
            threads,
            original,
            folder,
            stack,
            to_stdout,
            overwrite,
        )
        try:
            yield _sink_for(config) if to_stdout else _ExplainingSink(config)
        except av.FFmpegError as error:
            if piped:
                raise stdout_error(error) from None
            if isinstance(error, OSError):
                raise atomic.write_error(output, error) from None
            raise L1StabError(f"Cannot write {output}: {reason(error)}.", "other_codec", "matroska") from None


class _ExplainingSink:
    """Wraps the sink that suits a configuration, and turns its OSErrors into errors that name the output.

    An OSError that the caller raises between two calls is left unchanged.
    """

    def __init__(self, config: SinkConfig) -> None:
        explaining = atomic.blaming(config.output)
        sink = explaining(_sink_for)(config)
        self.encoder, self.notes = sink.encoder, sink.notes
        self.write = explaining(sink.write)
        self.finish = explaining(sink.finish)
        self.publish = explaining(sink.publish)
        if isinstance(sink, FileSink):
            self.mux = explaining(sink.mux)


def _sink_for(config: SinkConfig) -> Sink:
    if files.is_pattern(config.output):
        return ImageSink(config)
    sink: Sink
    if config.encoding.ffmpeg is not None:
        sink = FfmpegSink(config)
    elif muxer_for(config.output) == "yuv4mpegpipe":
        sink = Y4mSink(config)
    else:
        sink = FileSink(config)
    sink.notes += notes_for_video(config, sink.encoder)
    return sink
