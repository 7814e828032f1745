"""The command line for the user's own ffmpeg, and the files that it names.

The tags and the other streams are first written to files by the same code as for any output, so ffmpeg only has to copy
them.
"""

import os
import re
import shlex
import shutil
import subprocess
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av

from ....errors import L1StabError, UsageError
from ... import files
from ...video import CHROMA_NAMES, Video, fraction
from ..containers import FIXED_RATE, QUICKTIME, muxer_for
from ..metadata.tagging import Tagging
from ..sinks import SinkConfig
from ..streams.extras import CoverArt
from ..streams.tracks import LOSSLESS_AUDIO, STANDARD_RATE_HZ
from .side_streams import SideStream, title_of, write_side_streams

MPEG4_CLOCK_HZ = 65535  # This is the finest clock that MPEG-4 part 2 can state.
_CHANGES_AUDIO = ("-af", "-filter:a", "-b:a", "-q:a", "-ar", "-ac")
_GLOBAL_OPTIONS = ("-hide_banner", "-v", "error", "-nostdin", "-copyts")
_NAMES_VIDEO_CODEC = re.compile(r"-vcodec|-(c|codec)(:[vV])?(:0)?")
# ffmpeg's default codecs for these muxers restrict the time base. A build without x264 picks mpeg4 for other muxers
# too.
_DEFAULT_CODECS = {"mpegts": "mpeg2video", "mpeg": "mpeg1video", "nut": "mpeg4"}

# A word is made of escaped quotes, text in double quotes, values in single quotes, and other characters.
_WINDOWS_WORD = re.compile(r"""(?:\\"|"(?:\\"|[^"])*"|(?<![^\s=])'[^']*'|[^\s"])+""")
_DOUBLE_QUOTE = re.compile(r'\\(")|"')


def video_clock(config: SinkConfig, video: Video) -> Fraction:
    """The finest time base that the container and the user's encoder can state, but no finer than the source's."""
    muxer = muxer_for(config.output)
    user_arguments = _user_arguments(config.encoding.ffmpeg or "")
    named = [value for option, value in pairwise(user_arguments) if _NAMES_VIDEO_CODEC.fullmatch(option)]
    codec = named[-1] if named else _DEFAULT_CODECS.get(muxer, "")
    if muxer in FIXED_RATE or codec.startswith(("mpeg1", "mpeg2")):
        return 1 / video.rate
    if codec.startswith(("mpeg4", "libxvid")) and video.time_base.denominator > MPEG4_CLOCK_HZ:
        ticks_per_frame = MPEG4_CLOCK_HZ // video.rate.numerator
        return 1 / (video.rate * ticks_per_frame) if ticks_per_frame else Fraction(1, MPEG4_CLOCK_HZ)
    return video.time_base


def ffmpeg_command(
    config: SinkConfig, tagging: Tagging, video: Video, piped: av.VideoStream, target: Path
) -> tuple[list[str], list[str]]:
    """The command that makes ffmpeg encode `video` into `target`, and notes on the other streams that it copies.

    The video arrives on ffmpeg's stdin as NUT. `piped` is its stream there, which is given the source's tags here.
    """
    import ffmpeg

    muxer = muxer_for(config.output)
    program = shutil.which("ffmpeg")
    if not program:
        raise L1StabError("--ffmpeg needs an ffmpeg on the PATH. Install one, or use --codec instead.")
    user_arguments = _user_arguments(config.encoding.ffmpeg or "")
    streams, covers, notes = write_side_streams(config, tagging)
    attachments = _attach_covers(covers, config.folder, first_index=1 + len(streams))

    colour = video.colour | {"chroma_sample_location": CHROMA_NAMES[video.chroma_location]}
    maps = [ffmpeg.input("pipe:", f="nut", **colour)["v"]]
    side_inputs = {stream.url: ffmpeg.input(stream.url, itsoffset=f"{-stream.shift:.6f}") for stream in streams}
    maps += [side_inputs[stream.url][str(stream.index)] for stream in streams]
    options = _output_options(video, muxer, tagging.muxer_flags, user_arguments)
    options["enc_time_base:v:0"] = fraction(piped.codec_context.time_base)
    options[_frame_rate_option(program)] = "passthrough"
    _, *generated, output = ffmpeg.output(*maps, files.url(target), **options).compile(program)

    # ffmpeg-python cannot express an input that is not mapped, nor arguments whose order must be kept.
    inputs_end = generated.index("-map")
    inputs, output_options = generated[:inputs_end], generated[inputs_end:]
    tags_index = str(1 + len(side_inputs))
    tags = ["-i", _write_tags(tagging, piped, config.folder), "-map_chapters", tags_index]
    # If the user maps the metadata, ffmpeg would add these tags to theirs, even when they ask for none.
    if not any(argument.startswith("-map_metadata") for argument in user_arguments):
        tags += ["-map_metadata", tags_index, *_titles([title_of(piped), *(stream.title for stream in streams)])]
    copies = _copy_other_videos(streams)
    before_user = [program, *_GLOBAL_OPTIONS, *inputs, *tags, *output_options, *attachments]
    return [*before_user, *user_arguments, *copies, output], notes


