"""Choosing the encoder, its pixel format and its options, so that the output holds all that the source did."""

import os
from dataclasses import dataclass, replace
from functools import cache

import av

from ...errors import UsageError
from ...records.settings import Encoding
from .. import pixels
from ..pixels import Format
from ..video import Video

X264, X264_RGB, X265, VP9, AV1 = "libx264", "libx264rgb", "libx265", "libvpx-vp9", "libsvtav1"

# For each container, the encoders that may be chosen unasked, best first. The large ones are the last resort.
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
# Of VP9's formats, FFmpeg writes alpha only with 4:2:0, and only Matroska has a place for that or for 4:4:0.
VP9_IN_MATROSKA = ("yuva420p", "yuv440p")
PRORES_ANY_WIDTH = "prores_ks"  # slower than FFmpeg's usual ProRes encoder, which refuses an odd width
X265_LEAST_SIDE = 16  # pixels
LARGE = {"ffv1", "prores", "png"}
SUCCESSORS = {"hevc": X265, "vp9": VP9, "vp8": VP9, "av1": AV1, "prores": "prores", "dnxhd": "prores"}
ALIASES = {"x264": X264, "h264": X264, "x265": X265, "h265": X265, "hevc": X265, "vp9": VP9, "av1": AV1}

# Quality at which the loss is not seen.
TRANSPARENT = {
    X264: {"crf": "16", "preset": "fast"},
    X264_RGB: {"crf": "16", "preset": "fast"},
    X265: {"crf": "17", "preset": "fast"},
    VP9: {"crf": "18", "b": "0", "cpu-used": "4", "row-mt": "1"},
    AV1: {"crf": "20", "preset": "8"},
    "ffv1": {"level": "3", "g": "1"},
    "tiff": {"compression_algo": "deflate"},
    "exr": {"compression": "zip1"},
}
LOSSLESS = {X264: {"qp": "0"}, X264_RGB: {"qp": "0"}, X265: {}, VP9: {"lossless": "1"}}
QUANTIZED = {"mpeg4", "mpeg2video", "mpeg1video", "mjpeg", "msmpeg4", "msmpeg4v2", "wmv2", "flv", "dnxhd"}
# A fixed quantizer of 2 for those. FFmpeg counts global_quality in 118ths of a quantizer step.
FINE_QUANTIZER = {"flags": "+qscale", "global_quality": str(2 * 118), "qmin": "1", "qmax": "2"}
STATES_ASPECT = {X264, X264_RGB, X265, "mpeg4", "mpeg2video", "mjpeg"}  # in the bitstream
EVEN_ONLY = {X264, X265, AV1}  # these need whole chroma samples
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo")
HAS_PRESETS = (X264, X264_RGB, X265)
PRORES_PROFILES = {"Proxy": 0, "LT": 1, "Standard": 2, "HQ": 3, "4444": 4, "XQ": 5}
# The names of each encoder's parameters for the mastering display and for the light level.
HDR10_KEYS = {
    X264: ("mastering-display", "cll"),
    X265: ("master-display", "max-cll"),
    AV1: ("mastering-display", "content-light"),
}
# H.264 and HEVC state a mastering display in whole steps: this many to a unit of x or y, and to a cd/m².
CHROMATICITY_STEPS, LUMINANCE_STEPS = 50000, 10000


@dataclass(frozen=True)
class Choice:
    encoder: str
    format: Format
    options: dict[str, str]


