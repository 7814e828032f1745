"""Choosing the encoder and its pixel format, so that the output loses as little of the source as possible."""

from dataclasses import dataclass
from functools import cache

import av

from ....errors import UsageError
from ....records.settings import Encoding
from ... import pixels
from ...pixels import Format
from ...video import Video
from . import hardware

X264, X264_RGB, X265, VP9, AV1 = "libx264", "libx264rgb", "libx265", "libvpx-vp9", "libsvtav1"

# These encoders may be chosen by default for each container, best first. Those in `LARGE_OUTPUT` are a last resort.
USUAL = {
    "mp4": (X264, X264_RGB, X265, VP9, AV1),
    "mov": (X264, X264_RGB, X265, "prores", "png"),
    "matroska": (X264, X264_RGB, X265, VP9, AV1, "ffv1", "prores"),
    "webm": (VP9, AV1),
    "mpegts": (X264, X264_RGB, X265),
    "avi": (X264, X264_RGB, "ffv1"),
    "nut": (X264, X264_RGB, X265, "ffv1"),
    "flv": (X264,),
    "mpeg": ("mpeg2video",),
    "mxf": ("prores",),
    "yuv4mpegpipe": ("wrapped_avframe",),
}
Y4M_FORMATS = [
    "gray",
    "gray16le",
    "yuv411p",
    *(f"yuv{s}p{d}" for s in (420, 422, 444) for d in ("", "10le", "12le", "16le")),
]
# FFmpeg writes VP9 with alpha only in 4:2:0. Only Matroska can hold that, or VP9 in 4:4:0.
VP9_IN_MATROSKA = ("yuva420p", "yuv440p")
PRORES_ANY_WIDTH = "prores_ks"  # This encoder is slower than FFmpeg's usual one for ProRes, but accepts an odd width.
X265_MIN_SIDE_PX = 16  # x265 is not chosen by default for a smaller picture.
LARGE_OUTPUT = {"ffv1", "prores", "png"}
ENCODER_FOR_SOURCE_CODEC = {"hevc": X265, "vp9": VP9, "vp8": VP9, "av1": AV1, "prores": "prores", "dnxhd": "prores"}
ALIASES = {"x264": X264, "h264": X264, "x265": X265, "h265": X265, "hevc": X265, "vp9": VP9, "av1": AV1}

LOSSLESS = {X264: {"qp": "0"}, X264_RGB: {"qp": "0"}, X265: {}, VP9: {"lossless": "1"}}
# These state the pixel aspect ratio in the bitstream.
STATES_ASPECT = {X264, X264_RGB, X265, "mpeg4", "mpeg2video", "mjpeg"}
EVEN_ONLY = {X264, X265, AV1}  # These need a whole number of chroma samples across and down.
# Users who ask for any other codec in an MP4 are assumed to be able to play it.
FOR_PLAYERS = ("h264", "hevc", "vp9", "av1")
MAX_LISTED_FORMATS = 12  # A message names no more of an encoder's pixel formats than this.
HAS_PRESETS = (X264, X264_RGB, X265)


@dataclass(frozen=True)
class CodecChoice:
    """An encoder, and the pixel format that it is given."""

    encoder: str
    format: Format
    lossless: bool  # Whether the encoder's lossless mode is to be used.
    is_for_players: bool = False  # Whether the format was chosen to play everywhere, rather than to lose the least.


