"""Choosing the encoder, its pixel format and its options, so that the output holds all that the source did."""

import os
from dataclasses import dataclass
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
STATES_ASPECT = {X264, X264_RGB, X265, "ffv1", "mpeg4", "mpeg2video", "mjpeg"}  # in the bitstream
EVEN_ONLY = {X264, X265, AV1}  # these need whole chroma samples
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo")
PRORES_PROFILES = {"Proxy": "0", "LT": "1", "Standard": "2", "HQ": "3", "4444": "4", "XQ": "5"}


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
    formats = {name: _best_format(name, video, stored) for name in candidates}

    def rank(name: str) -> tuple[int, bool, bool]:
        last_resort = name in LARGE and name != candidates[0] and not encoding.lossless
        misshapen = video.sample_aspect not in (0, 1) and name in (VP9, AV1)
        return len(stored.losses(formats[name])) + misshapen, last_resort, not stored.same_samples(formats[name])

    name = min(candidates, key=rank)
    if encoding.lossless and not _can_be_lossless(name):
        raise UsageError(f"{name} has no lossless mode. Leave out --lossless, or write FFV1 to an .mkv file.")
    return Choice(name, formats[name], _options(name, formats[name], video, encoding))


def _candidates(video: Video, usual: tuple[str, ...], encoding: Encoding) -> list[str]:
    """The source's kind of codec comes first, unless the options ask for another kind."""
    source = av.Codec(video.codec, "r")
    if encoding.lossless or (source.lossless and not source.lossy):
        favourite = "ffv1"
    else:
        favourite = SUCCESSORS.get(video.codec, X265 if video.format.depth > 8 else X264)
    names = sorted(usual, key=lambda name: name != favourite)
    if encoding.lossless:
        return [name for name in names if _can_be_lossless(name)] or names
    if encoding.preset is not None:
        return [name for name in names if name in (X264, X264_RGB, X265)] or names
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
    return (
        name in LOSSLESS or name in ("exr", "wrapped_avframe") or (_encoder(name).lossless and not _encoder(name).lossy)
    )


def _best_format(name: str, video: Video, stored: Format) -> Format:
    offered = Y4M_FORMATS if name == "wrapped_avframe" else [known.name for known in _encoder(name).video_formats or ()]
    formats = [pixels.describe(known) for known in offered] or [video.format]
    if name in EVEN_ONLY:
        formats = [f for f in formats if not (video.size[0] % f.step[0] or video.size[1] % f.step[1])] or formats
    if name == X265:  # its alpha layer is one that few decoders read
        formats = [f for f in formats if not f.alpha]
    full = video.colour["color_range"] == pixels.FULL_RANGE or name == "mjpeg"

    def rank(candidate: Format) -> tuple[object, ...]:
        return (
            candidate.name == "pal8"
            or candidate.bits_per_pixel < 8
            or (candidate.rgb and candidate.bits_per_pixel < 24),
            len(stored.losses(candidate)),
            not stored.same_samples(candidate),
            candidate.rgb != stored.rgb,
            max(stored.depth - candidate.depth, 0),
            candidate.name.startswith("yuvj") != (name == "mjpeg" or (full and stored.name.startswith("yuvj"))),
            candidate.bits_per_pixel,
            candidate != video.format,
            candidate != candidate.planar(),
        )

    return min(formats, key=rank)


def _options(name: str, chosen: Format, video: Video, encoding: Encoding) -> dict[str, str]:
    options = dict(TRANSPARENT.get(name, {}))
    if name in QUANTIZED:
        options |= {"flags": "+qscale", "global_quality": "236", "qmin": "1", "qmax": "2"}  # quantizer 2
    if name.startswith("prores"):
        kept = int(PRORES_PROFILES.get(video.profile, "3")) if video.codec == "prores" else 3
        options["profile"] = str(max(kept, 4) if chosen.step == (1, 1) else min(kept, 3))
    if encoding.lossless and name in LOSSLESS:
        del options["crf"]
        options |= LOSSLESS[name]
    if encoding.crf is not None:
        options["crf"] = f"{encoding.crf:g}"
    if encoding.preset is not None:
        if name in (X264, X264_RGB, X265) and encoding.preset not in PRESETS:
            raise UsageError(f"{name} has no preset {encoding.preset}. Choose one of {', '.join(PRESETS)}.")
        options["preset"] = encoding.preset

    if name == X265:
        options["x265-params"] = ":".join(["log-level=none", *["lossless=1"] * encoding.lossless, *_hdr10(video, name)])
    elif name == X264 and (hdr10 := _hdr10(video, name)):
        options["x264-params"] = ":".join(hdr10)
    elif name == AV1:
        os.environ.setdefault("SVT_LOG", "0")  # it has no option to keep quiet
        options |= {"svtav1-params": ":".join(hdr10)} if (hdr10 := _hdr10(video, name)) else {}
    return options


def _hdr10(video: Video, name: str) -> list[str]:
    """Encoder parameters that put the static HDR metadata in the bitstream."""
    keys = {
        X264: ("mastering-display", "cll"),
        X265: ("master-display", "max-cll"),
        AV1: ("mastering-display", "content-light"),
    }
    parameters = []
    if video.mastering_display:
        *xy, least, most = video.mastering_display
        values = [f"{v:.5f}" if name == AV1 else str(round(v * 50000)) for v in xy]
        values += [f"{v:.4f}" if name == AV1 else str(round(v * 10000)) for v in (most, least)]
        parameters.append(
            "{}=G({3},{4})B({5},{6})R({1},{2})WP({7},{8})L({9},{10})".replace("{}", keys[name][0]).format("", *values)
        )
    if video.light_level:
        parameters.append(f"{keys[name][1]}={video.light_level[0]},{video.light_level[1]}")
    return parameters
