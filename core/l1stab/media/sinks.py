"""Where frames go. A sink writes into a scratch folder, and its output appears only when `finish` is called."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import av

from .. import atomic
from ..errors import L1StabError, UsageError, reason, warn
from ..hints import PathLike
from ..settings import Encoding
from . import codecs, files, hdr
from .encoder import Encoder, warped_video
from .extras import QUICKTIME, Extras
from .source import Source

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
FIXED_RATE = ("avi", "mxf", "yuv4mpegpipe")


class Sink(Protocol):
    encoder: Encoder
    notes: list[str]  # what the user should know was converted or left out

    def write(self, frame: Any) -> None: ...

    def finish(self) -> None: ...


def check_output(source: Source, output: PathLike, overwrite: bool) -> None:
    """Raise now if `output` may not or cannot be written."""
    targets = (files.matching(output) or [files.numbered(output, 0)]) if files.is_pattern(output) else [Path(output)]
    inputs = {path.resolve() for path in source.decoder.files}
    atomic.check_target(next((t for t in targets if t.resolve() in inputs), targets[0]), overwrite, inputs)


@contextmanager
def open_sink(
    source: Source, output: PathLike, size: tuple[int, int], encoding: Encoding, threads: int
) -> Iterator[Sink]:
    """A sink for frames of this upright size."""
    kind = ImageSink if files.is_pattern(output) else FileSink
    with ExitStack() as stack:
        folder = stack.enter_context(atomic.scratch_folder(output))
        extras = stack.enter_context(closing(Extras(source)))
        try:
            yield kind(source, Path(output), folder, extras, size, encoding, threads, stack)
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            raise L1StabError(
                f"Cannot write {output}: {reason(error)}. Try another --codec, or an .mkv file."
            ) from None


def muxer_for(output: PathLike) -> str:
    output = Path(output)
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


class FileSink:
    """One container, with all of the source's other streams that it can hold."""

    def __init__(
        self,
        source: Source,
        output: Path,
        folder: Path,
        extras: Extras,
        size: tuple[int, int],
        encoding: Encoding,
        threads: int,
        stack: ExitStack,
    ) -> None:
        muxer = muxer_for(output)
        self._output, self._unfinished, self._extras = output, folder / "unfinished", extras
        self.encoder = encoder = Encoder(
            source, warped_video(source, size, muxer in QUICKTIME), codecs.USUAL[muxer], encoding
        )
        self._container = container = create_container(files.url(self._unfinished), output, extras, stack)
        name, video = encoder.choice.encoder, encoder.encoded
        hdr10 = video.mastering_display or video.light_level
        try:
            if hdr10 and name in hdr.CODEC_IDS:
                self._stream = hdr.add_hdr10_stream(container, name, video)
                self._stream.codec_context.flags = (
                    av.codec.context.Flags.global_header if muxer not in ("mpegts", "avi") else 0
                )
            else:
                self._stream = container.add_stream(name, rate=video.rate)
        except ValueError:
            raise UsageError(
                f"{output.suffix} files cannot hold {name}. Choose another --codec, or write an .mkv file."
            ) from None
        in_container = name in hdr.CODEC_IDS and muxer in (*QUICKTIME, "matroska", "webm")
        if hdr10 and not in_container and name not in (codecs.X264, codecs.X265, codecs.AV1):
            encoder.notes.append(f"its HDR10 metadata cannot be written with {name} in {muxer}")

        time_base = 1 / video.rate if muxer in FIXED_RATE or name.startswith("mpeg") else video.time_base
        self._stream.time_base = time_base
        if video.display_matrix:
            self._stream.set_display_matrix(video.display_matrix)
        if video.sample_aspect and not files.OLD_PYAV:
            self._stream.sample_aspect_ratio = video.sample_aspect
        if name == codecs.X265 and muxer in QUICKTIME:
            self._stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse hev1
        encoder.open(self._stream.codec_context, time_base, threads, {"bf": "0"} if muxer == "avi" else None)
        extras.attach(container, self._stream, is_blu_ray(output))
        container.start_encoding()
        self.notes = encoder.notes + extras.notes

    def write(self, frame: Any) -> None:
        for packet in self.encoder.encode(frame):
            packet.stream = self._stream
            for other in self._extras.until(packet.dts * float(packet.time_base)):
                self._container.mux_one(other)
            self._container.mux_one(packet)

    def finish(self) -> None:
        self.write(None)
        for other in self._extras.until(math.inf):
            self._container.mux_one(other)
        self._container.close()
        atomic.publish(self._unfinished, self._output)


class ImageSink:
    """Numbered images, counted from the source's own first number or else from 1."""

    def __init__(
        self,
        source: Source,
        output: Path,
        folder: Path,
        extras: Extras,
        size: tuple[int, int],
        encoding: Encoding,
        threads: int,
        stack: ExitStack,
    ) -> None:
        name = files.IMAGE_ENCODERS[output.suffix.lower()]
        if encoding.codec not in (None, name):
            raise UsageError(f"{output.suffix} images are not written with {encoding.codec}. Leave out --codec.")
        self._output, self._folder, self._count, self._first = output, folder, 0, 1
        if source.decoder.stream_index is None:
            number = files.last_number(source.decoder.files[round(source.first_time * source.video.rate)])
            self._first = 1 if number is None else number
        self.encoder = Encoder(source, warped_video(source, size, keep_turned=False), (name,), encoding)
        self.encoder.open(av.CodecContext.create(name, "w"), source.video.time_base, threads)
        extras.leave_all("images")
        self.notes = self.encoder.notes + extras.notes

    def write(self, frame: Any) -> None:
        for packet in self.encoder.encode(frame):
            (self._folder / str(self._count)).write_bytes(packet)
            self._count += 1

    def finish(self) -> None:
        self.write(None)
        targets = [files.numbered(self._output, self._first + index) for index in range(self._count)]
        for index in reversed(range(self._count)):  # a series that lacks its first image does not look complete
            atomic.publish(self._folder / str(index), targets[index])
        if older := sorted(set(files.matching(self._output)) - set(targets)):
            warn(f"{len(older)} older images, from {older[0]} on, are not part of this render. Remove any stale ones.")
