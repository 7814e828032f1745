"""The output's audio, subtitle and data tracks. Each is copied if the container holds it, or else converted."""

import io
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.stream import Stream
from av.subtitles.stream import SubtitleStream

from ...files import open_muxer
from ...video import fraction

# The MPEG muxers accept any codec, as private data that nothing can play. So a trial proves nothing, and the playable
# codecs are listed here.
_BROADCAST = {"aac", "aac_latm", "ac3", "eac3", "mp2", "mp3", "opus", "dts", "truehd", "dvb_subtitle", "dvb_teletext"}
ALLOWED_CODECS = {
    "mpegts": _BROADCAST | {"klv", "timed_id3", "h264", "hevc", "mpeg2video"},
    "m2ts": _BROADCAST | {"pcm_bluray", "hdmv_pgs_subtitle", "h264", "hevc", "mpeg2video"},
    "mpeg": {"ac3", "mp2", "mp3", "dts", "pcm_dvd", "dvd_subtitle"},
    "yuv4mpegpipe": set(),
}
LOSSLESS_AUDIO = {
    "mp4": "flac",  # Browsers play a file with ALAC silently.
    "mov": "pcm_s24le",
    "matroska": "flac",
    "avi": "pcm_s24le",
    "nut": "flac",
    "mxf": "pcm_s24le",
}
LOSSY_AUDIO = {"webm": "libopus", "mpeg": "ac3", "avi": "ac3", "mxf": "pcm_s24le"}
TEXT_SUBTITLES = {"mp4": "mov_text", "mov": "mov_text", "matroska": "ass", "webm": "webvtt"}
_TEXT_CODECS = {"subrip", "ass", "ssa", "mov_text", "webvtt", "text"}

STANDARD_RATE_HZ = 48000  # This is the only sample rate that MXF holds, and every encoder here accepts it.
_AT_STANDARD_RATE = ("libopus", "ac3")
CHANNEL_BITS_PER_SECOND = 128_000  # At this bit rate, the loss is hard to hear.
MAX_AC3_BITS_PER_SECOND = 640_000  # This is the highest bit rate that AC-3 allows.
MAX_FLAC_CHANNELS = 8
MIN_GAP_SECONDS = Fraction(1, 20)  # A smaller jump in the sound's timestamps is taken to be rounding.
MAX_REORDERED_FRAMES = 16  # H.264 and HEVC decode at most this many frames before they show the first.
CUE_TICK_SECONDS = Fraction(1, 1000)  # Converted subtitles are timed in this unit.