def _user_arguments(options: str) -> list[str]:
    """The user's options as a list, with their video filter applied only to the stabilized stream."""
    try:
        arguments = split_words(options, windows=os.name == "nt")
    except ValueError as error:
        raise UsageError(f"The options for --ffmpeg cannot be split into words: {error}. Check the quotes.") from None
    return ["-filter:v:0" if argument in ("-vf", "-filter:v") else argument for argument in arguments]


def _output_options(video: Video, muxer: str, movflags: str, user_arguments: list[str]) -> dict[str, object]:
    options: dict[str, object] = {"c:s": "copy", "c:d": "copy"}
    changes_audio = any(argument.startswith(_CHANGES_AUDIO) for argument in user_arguments)
    if muxer == "mxf":  # MXF holds no other kind of sound.
        options |= {"c:a": LOSSLESS_AUDIO[muxer], "ar": STANDARD_RATE_HZ}
    elif not changes_audio:
        options["c:a"] = "copy"
    if muxer in QUICKTIME:
        options["movflags"] = "+faststart" + movflags
    if video.sample_aspect:  # PyAV cannot state the aspect ratio in the pipe.
        width, height = video.size
        options["aspect:v:0"] = video.sample_aspect * width / height
    return options


def _frame_rate_option(program: str) -> str:
    """The name of the option that controls frame timing, which depends on the version of ffmpeg."""
    usage = subprocess.run([program, "-h", "long"], capture_output=True).stdout
    return "fps_mode:v:0" if b"-fps_mode" in usage else "vsync"


def _attach_covers(covers: list[CoverArt], folder: Path, first_index: int) -> list[str]:
    """Write cover pictures to files, and return the arguments that attach them as streams from `first_index` on."""
    arguments = []
    for number, cover in enumerate(covers):
        path = folder / f"cover{number}"
        path.write_bytes(cover.data)
        tag = f"-metadata:s:{first_index + number}"
        arguments += ["-attach", files.url(path), tag, f"filename={cover.name}", tag, f"mimetype={cover.mime_type}"]
    return arguments


def _titles(titles: list[str]) -> list[str]:
    """The arguments that set the titles of the output's streams, in order.

    ffmpeg copies the other tags of a stream, but loses the title of a QuickTime track.
    """
    arguments = []
    for index, title in enumerate(titles):
        if title:
            arguments += [f"-metadata:s:{index}", f"title={title}"]
    return arguments


def _copy_other_videos(streams: list[SideStream]) -> list[str]:
    """The arguments that copy the other video streams. They follow the user's -c:v, which applies to every stream."""
    count = sum(stream.type == "video" for stream in streams)
    arguments = []
    for index in range(1, 1 + count):
        arguments += [f"-c:v:{index}", "copy"]
    return arguments


def _write_tags(tagging: Tagging, piped: av.VideoStream, folder: Path) -> str:
    """Write the tags and chapters to a file in FFmpeg's metadata format, and return its URL."""
    where = files.url(folder / "tags")
    with files.open_muxer(where, "ffmetadata") as tags:
        tagging.write_tags(tags, piped)
        tags.start_encoding()
    return where


def split_words(line: str, windows: bool) -> list[str]:
    """The words of a line, by the rules of Windows or of POSIX. An unclosed quote raises ValueError."""
    if not windows:
        return shlex.split(line)
    if _WINDOWS_WORD.sub("", line).strip():
        raise ValueError("No closing quotation")
    words = _WINDOWS_WORD.findall(line)
    return [_unquoted(word, option) for option, word in zip(["", *words], words, strict=False)]


def _unquoted(word: str, option: str) -> str:
    """A word without its quotes. `option` is the word before it.

    Backslashes are kept, since paths need them. Single quotes inside a word are kept too, since FFmpeg's filters read
    them. The exception is the value of a `-metadata` tag.
    """
    key = "(?:[^=]+=)?" if option.startswith("-metadata") else ""
    if quoted := re.fullmatch(f"({key})'([^']*)'", word):
        return quoted[1] + quoted[2]
    return _DOUBLE_QUOTE.sub(r"\1", word)
