"""One audio, subtitle or data track on its way into the output: copied if it can be, and converted if not."""

import io
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av

from ..files import open_container
from ..video import fraction

# MPEG streams take any codec, as private data that nothing can play, so asking the muxer is no use.
_BROADCAST = {"aac", "aac_latm", "ac3", "eac3", "mp2", "mp3", "opus", "dts", "truehd", "dvb_subtitle", "dvb_teletext"}
ONLY = {
    "mpegts": _BROADCAST | {"klv", "timed_id3", "h264", "hevc", "mpeg2video"},
    "m2ts": _BROADCAST | {"pcm_bluray", "hdmv_pgs_subtitle", "h264", "hevc", "mpeg2video"},
    "mpeg": {"ac3", "mp2", "mp3", "dts", "pcm_dvd", "dvd_subtitle"},
    "yuv4mpegpipe": set(),
}
LOSSLESS_AUDIO = {
    "mp4": "alac",
    "mov": "pcm_s24le",
    "matroska": "flac",
    "avi": "pcm_s24le",
    "nut": "flac",
    "mxf": "pcm_s24le",
}
LOSSY_AUDIO = {"webm": "libopus", "mpeg": "ac3", "avi": "ac3", "mxf": "pcm_s24le"}
TEXT_SUBTITLES = {"mp4": "mov_text", "mov": "mov_text", "matroska": "ass", "webm": "webvtt"}
_TEXT = {"subrip", "ass", "ssa", "mov_text", "webvtt", "text"}
_RATES = {"libopus": 48000, "ac3": 48000}


def codec_name(stream: Any) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else stream.name or "unknown"


def fits(stream: Any, muxer: str, blu_ray: bool) -> bool:
    """Whether the muxer takes the stream as it is. Found by trying, as its own list is incomplete."""
    name = codec_name(stream)
    if muxer in ONLY:
        return name in ONLY["m2ts" if blu_ray else muxer]
    if name == "unknown" or (muxer == "mp4" and name.startswith("pcm_")):  # few players read PCM from MP4
        return False
    if muxer == "mxf":  # which takes no header without video
        return name in ("pcm_s16le", "pcm_s24le") and stream.codec_context.sample_rate == 48000
    try:
        with open_container(io.BytesIO(), "w", format=muxer) as trial:
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


class Copied:
    def __init__(self, stream: Any, output: Any) -> None:
        self.stream = output.add_stream_from_template(stream, opaque=True)
        self._last: int | None = None

    def take(self, packet: Any) -> Iterator[Any]:
        if packet is None:
            return
        if packet.dts is None:
            packet.dts = packet.pts if packet.pts is not None else self._last or 0
        if self._last is not None and packet.dts <= self._last:  # muxers refuse times that do not increase
            packet.dts = self._last + 1
        packet.pts = packet.dts if packet.pts is None else max(packet.pts, packet.dts)
        self._last = packet.dts
        yield packet


class ConvertedAudio:
    def __init__(self, stream: Any, output: Any, muxer: str) -> None:
        self._decoder = source = stream.codec_context
        self.lossless = source.codec.lossless and muxer in LOSSLESS_AUDIO
        self.encoder = LOSSLESS_AUDIO[muxer] if self.lossless else LOSSY_AUDIO.get(muxer, "aac")
        offered = av.Codec(self.encoder, "w").audio_rates or [source.sample_rate]
        rate = source.sample_rate if source.sample_rate in offered and muxer != "mxf" else 48000
        layout = source.layout.name
        if "channels" in layout or not self.lossless:  # unlabelled channels, or labels that an encoder may not know
            layout = f"{source.channels}c"
        self.stream = output.add_stream(self.encoder, rate=_RATES.get(self.encoder, rate), layout=layout)
        context = self.stream.codec_context
        formats = [known.name for known in context.codec.audio_formats]
        if self.lossless:
            context.format = formats[0] if source.format.bits <= 16 else max(formats)
            self.lossless = not source.format.name.startswith(("flt", "dbl"))
        else:
            context.bit_rate = min(128_000 * source.channels, 640_000)
        context.time_base = Fraction(1, context.sample_rate)
        self._next: Fraction | None = None

    def take(self, packet: Any) -> Iterator[Any]:
        with suppress(av.InvalidDataError):
            for frame in self._decoder.decode(packet):
                # Samples run on from one another. A timestamp counts only at the start, and after a gap.
                stated = frame.pts * fraction(frame.time_base) if frame.pts is not None and frame.time_base else None
                if self._next is None or (stated is not None and stated > self._next + Fraction(1, 20)):
                    self._next = stated or Fraction(0)
                frame.pts, frame.time_base = round(self._next * frame.sample_rate), Fraction(1, frame.sample_rate)
                self._next += Fraction(frame.samples, frame.sample_rate)
                yield from self.stream.encode(frame)
        if packet is None:
            yield from self.stream.encode(None)


class ConvertedText:
    def __init__(self, stream: Any, output: Any, muxer: str) -> None:
        self._decoder, self.encoder = stream.codec_context, TEXT_SUBTITLES[muxer]
        self._decoder.open(strict=False)
        self.stream = output.add_stream(self.encoder)
        self.stream.codec_context.subtitle_header = self._decoder.subtitle_header
        self.stream.codec_context.time_base = self.stream.time_base = Fraction(1, 1000)
        self._last = -1

    def take(self, packet: Any) -> Iterator[Any]:
        try:
            cue = packet and self._decoder.decode2(packet)
        except av.FFmpegError:
            return
        if cue:
            tick = fraction(packet.time_base) * 1000
            converted = self.stream.codec_context.encode_subtitle(cue)
            converted.pts = converted.dts = self._last = max(round(packet.pts * tick), self._last + 1)
            converted.duration, converted.time_base = round((packet.duration or 0) * tick), Fraction(1, 1000)
            yield converted


def converter(stream: Any, muxer: str) -> type[ConvertedAudio | ConvertedText] | None:
    if stream.codec_context is None or muxer == "yuv4mpegpipe":
        return None
    if stream.type == "audio":
        return ConvertedAudio
    return ConvertedText if codec_name(stream) in _TEXT and muxer in TEXT_SUBTITLES else None