def choose(video: Video, stored: Format, usual: tuple[str, ...], encoding: Encoding) -> Choice:
    """`video` is what will be encoded, and `stored` the source's own pixel format."""
    if usual == USUAL["yuv4mpegpipe"] and encoding.codec in (None, "rawvideo"):
        candidates = list(usual)
    elif encoding.codec:
        candidates = [ALIASES.get(encoding.codec, encoding.codec)]
    else:
        candidates = _candidates(video, usual, encoding)
    in_matroska = usual in (USUAL["matroska"], USUAL["webm"])
    formats = {name: _best_format(name, video, stored, in_matroska) for name in candidates}
    is_anamorphic = video.sample_aspect not in (0, 1)

    def rank(name: str) -> tuple[bool, int, bool, bool]:
        last_resort = name in LARGE and name != candidates[0] and not encoding.lossless
        misshapen = is_anamorphic and name in (VP9, AV1, "ffv1")
        losses = len(stored.losses(formats[name])) + misshapen
        is_converted = not stored.same_samples(formats[name])
        return stored.alpha and not formats[name].alpha, losses, last_resort, is_converted

    name = min(candidates, key=rank)
    if encoding.lossless and not _can_be_lossless(name):
        raise UsageError(f"{name} has no lossless mode. Leave out --lossless, or write FFV1 to an .mkv file.")
    chosen = formats[name]
    stands_in_for_ffv1 = is_anamorphic and candidates[0] == "ffv1" and name in LOSSLESS
    if stands_in_for_ffv1:
        encoding = replace(encoding, lossless=True)
    if name == "prores" and video.size[0] % 2:
        name = PRORES_ANY_WIDTH
    return Choice(name, chosen, _options(name, chosen, video, encoding))


def _candidates(video: Video, usual: tuple[str, ...], encoding: Encoding) -> list[str]:
    """The source's kind of codec comes first, unless the options ask for another kind."""
    if _is_always_lossless(av.Codec(video.codec, "r")) or encoding.lossless or video.format.floating:
        favourite = "ffv1"
    else:
        favourite = SUCCESSORS.get(video.codec, X265 if video.format.depth > 8 else X264)
    names = sorted(usual, key=lambda name: name != favourite)
    if min(video.size) < X265_LEAST_SIDE:
        names = [name for name in names if name != X265]
    if encoding.lossless:
        return [name for name in names if _can_be_lossless(name)] or names
    if encoding.preset is not None:
        return [name for name in names if name in HAS_PRESETS] or names
    if encoding.crf is not None:
        return [name for name in names if name not in LARGE] or names
    # ProRes 4444 decodes to 12 bits and is encoded from 10, which is no reason to leave ProRes.
    return names[:1] if names[0] == video.codec == "prores" else names


@cache
def _encoder(name: str) -> av.Codec:
    try:
        codec = av.Codec(name, "w")
        if codec.type == "video":
            return codec
    except ValueError:
        pass
    raise UsageError(f"There is no video encoder {name!r} here. Try libx264, libx265, prores or ffv1, or use --ffmpeg.")


def _can_be_lossless(name: str) -> bool:
    return name in LOSSLESS or name in ("exr", "wrapped_avframe") or _is_always_lossless(_encoder(name))


def _is_always_lossless(codec: av.Codec) -> bool:
    return codec.lossless and not codec.lossy


def _usable_formats(name: str, video: Video, in_matroska: bool) -> list[Format]:
    offered = Y4M_FORMATS if name == "wrapped_avframe" else [known.name for known in _encoder(name).video_formats or ()]
    formats = [pixels.describe(known) for known in offered] or [video.format]
    if name in EVEN_ONLY:
        width, height = video.size
        dividing = [known for known in formats if width % known.step[0] == 0 and height % known.step[1] == 0]
        formats = dividing or formats
    if name == X265:  # its alpha layer is one that few decoders read
        formats = [known for known in formats if not known.alpha]
    if name == VP9:
        formats = [known for known in formats if (in_matroska if known.name in VP9_IN_MATROSKA else not known.alpha)]
    if name == "ffv1":  # floating point needs its version 4, which is experimental and may not be read later
        formats = [known for known in formats if not known.floating]
    if name == "tiff":  # its YUV states no matrix, and few programs read it
        formats = [known for known in formats if known.rgb or known.grey]
    return formats


