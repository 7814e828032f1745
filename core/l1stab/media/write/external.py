"""The sink that hands the encode to the user's own ffmpeg.

Pictures go through a pipe as NUT, which keeps their timestamps. Tags and the other streams are first written to
files by the same code as for any output, so ffmpeg has only to copy them.
"""

import math
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import av

from ...errors import L1StabError, UsageError
from ...records.settings import Encoding
from ...system import atomic
from .. import files
from ..video import CHROMA_NAMES
from .containers import create_container, is_blu_ray, muxer_for
from .encoder import Encoder, warped_video
from .extras import QUICKTIME, real_streams
from .sinks import FIXED_RATE, Order

_CHANGES_AUDIO = ("-af", "-filter:a", "-b:a", "-q:a", "-ar", "-ac")


class FfmpegSink:
    def __init__(self, order: Order) -> None:
        self._order, self._unfinished = order, order.folder / f"unfinished{order.output.suffix}"
        warped = warped_video(order.source, order.size, keep_turned=False)
        self.encoder = Encoder(order.source, warped, ("rawvideo",), Encoding())
        command = self._command()
        if warped.mastering_display or warped.light_level:
            self.encoder.notes.append("its HDR10 metadata does not pass to ffmpeg; give it in the encoder's options")
        self.notes = self.encoder.notes + order.extras.notes

        self._log = order.stack.enter_context(open(order.folder / "log", "w+b"))  # noqa: SIM115
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": self._log, "stderr": self._log, "bufsize": 0}
        self._process = order.stack.enter_context(subprocess.Popen(command, **pipes))
        assert self._process.stdin
        self._pipe = av.open(f"pipe:{self._process.stdin.fileno()}", "w", format="nut")
        order.stack.callback(self._abandon)
        self._stream = self._pipe.add_stream("rawvideo", rate=warped.rate)
        self._stream.time_base = warped.time_base
        self.encoder.open(self._stream.codec_context, warped.time_base, 1)

    def _command(self) -> list[str]:
        import ffmpeg

        order, video, muxer = self._order, self.encoder.encoded, muxer_for(self._order.output)
        if not (program := shutil.which("ffmpeg")):
            raise L1StabError("--ffmpeg needs an ffmpeg on the PATH. Install one, or use --codec instead.")
        try:
            theirs = [
                word.strip('"') if os.name == "nt" else word
                for word in shlex.split(order.encoding.ffmpeg or "", posix=os.name != "nt")
            ]
        except ValueError as error:
            raise UsageError(
                f"The options for --ffmpeg cannot be split into words: {error}. Check the quotes."
            ) from None

        colour = video.colour | {"chroma_sample_location": CHROMA_NAMES[video.chroma_location]}
        maps, copies = [ffmpeg.input("pipe:", f="nut", **colour)["v"]], {"c:s": "copy", "c:d": "copy"}
        flags = order.extras.muxer_flags(muxer)
        carrier, shift, streams = self._write_carrier()
        attachments = []
        if muxer == "matroska":  # where ffmpeg would turn a cover into a video track
            covers = order.extras.covers_attached
            streams = streams[: len(streams) - len(covers)]
            for number, (name, kind, data) in enumerate(covers):
                (order.folder / f"cover{number}").write_bytes(data)
                tag = f"-metadata:s:{1 + len(streams) + number}"
                attachments += [
                    "-attach",
                    files.url(order.folder / f"cover{number}"),
                    tag,
                    f"filename={name}",
                    tag,
                    f"mimetype={kind}",
                ]
        if streams:
            others = ffmpeg.input(carrier, itsoffset=f"{-shift:.6f}")
            maps += [others[str(index)] for index, _ in streams]
        if not any(word.startswith(_CHANGES_AUDIO) for word in theirs):
            copies["c:a"] = "copy"
        options = {"enc_time_base:v:0": 1 / video.rate if muxer in FIXED_RATE else video.time_base, **copies}
        options |= {"movflags": "+faststart" + flags} if muxer in QUICKTIME else {}
        if video.sample_aspect:  # which PyAV cannot state in the pipe
            options["aspect:v:0"] = video.sample_aspect * video.size[0] / video.size[1]
        helped = subprocess.run([program, "-h", "long"], capture_output=True).stdout
        options["fps_mode:v:0" if b"-fps_mode" in helped else "vsync"] = "passthrough"
        *command, target = ffmpeg.output(*maps, files.url(self._unfinished), **options).compile(program)

        # ffmpeg-python has no place for an input that is not mapped, nor for words that it must not reorder.
        inputs_end, tags_input = command.index("-map"), str(1 + bool(streams))
        command[inputs_end:inputs_end] = [
            "-i",
            self._write_tags(muxer),
            "-map_metadata",
            tags_input,
            "-map_chapters",
            tags_input,
        ]
        command[1:1] = ["-hide_banner", "-v", "error", "-nostdin", "-copyts"]
        videos = range(1, 1 + sum(kind == "video" for _, kind in streams))
        theirs = ["-filter:v:0" if word in ("-vf", "-filter:v") else word for word in theirs]
        return [
            *command,
            *attachments,
            *theirs,
            *(word for index in videos for word in (f"-c:v:{index}", "copy")),
            target,
        ]

    def _write_tags(self, muxer: str) -> str:
        where = files.url(self._order.folder / "tags")
        with files.open_container(where, "w", format="ffmetadata") as tags:
            self._order.extras.attach_tags(tags, None, muxer)
            tags.start_encoding()
        return where

    def _write_carrier(self) -> tuple[str, float, list[tuple[int, str]]]:
        """A file of the other streams: its name, the seconds that it moved them by, and their indices and types."""
        order = self._order
        path = order.folder / "carrier"
        output = (
            order.output.with_suffix(".mov") if muxer_for(order.output) == "mxf" else order.output
        )  # MXF needs video
        carrier = create_container(files.url(path), output, order.extras, order.stack)
        order.extras.attach_streams(carrier, is_blu_ray(output))
        if not carrier.streams:
            return "", 0.0, []
        written = None
        for packet in order.extras.until(math.inf):
            if written is None and packet.stream.type == "audio":
                written = packet.stream.index, packet.pts * float(packet.time_base)
            carrier.mux_one(packet)
        carrier.start_encoding()
        carrier.close()
        with (
            suppress(L1StabError),
            files.open_input(path) as again,
        ):  # within a start and an end, it may have no packets
            streams = [(stream.index, stream.type) for stream in real_streams(again)]
            if written and (first := next(again.demux(again.streams[written[0]]))).pts is not None:
                return files.url(path), first.pts * float(first.time_base) - written[1], streams
            return files.url(path), 0.0, streams
        return "", 0.0, []

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            self._process.wait()
            raise self._failure("stopped before the last frame") from None

    def _failure(self, otherwise: str) -> L1StabError:
        self._log.seek(0)
        lines = list(dict.fromkeys(self._log.read().decode(errors="replace").splitlines()))
        return L1StabError(f"ffmpeg failed: {' / '.join(lines[:6]) or otherwise}. Check the options given to --ffmpeg.")

    def write(self, frame: Any) -> None:
        with self._talking():
            for packet in self.encoder.encode(frame):
                packet.stream = self._stream
                self._pipe.mux_one(packet)

    def finish(self) -> None:
        self.write(None)
        with self._talking():
            self._pipe.close()
        assert self._process.stdin
        self._process.stdin.close()
        # Some versions report a full disk and still exit with 0.
        if self._process.wait() or not self._unfinished.exists() or "No space left" in str(self._failure("")):
            raise self._failure(f"exit status {self._process.returncode}")

    def publish(self) -> None:
        atomic.publish(self._unfinished, self._order.output)

    def _abandon(self) -> None:
        self._process.kill()
        with suppress(av.FFmpegError, OSError):
            self._pipe.close()