def codec_name(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else stream.name or "unknown"


def fits(stream: Stream, muxer: str, blu_ray: bool) -> bool:
    """Whether the muxer accepts the stream unchanged. This is found by a trial, since its own list is incomplete."""
    name = codec_name(stream)
    if muxer in ALLOWED_CODECS:
        return name in ALLOWED_CODECS["m2ts" if blu_ray else muxer]
    if name == "unknown" or (muxer == "mp4" and name.startswith("pcm_") and not _stays_pcm_in_mp4(stream)):
        return False
    if muxer == "mxf":  # A trial would fail, since the MXF muxer writes no header without a video stream.
        is_standard_sound = isinstance(stream, av.AudioStream) and stream.codec_context.sample_rate == STANDARD_RATE_HZ
        return is_standard_sound and name in ("pcm_s16le", "pcm_s24le")
    is_aac_from_avi = name == "aac" and stream.container.format.name == "avi"
    if muxer == "avi" and (name == "vorbis" or is_aac_from_avi):  # The muxer would give their packets the wrong times.
        return False
    try:
        with open_muxer(io.BytesIO(), muxer) as trial:
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _stays_pcm_in_mp4(stream: Stream) -> bool:
    """Whether PCM sound should be copied into an MP4, although older players cannot read it there.

    It is copied if the source is an MP4 too, or if it has more channels than FLAC allows.
    """
    is_from_mp4 = stream.container.format.name.startswith("mov")
    is_from_mp4 &= stream.container.metadata.get("major_brand", "qt").strip() != "qt"
    return is_from_mp4 or cast(av.AudioStream, stream).codec_context.channels > MAX_FLAC_CHANNELS


class CopiedTrack:
    """A track whose packets are copied."""

    def __init__(self, stream: Stream, output: OutputContainer) -> None:
        self.stream = output.add_stream_from_template(stream, opaque=True)
        self._last: int | None = None

    def process(self, packet: av.Packet | None) -> Iterator[av.Packet]:
        if packet is None:
            return
        if packet.dts is None and packet.pts is not None and self.stream.type == "video":
            # Matroska gives no decoding times to the first reordered frames. Theirs precede the first frame's showing.
            packet.dts = packet.pts - MAX_REORDERED_FRAMES if self._last is None else self._last + 1
        elif packet.dts is None:
            packet.dts = packet.pts if packet.pts is not None else self._last or 0
        if self._last is not None and packet.dts <= self._last:  # Muxers refuse times that do not increase.
            packet.dts = self._last + 1
        packet.pts = packet.dts if packet.pts is None else max(packet.pts, packet.dts)
        self._last = packet.dts
        yield packet


class ConvertedAudio:
    """A sound track that is encoded again. A lossless source stays lossless if the container allows it."""

    def __init__(self, stream: av.AudioStream, output: OutputContainer, muxer: str) -> None:
        self._decoder = source = stream.codec_context
        self.lossless = source.codec.lossless and muxer in LOSSLESS_AUDIO
        self.encoder = LOSSLESS_AUDIO[muxer] if self.lossless else LOSSY_AUDIO.get(muxer, "aac")
        rate = _sample_rate(source.sample_rate, self.encoder, muxer)
        layout = source.layout.name
        # FFmpeg names a layout of unlabelled channels like "2 channels". Those get the default layout for their number,
        # and so does any sound for a lossy encoder, which may not know the source's labels.
        if "channels" in layout or not self.lossless:
            layout = f"{source.channels}c"
        self.stream = cast(av.AudioStream, output.add_stream(self.encoder, rate=rate, layout=layout))
        context = self.stream.codec_context
        if self.lossless:
            formats = [known.name for known in context.codec.audio_formats or ()]
            samples = cast(av.AudioFormat, source.format)  # Probing the file has set the format.
            context.format = formats[0] if samples.bits <= 16 else max(formats)  # The name s32 sorts after s16.
            self.lossless = not samples.name.startswith(("flt", "dbl")) and not source.name.startswith("pcm_s32")
        else:
            context.bit_rate = min(CHANNEL_BITS_PER_SECOND * source.channels, MAX_AC3_BITS_PER_SECOND)
        context.time_base = Fraction(1, context.sample_rate)
        self._next: Fraction | None = None

    def process(self, packet: av.Packet | None) -> Iterator[av.Packet]:
        with suppress(av.InvalidDataError):
            for frame in self._decoder.decode(packet):
                self._retime(frame)
                yield from self.stream.encode(frame)
        if packet is None:
            yield from self.stream.encode(None)

    def _retime(self, frame: av.AudioFrame) -> None:
        """Time a frame to follow the previous one. Its own timestamp is used only at the start or after a gap."""
        stated = (frame.pts or 0) * fraction(frame.time_base)
        is_stated = frame.pts is not None and bool(frame.time_base)
        if self._next is None or (is_stated and stated > self._next + MIN_GAP_SECONDS):
            self._next = stated
        frame.pts = round(self._next * frame.sample_rate)
        frame.time_base = Fraction(1, frame.sample_rate)
        self._next += Fraction(frame.samples, frame.sample_rate)


def _sample_rate(original: int, encoder: str, muxer: str) -> int:
    if muxer == "mxf" or encoder in _AT_STANDARD_RATE:
        return STANDARD_RATE_HZ
    offered = av.Codec(encoder, "w").audio_rates
    return original if not offered or original in offered else STANDARD_RATE_HZ


class ConvertedText:
    """A track of text subtitles that is converted to the container's own text format."""

    lossless = True

    def __init__(self, stream: SubtitleStream, output: OutputContainer, muxer: str) -> None:
        self._decoder = stream.codec_context
        self._decoder.open(strict=False)
        self.encoder = TEXT_SUBTITLES[muxer]
        self.stream = cast(SubtitleStream, output.add_stream(self.encoder))
        self.stream.codec_context.subtitle_header = self._decoder.subtitle_header
        self.stream.codec_context.time_base = self.stream.time_base = CUE_TICK_SECONDS
        self._last = -1

    def process(self, packet: av.Packet | None) -> Iterator[av.Packet]:
        if packet is None:
            return
        try:
            cue = self._decoder.decode2(packet)
        except av.FFmpegError:
            return
        if cue:
            tick = fraction(packet.time_base) / CUE_TICK_SECONDS
            start = round(cast(int, packet.pts) * tick)  # Containers give every subtitle a time.
            result = self.stream.codec_context.encode_subtitle(cue)
            result.pts = result.dts = self._last = max(start, self._last + 1)
            result.duration = round((packet.duration or 0) * tick)
            result.time_base = CUE_TICK_SECONDS
            yield result


# Each has its `stream` in the output. Its `process` gives the output's packets for one of the source's, and None
# flushes it.
OutputTrack = CopiedTrack | ConvertedAudio | ConvertedText


def can_be_converted(stream: Stream, muxer: str) -> bool:
    if stream.codec_context is None or muxer == "yuv4mpegpipe":
        return False
    return stream.type == "audio" or (codec_name(stream) in _TEXT_CODECS and muxer in TEXT_SUBTITLES)


def converted(stream: Stream, output: OutputContainer, muxer: str) -> ConvertedAudio | ConvertedText:
    """Add a converted track for a stream that the muxer does not accept, but that `can_be_converted`."""
    if isinstance(stream, av.AudioStream):
        return ConvertedAudio(stream, output, muxer)
    return ConvertedText(cast(SubtitleStream, stream), output, muxer)