def _is_coarse(candidate: Format) -> bool:
    """Whether it has a palette or under 8 bits a component, neither of which `Format.depth` shows."""
    least_bits = 24 if candidate.rgb else 8
    return candidate.name == "pal8" or candidate.bits_per_pixel < least_bits


def _best_format(name: str, video: Video, stored: Format, in_matroska: bool) -> Format:
    is_full_range = video.colour["color_range"] == pixels.FULL_RANGE
    wants_yuvj = name == "mjpeg" or (is_full_range and stored.name.startswith("yuvj"))

    def faults(candidate: Format) -> tuple[int, ...]:
        """The gravest first."""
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

    return min(_usable_formats(name, video, in_matroska), key=faults)


def _options(name: str, chosen: Format, video: Video, encoding: Encoding) -> dict[str, str]:
    options = dict(TRANSPARENT.get(name, {}))
    if name in QUANTIZED:
        options |= FINE_QUANTIZER
    if name.startswith("prores"):
        options["profile"] = str(_prores_profile(chosen, video))
    if encoding.lossless and name in LOSSLESS:
        del options["crf"]
        options |= LOSSLESS[name]
    if encoding.crf is not None:
        options["crf"] = f"{encoding.crf:g}"
    if encoding.preset is not None:
        if name in HAS_PRESETS and encoding.preset not in PRESETS:
            raise UsageError(f"{name} has no preset {encoding.preset}. Choose one of {', '.join(PRESETS)}.")
        options["preset"] = encoding.preset
    if name == AV1:
        os.environ.setdefault("SVT_LOG", "0")  # it has no option to keep quiet
    return options | _library_options(name, video, encoding)


def _prores_profile(chosen: Format, video: Video) -> int:
    """The source's own profile, or else HQ, as far as the chroma allows: 4444 and XQ are for 4:4:4 alone."""
    profile = PRORES_PROFILES["HQ"]
    if video.codec == "prores":
        profile = PRORES_PROFILES.get(video.profile, profile)
    if chosen.step == (1, 1):
        return max(profile, PRORES_PROFILES["4444"])
    return min(profile, PRORES_PROFILES["HQ"])


def _library_options(name: str, video: Video, encoding: Encoding) -> dict[str, str]:
    """What FFmpeg has no option for, and hands to the encoder's library as one string."""
    option = {X264: "x264-params", X265: "x265-params", AV1: "svtav1-params"}.get(name)
    if option is None:
        return {}
    parameters = []
    if name == X265:
        parameters.append("log-level=none")
        if encoding.lossless:
            parameters.append("lossless=1")
    parameters += _hdr10(video, name)
    return {option: ":".join(parameters)} if parameters else {}


def _hdr10(video: Video, name: str) -> list[str]:
    """Encoder parameters that put the static HDR metadata in the bitstream."""
    display_key, light_key = HDR10_KEYS[name]
    parameters = []
    if video.mastering_display:
        parameters.append(f"{display_key}={_mastering_display(video.mastering_display, name)}")
    if video.light_level:
        max_content, max_average = video.light_level
        parameters.append(f"{light_key}={max_content},{max_average}")
    return parameters


def _mastering_display(display: tuple[float, ...], name: str) -> str:
    """In the notation that the encoders share. SVT-AV1 takes decimals, and the others whole steps."""
    *chromaticities, least, most = display
    if name == AV1:
        xy = [f"{value:.5f}" for value in chromaticities]
        luminance = f"{most:.4f},{least:.4f}"
    else:
        xy = [str(round(value * CHROMATICITY_STEPS)) for value in chromaticities]
        luminance = f"{round(most * LUMINANCE_STEPS)},{round(least * LUMINANCE_STEPS)}"
    red_x, red_y, green_x, green_y, blue_x, blue_y, white_x, white_y = xy
    return f"G({green_x},{green_y})B({blue_x},{blue_y})R({red_x},{red_y})WP({white_x},{white_y})L({luminance})"