def choose(video: Video, stored: Format, muxer: str | None, usual: tuple[str, ...], encoding: Encoding) -> CodecChoice:
    """Choose the encoder and the pixel format for `video`.

    `stored` is the source's own pixel format. `muxer` is None for images. `usual` holds the encoders to choose from if
    the user names none.
    """
    is_for_players = muxer == "mp4" and _needs_converting_for_players(video, stored, encoding)
    if encoding.pix_fmt:
        wanted = pixel_format(encoding.pix_fmt)
    else:
        wanted = _playable_format(video, stored, encoding) if is_for_players else stored
    if muxer == "yuv4mpegpipe" and encoding.codec in (None, "rawvideo"):
        candidates = list(usual)
    elif encoding.codec:
        candidates = [ALIASES.get(encoding.codec, encoding.codec)]
    else:
        candidates = _candidates(video, wanted, muxer, usual, encoding)
    if encoding.pix_fmt:
        candidates = _encoders_taking(wanted, candidates, video)
        formats = dict.fromkeys(candidates, wanted)
    else:
        in_matroska = muxer in ("matroska", "webm")
        formats = {name: _best_format(name, video, wanted, in_matroska) for name in candidates}
    is_anamorphic = video.sample_aspect not in (0, 1)

    def rank(name: str) -> tuple[bool, bool, int, bool, bool]:
        """An encoder's drawbacks, the most serious first."""
        last_resort = name in LARGE_OUTPUT and name != candidates[0] and not encoding.lossless
        loses_aspect = is_anamorphic and name in (VP9, AV1, "ffv1")
        losses = len(wanted.losses(formats[name])) + loses_aspect
        is_converted = not wanted.same_samples(formats[name])
        is_unplayable = is_for_players and formats[name].step != wanted.step
        return is_unplayable, wanted.alpha and not formats[name].alpha, losses, last_resort, is_converted

    name = min(candidates, key=rank)
    if encoding.lossless and not _can_be_lossless(name):
        raise UsageError(f"{name} has no lossless mode. Leave out --lossless, or write FFV1 to an .mkv file.")
    chosen = formats[name]
    # FFV1 was passed over because it loses the pixel aspect ratio, so its substitute must be lossless too.
    stands_in_for_ffv1 = is_anamorphic and candidates[0] == "ffv1" and name in LOSSLESS
    if name == "prores" and video.size[0] % 2:
        name = PRORES_ANY_WIDTH
    return CodecChoice(name, chosen, encoding.lossless or stands_in_for_ffv1, is_for_players)


def pixel_format(name: str) -> Format:
    try:
        return pixels.describe(av.VideoFormat(name).name)
    except ValueError:
        raise UsageError(f"There is no pixel format {name!r}. Try yuv420p, yuv420p10le or yuv444p.") from None


def _needs_converting_for_players(video: Video, stored: Format, encoding: Encoding) -> bool:
    """Whether an MP4 output should be converted to 4:2:0, which is all that phones and most players accept.

    A user whose source is H.264 or HEVC with more chroma can evidently play that, so it is not converted.
    """
    if encoding.lossless or encoding.pix_fmt or video.codec in ("h264", "hevc") or stored.step == (2, 2):
        return False
    if not encoding.codec:
        return True
    name = ALIASES.get(encoding.codec, encoding.codec)
    return _encoder(name).canonical_name in FOR_PLAYERS and name != X264_RGB


def _playable_format(video: Video, stored: Format, encoding: Encoding) -> Format:
    """The 4:2:0 format for an MP4 output.

    Few devices play H.264 of more than 8 bits, so with H.264 only HDR, which needs 10 bits, gets them.
    """
    asked = encoding.codec and _encoder(ALIASES.get(encoding.codec, encoding.codec)).canonical_name
    plays_ten_bits = (asked or video.codec) in ("hevc", "vp9", "av1")
    if stored.depth > 8 and (plays_ten_bits or video.colour["color_trc"] in pixels.HDR_TRANSFERS):
        return pixels.describe("yuv420p10le")
    return pixels.describe("yuvj420p" if stored.name.startswith("yuvj") else "yuv420p")


def _encoders_taking(wanted: Format, candidates: list[str], video: Video) -> list[str]:
    """The candidates that accept the pixel format that the user named. Raises if there are none."""
    offering = [name for name in candidates if wanted.name in (_offered_formats(name) or [wanted.name])]
    if not offering:
        offered = ", ".join(_offered_formats(candidates[0])[:MAX_LISTED_FORMATS])
        raise UsageError(f"{candidates[0]} cannot encode {wanted.name}. Choose another --codec, or one of {offered}.")
    fitting = [name for name in offering if name not in EVEN_ONLY or wanted.divides(video.size)]
    if not fitting:
        width, height = video.size
        raise UsageError(f"{offering[0]} cannot encode {wanted.name} at {width}x{height}. Choose yuv444p, or vp9.")
    return fitting


def _offered_formats(name: str) -> list[str]:
    """The names of an encoder's pixel formats. The list is empty for an encoder that accepts any format."""
    return Y4M_FORMATS if name == "wrapped_avframe" else [known.name for known in _encoder(name).video_formats or ()]


def check_encoder(encoding: Encoding) -> None:
    """Raise if the requested encoder is missing or has no device, or if the requested pixel format does not exist."""
    if encoding.pix_fmt:
        pixel_format(encoding.pix_fmt)
    if encoding.codec:
        name = ALIASES.get(encoding.codec, encoding.codec)
        _encoder(name)
        hardware.check_device(name)


