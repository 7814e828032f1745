"""The command line for the user's own ffmpeg, and the files that it names.

Tags and the other streams are first written to files by the same code as for any output, so ffmpeg has only to
copy them.
"""

import math
import os
import shlex
import shutil
import subprocess
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import L1StabError, UsageError
from .. import files
from ..video import CHROMA_NAMES, Video
from .containers import FIXED_RATE, QUICKTIME, create_container, is_blu_ray, muxer_for
from .extras import real_streams
from .sinks import Order

_CHANGES_AUDIO = ("-af", "-filter:a", "-b:a", "-q:a", "-ar", "-ac")
_GLOBAL_OPTIONS = ("-hide_banner", "-v", "error", "-nostdin", "-copyts")


@dataclass(frozen=True)
class _Carrier:
    """A file of the source's other streams."""

    url: str = ""
    shift: float = 0.0  # seconds by which its muxer moved them
    streams: list[tuple[int, str]] = field(default_factory=list)  # index and type


def ffmpeg_command(order: Order, video: Video, target: Path) -> list[str]:
    """The words that make ffmpeg encode `video`, arriving as NUT on its stdin, into `target`."""
    import ffmpeg

    muxer = muxer_for(order.output)
    program = shutil.which("ffmpeg")
    if not program:
        raise L1StabError("--ffmpeg needs an ffmpeg on the PATH. Install one, or use --codec instead.")
    theirs = _their_words(order.encoding.ffmpeg or "")
    movflags = order.extras.muxer_flags(muxer)
    carrier = _write_carrier(order)
    # Matroska's covers, which are its last streams, are attached anew: ffmpeg would copy them as video tracks.
    streams = carrier.streams[: len(carrier.streams) - len(order.extras.covers_attached)]
    attachments = _attach_covers(order, first_index=1 + len(streams))

    colour = video.colour | {"chroma_sample_location": CHROMA_NAMES[video.chroma_location]}
    maps = [ffmpeg.input("pipe:", f="nut", **colour)["v"]]
    if streams:
        others = ffmpeg.input(carrier.url, itsoffset=f"{-carrier.shift:.6f}")
        maps += [others[str(index)] for index, _ in streams]
    options = _output_options(video, muxer, movflags, theirs)
    options[_frame_rate_option(program)] = "passthrough"
    _, *ours, output = ffmpeg.output(*maps, files.url(target), **options).compile(program)

    # ffmpeg-python has no place for an input that is not mapped, nor for words that it must not reorder.
    inputs_end = ours.index("-map")
    inputs, output_options = ours[:inputs_end], ours[inputs_end:]
    tags_index = "2" if streams else "1"
    tags = ["-i", _write_tags(order, muxer), "-map_metadata", tags_index, "-map_chapters", tags_index]
    copies = _copy_other_videos(streams)
    return [program, *_GLOBAL_OPTIONS, *inputs, *tags, *output_options, *attachments, *theirs, *copies, output]


def _their_words(options: str) -> list[str]:
    """The user's options, with their video filter aimed at the stabilized stream alone."""
    is_windows = os.name == "nt"
    try:
        words = shlex.split(options, posix=not is_windows)
    except ValueError as error:
        raise UsageError(f"The options for --ffmpeg cannot be split into words: {error}. Check the quotes.") from None
    if is_windows:
        words = [word.strip('"') for word in words]
    return ["-filter:v:0" if word in ("-vf", "-filter:v") else word for word in words]


def _output_options(video: Video, muxer: str, movflags: str, theirs: list[str]) -> dict[str, object]:
    time_base = 1 / video.rate if muxer in FIXED_RATE else video.time_base
    options: dict[str, object] = {"enc_time_base:v:0": time_base, "c:s": "copy", "c:d": "copy"}
    changes_audio = any(word.startswith(_CHANGES_AUDIO) for word in theirs)
    if not changes_audio:
        options["c:a"] = "copy"
    if muxer in QUICKTIME:
        options["movflags"] = "+faststart" + movflags
    if video.sample_aspect:  # which PyAV cannot state in the pipe
        width, height = video.size
        options["aspect:v:0"] = video.sample_aspect * width / height
    return options


def _frame_rate_option(program: str) -> str:
    """Its name depends on the version of ffmpeg."""
    usage = subprocess.run([program, "-h", "long"], capture_output=True).stdout
    return "fps_mode:v:0" if b"-fps_mode" in usage else "vsync"


def _attach_covers(order: Order, first_index: int) -> list[str]:
    words = []
    for number, cover in enumerate(order.extras.covers_attached):
        path = order.folder / f"cover{number}"
        path.write_bytes(cover.data)
        tag = f"-metadata:s:{first_index + number}"
        words += ["-attach", files.url(path), tag, f"filename={cover.name}", tag, f"mimetype={cover.mime_type}"]
    return words


def _copy_other_videos(streams: list[tuple[int, str]]) -> list[str]:
    """These follow the user's options, whose -c:v would otherwise encode every video stream."""
    count = sum(kind == "video" for _, kind in streams)
    words = []
    for index in range(1, 1 + count):
        words += [f"-c:v:{index}", "copy"]
    return words


def _write_tags(order: Order, muxer: str) -> str:
    where = files.url(order.folder / "tags")
    with files.open_muxer(where, "ffmetadata") as tags:
        order.extras.attach_tags(tags, None, muxer)
        tags.start_encoding()
    return where


def _write_carrier(order: Order) -> _Carrier:
    path = order.folder / "carrier"
    like = order.output
    if muxer_for(like) == "mxf":  # which needs video
        like = like.with_suffix(".mov")
    container = create_container(files.url(path), like, order.extras.muxer_flags(muxer_for(like)), order.stack)
    order.extras.attach_streams(container, is_blu_ray(like))
    if not container.streams:
        return _Carrier()
    first_sound = None
    for packet in order.extras.until(math.inf):
        is_sound = packet.stream is not None and packet.stream.type == "audio"
        if first_sound is None and is_sound and packet.pts is not None:
            first_sound = packet.stream_index, packet.pts * float(packet.time_base)
        container.mux_one(packet)
    container.start_encoding()
    container.close()
    with suppress(L1StabError):  # within a start and an end, it may have no packets
        return _read_carrier(path, first_sound)
    return _Carrier()


def _read_carrier(path: Path, first_sound: tuple[int, float] | None) -> _Carrier:
    """The carrier as ffmpeg will see it. `first_sound` is the stream and the time of the first audio packet written."""
    with files.open_input(path) as container:
        streams: list[tuple[int, str]] = [(stream.index, stream.type) for stream in real_streams(container)]
        shift = 0.0
        if first_sound:
            index, written_at = first_sound
            packet = next(container.demux(container.streams[index]))
            if packet.pts is not None:
                shift = packet.pts * float(packet.time_base) - written_at
    return _Carrier(files.url(path), shift, streams)
