"""The command line for the user's own ffmpeg, and the files that it names.

Tags and the other streams are first written to files by the same code as for any output, so ffmpeg has only to
copy them.
"""

import os
import re
import shutil
import subprocess
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av

from ....errors import L1StabError, UsageError
from ....system import shell_split as shell
from ... import files
from ...video import CHROMA_NAMES, Video, fraction
from ..containers import FIXED_RATE, QUICKTIME, muxer_for
from ..sinks import SinkConfig
from ..streams.tracks import LOSSLESS_AUDIO, STANDARD_RATE
from .side_streams import Carried, title_of, write_carrier

MPEG4_TICKS = 65535  # a second; the finest clock that MPEG-4 part 2 can state
_CHANGES_AUDIO = ("-af", "-filter:a", "-b:a", "-q:a", "-ar", "-ac")
_GLOBAL_OPTIONS = ("-hide_banner", "-v", "error", "-nostdin", "-copyts")
_NAMES_VIDEO_CODEC = re.compile(r"-vcodec|-(c|codec)(:[vV])?(:0)?")
# What ffmpeg picks unasked, where that has a clock of its own. Builds without x264 pick mpeg4 for others too.
_DEFAULT_CODECS = {"mpegts": "mpeg2video", "mpeg": "mpeg1video", "nut": "mpeg4"}


def video_clock(config: SinkConfig, video: Video) -> Fraction:
    """The finest unit of time, down to the source's, that the container and the user's encoder can state."""
    muxer = muxer_for(config.output)
    theirs = _their_words(config.encoding.ffmpeg or "")
    named = [value for option, value in pairwise(theirs) if _NAMES_VIDEO_CODEC.fullmatch(option)]
    codec = named[-1] if named else _DEFAULT_CODECS.get(muxer, "")
    if muxer in FIXED_RATE or codec.startswith(("mpeg1", "mpeg2")):
        return 1 / video.rate
    if codec.startswith(("mpeg4", "libxvid")) and video.time_base.denominator > MPEG4_TICKS:
        ticks_a_frame = MPEG4_TICKS // video.rate.numerator
        return 1 / (video.rate * ticks_a_frame) if ticks_a_frame else Fraction(1, MPEG4_TICKS)
    return video.time_base


def ffmpeg_command(config: SinkConfig, video: Video, piped: av.VideoStream, target: Path) -> list[str]:
    """The words that make ffmpeg encode `video`, arriving as NUT on its stdin, into `target`.

    `piped` is its stream in that NUT, which is given the source's tags here.
    """
    import ffmpeg

    muxer = muxer_for(config.output)
    program = shutil.which("ffmpeg")
    if not program:
        raise L1StabError("--ffmpeg needs an ffmpeg on the PATH. Install one, or use --codec instead.")
    theirs = _their_words(config.encoding.ffmpeg or "")
    config.extras.plan_boxes(muxer, config.size, config.encoding.ffmpeg)
    movflags = config.extras.muxer_flags(muxer)
    carried = write_carrier(config)
    # Matroska's covers, which are its last streams, are attached anew: ffmpeg would copy them as video tracks.
    streams = carried[: len(carried) - len(config.extras.covers_attached)]
    attachments = _attach_covers(config, first_index=1 + len(streams))

    colour = video.colour | {"chroma_sample_location": CHROMA_NAMES[video.chroma_location]}
    maps = [ffmpeg.input("pipe:", f="nut", **colour)["v"]]
    carriers = {stream.url: ffmpeg.input(stream.url, itsoffset=f"{-stream.shift:.6f}") for stream in streams}
    maps += [carriers[stream.url][str(stream.index)] for stream in streams]
    options = _output_options(video, muxer, movflags, theirs)
    options["enc_time_base:v:0"] = fraction(piped.codec_context.time_base)
    options[_frame_rate_option(program)] = "passthrough"
    _, *ours, output = ffmpeg.output(*maps, files.url(target), **options).compile(program)

    # ffmpeg-python has no place for an input that is not mapped, nor for words that it must not reorder.
    inputs_end = ours.index("-map")
    inputs, output_options = ours[:inputs_end], ours[inputs_end:]
    tags_index = str(1 + len(carriers))
    tags = ["-i", _write_tags(config, piped, muxer), "-map_chapters", tags_index]
    if not any(word.startswith("-map_metadata") for word in theirs):  # ffmpeg would add ours to theirs, even to none
        tags += ["-map_metadata", tags_index, *_titles([title_of(piped), *(stream.title for stream in streams)])]
    copies = _copy_other_videos(streams)
    return [program, *_GLOBAL_OPTIONS, *inputs, *tags, *output_options, *attachments, *theirs, *copies, output]


def _their_words(options: str) -> list[str]:
    """The user's options, with their video filter aimed at the stabilized stream alone."""
    try:
        words = shell.split(options, windows=os.name == "nt")
    except ValueError as error:
        raise UsageError(f"The options for --ffmpeg cannot be split into words: {error}. Check the quotes.") from None
    return ["-filter:v:0" if word in ("-vf", "-filter:v") else word for word in words]


def _output_options(video: Video, muxer: str, movflags: str, theirs: list[str]) -> dict[str, object]:
    options: dict[str, object] = {"c:s": "copy", "c:d": "copy"}
    changes_audio = any(word.startswith(_CHANGES_AUDIO) for word in theirs)
    if muxer == "mxf":  # which holds nothing else
        options |= {"c:a": LOSSLESS_AUDIO[muxer], "ar": STANDARD_RATE}
    elif not changes_audio:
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


def _attach_covers(config: SinkConfig, first_index: int) -> list[str]:
    words = []
    for number, cover in enumerate(config.extras.covers_attached):
        path = config.folder / f"cover{number}"
        path.write_bytes(cover.data)
        tag = f"-metadata:s:{first_index + number}"
        words += ["-attach", files.url(path), tag, f"filename={cover.name}", tag, f"mimetype={cover.mime_type}"]
    return words


def _titles(titles: list[str]) -> list[str]:
    """For the output's streams, in order. ffmpeg copies their other tags, but loses a QuickTime track's title."""
    words = []
    for index, title in enumerate(titles):
        if title:
            words += [f"-metadata:s:{index}", f"title={title}"]
    return words


def _copy_other_videos(streams: list[Carried]) -> list[str]:
    """These follow the user's options, whose -c:v would otherwise encode every video stream."""
    count = sum(stream.type == "video" for stream in streams)
    words = []
    for index in range(1, 1 + count):
        words += [f"-c:v:{index}", "copy"]
    return words


def _write_tags(config: SinkConfig, piped: av.VideoStream, muxer: str) -> str:
    where = files.url(config.folder / "tags")
    with files.open_muxer(where, "ffmetadata") as tags:
        config.extras.attach_tags(tags, piped, muxer)
        tags.start_encoding()
    return where