def _candidates(
    video: Video, wanted: Format, muxer: str | None, usual: tuple[str, ...], encoding: Encoding
) -> list[str]:
    """The encoders that suit the user's options, with the one closest to the source's codec first."""
    if _is_always_lossless(av.Codec(video.codec, "r")) or encoding.lossless or video.format.floating:
        preferred = "ffv1"
    else:
        preferred = ENCODER_FOR_SOURCE_CODEC.get(video.codec, "")
    is_deep = wanted.depth > 8
    if not preferred or (preferred not in usual and muxer == "mp4" and not encoding.lossless):
        preferred = X265 if is_deep else X264
    names = sorted(usual, key=lambda name: name != preferred)
    if min(video.size) < X265_MIN_SIDE_PX:
        names = [name for name in names if name != X265]
    if encoding.lossless:
        return [name for name in names if _can_be_lossless(name)] or names
    if encoding.preset is not None:
        return [name for name in names if name in HAS_PRESETS] or names
    if encoding.crf is not None:
        return [name for name in names if name not in LARGE_OUTPUT] or names
    # ProRes 4444 is decoded to 12 bits but encoded from 10. That apparent loss is no reason to choose another codec.
    return names[:1] if names[0] == video.codec == "prores" else names


@cache
def _encoder(name: str) -> av.Codec:
    try:
        codec = av.Codec(name, "w")
        if codec.type == "video":
            return codec
    except ValueError:
        pass
    family = hardware.family_of(name)
    needs = f" That kind needs {family.needs}." if family else ""
    raise UsageError(
        f"There is no video encoder {name!r} here.{needs} Try libx264, libx265, prores or ffv1, or use --ffmpeg."
    )


def _can_be_lossless(name: str) -> bool:
    return name in (*LOSSLESS, *hardware.WITH_LOSSLESS_MODE, "exr", "wrapped_avframe") or _is_always_lossless(
        _encoder(name)
    )


def _is_always_lossless(codec: av.Codec) -> bool:
    return codec.lossless and not codec.lossy


def _usable_formats(name: str, video: Video, in_matroska: bool) -> list[Format]:
    offered = _offered_formats(name)
    formats = [pixels.describe(known) for known in offered] or [video.format]
    if hardware.family_of(name):
        formats = hardware.usable_formats(name, offered, video)
    if name in EVEN_ONLY:
        dividing = [known for known in formats if known.divides(video.size)]
        formats = dividing or formats
    if name == X265:  # Few decoders read its alpha layer.
        formats = [known for known in formats if not known.alpha]
    if name == VP9:
        formats = [known for known in formats if (in_matroska if known.name in VP9_IN_MATROSKA else not known.alpha)]
    if name == "ffv1":  # Floating point needs FFV1 version 4, which is experimental and may not stay readable.
        formats = [known for known in formats if not known.floating]
    if name == "tiff":  # YUV in TIFF states no matrix, and few programs read it.
        formats = [known for known in formats if known.rgb or known.grey]
    return formats


def _is_coarse(candidate: Format) -> bool:
    """Whether a format has a palette, or fewer than 8 bits in a component. `Format.depth` shows neither."""
    min_bits = 24 if candidate.rgb else 8
    return candidate.name == "pal8" or candidate.bits_per_pixel < min_bits


def _best_format(name: str, video: Video, stored: Format, in_matroska: bool) -> Format:
    """The pixel format of this encoder that loses the least of `stored`."""
    is_full_range = video.colour["color_range"] == pixels.FULL_RANGE
    wants_yuvj = name == "mjpeg" or (is_full_range and stored.name.startswith("yuvj"))

    def penalties(candidate: Format) -> tuple[int, ...]:
        """A format's drawbacks, the most serious first."""
        return (
            _is_coarse(candidate),
            stored.alpha and not candidate.alpha,
            len(stored.losses(candidate)),
            not stored.same_samples(candidate),
            candidate.rgb != stored.rgb,
            max(stored.depth - candidate.depth, 0),
            candidate.name.startswith("yuvj") != wants_yuvj,
            candidate.bits_per_pixel,
            candidate != video.format,
            candidate != candidate.planar(),
        )

    return min(_usable_formats(name, video, in_matroska), key=penalties)
