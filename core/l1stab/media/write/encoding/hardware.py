"""Encoders on a graphics card or a media engine. None has a CRF, so each gets its maker's nearest equivalent."""

import platform
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import cast

import av

from ....errors import L1StabError, UsageError
from ....records.settings import Encoding
from ... import pixels
from ...pixels import Format
from ...video import Video
from . import levels

USUAL_CRF = 16.0  # as for x264, at which the loss is not seen
COARSEST = 51  # the quantizer at which H.264's and HEVC's scales end
AV1_STEPS = 5  # of AV1's quantizer index, which ends at 255, to one of theirs
LAMBDA = 118  # FFmpeg counts a quality that is given with `qscale` in this many parts
# Where there is only a bit rate: bits to a pixel at `USUAL_CRF`, about twice what a phone records, and the rise in CRF
# that halves it, as it does a quantizer's fineness.
BITS_PER_PIXEL, HALVING = 0.4, 6
MOST_BIT_RATE = 2**31 - 1
DEEPEST = 10  # bits. Some take more, and drop the rest without a word
LOSSLESS = ("h264_nvenc", "hevc_nvenc")
TRIAL_SIZE = (640, 480)  # which every device takes

# From the quickest to the most thorough. x264's names, and then what each is for a family that has presets.
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo")
_NVENC_PRESETS = ("p1", "p1", "p2", "p3", "p3", "p4", "p5", "p6", "p7", "p7")
_QSV_PRESETS = ("veryfast", "veryfast", *PRESETS[2:-1], "veryslow")
_AMF_PRESETS = ("speed",) * 4 + ("balanced",) * 2 + ("quality",) * 4


@dataclass(frozen=True)
class Family:
    needs: str
    quality: Callable[[str, float], dict[str, str]]  # for a codec and a CRF; empty if there is only a bit rate
    presets: tuple[str, ...] = ()  # one for each of `PRESETS`


def _nvenc(codec: str, crf: float) -> dict[str, str]:
    return {"rc": "vbr", "cq": f"{max(crf, 1):g}", "b": "0"}  # a cq of 0 would turn constant quality off


def _qsv(codec: str, crf: float) -> dict[str, str]:
    if codec == "mjpeg":
        return {"global_quality": str(_percent(crf))}
    return {"global_quality": str(max(round(crf), 1))} if codec in ("h264", "hevc", "av1") else {}


def _amf(codec: str, crf: float) -> dict[str, str]:
    quantizer = round(crf * AV1_STEPS if codec == "av1" else crf)
    kinds = "ip" if codec == "hevc" else "ipb"
    return {"rc": "cqp"} | {f"qp_{kind}": str(quantizer) for kind in kinds}


def _videotoolbox(codec: str, crf: float) -> dict[str, str]:
    if platform.machine() != "arm64":  # FFmpeg refuses a quality on an Intel Mac
        return {}
    return {"flags": "+qscale", "global_quality": str(_percent(crf) * LAMBDA)}


def _percent(crf: float) -> int:
    """On a scale that runs the other way, from 1 to 100."""
    return max(round(100 * (1 - crf / COARSEST)), 1)


_FAMILIES = {
    "nvenc": Family("an NVIDIA card that encodes it, and a recent driver", _nvenc, _NVENC_PRESETS),
    "qsv": Family("Intel graphics that encode it, and Intel's media driver", _qsv, _QSV_PRESETS),
    "amf": Family("AMD graphics that encode it, and AMD's AMF runtime", _amf, _AMF_PRESETS),
    "videotoolbox": Family("a Mac whose media engine encodes it", _videotoolbox),
    "v4l2m2m": Family("a Linux board with an encoder, such as a Raspberry Pi 4", lambda codec, crf: {}),
    "mf": Family("Windows, with an encoder for it in Media Foundation", lambda codec, crf: {}),
}


def family_of(encoder: str) -> Family | None:
    return _FAMILIES.get(encoder.partition("_")[2])


def options(encoder: str, chosen: Format, video: Video, encoding: Encoding) -> dict[str, str]:
    codec, _, maker = encoder.partition("_")
    family = _FAMILIES[maker]
    crf = USUAL_CRF if encoding.crf is None else encoding.crf
    if crf > COARSEST:
        raise UsageError(f"{encoder} takes a crf of 0 to {COARSEST}. Give a lower one.")
    if codec == "prores":  # its profile sets the quality, so a CRF is passed on to be refused
        found = {} if encoding.crf is None else {"crf": f"{crf:g}"}
    elif encoding.lossless:
        found = {"tune": "lossless"}
    else:
        found = family.quality(codec, crf) or {"b": str(_bit_rate(video, crf))}
        if maker == "nvenc" and (limit := levels.limit(codec, video, encoding.crf)):
            found["maxrate"] = str(limit.bits_per_second)
    if codec == "hevc" and chosen.depth > 8 and chosen.step == (2, 2):
        found["profile"] = "main10"
    return found | _preset(encoder, family, encoding.preset)


def _bit_rate(video: Video, crf: float) -> int:
    pixels_a_second = video.size[0] * video.size[1] * video.rate
    return min(round(BITS_PER_PIXEL * pixels_a_second * 2 ** ((USUAL_CRF - crf) / HALVING)), MOST_BIT_RATE)


def _preset(encoder: str, family: Family, wanted: str | None) -> dict[str, str]:
    if wanted is None:
        return {}
    if not family.presets:
        raise UsageError(f"{encoder} has no preset setting. Leave out --preset, or choose another --codec.")
    known = dict(zip(PRESETS, family.presets, strict=True))
    return {"preset": known.get(wanted, wanted)}  # any other is the encoder's own, for it to judge


def usable_formats(encoder: str, offered: list[str], video: Video) -> list[Format]:
    """Those that come out as they go in. RGB would be turned to YUV by a matrix of the device's own choice."""
    formats = [pixels.describe(name) for name in offered or ["yuv420p"]]
    formats = [known for known in formats if known.bits_per_pixel and not known.rgb and not known.grey]
    if not encoder.startswith("prores"):
        formats = [known for known in formats if known.depth <= DEEPEST and not known.alpha]
    if encoder.endswith("_nvenc"):
        formats = [known for known in formats if _suits_most_cards(encoder, known, video.format)]
    dividing = [known for known in formats if known.divides(video.size)]
    if not dividing:
        width, height = video.size
        raise UsageError(f"{encoder} needs even sides, and the output is {width}x{height}. Choose another --codec.")
    return dividing


def _suits_most_cards(encoder: str, candidate: Format, source: Format) -> bool:
    """Only the newest cards take 4:2:2 or 10-bit H.264, and none takes AV1 in 4:4:4, though FFmpeg offers all."""
    if encoder.startswith("h264") and candidate.depth > 8:
        return False
    keeps_full_chroma = candidate.step == source.step == (1, 1) and not encoder.startswith("av1")
    return candidate.step == (2, 2) or keeps_full_chroma


def check_device(encoder: str) -> None:
    """Raise if a hardware encoder cannot take even a plain picture, since then no option is to blame."""
    family = family_of(encoder)
    if family is None:
        return
    context = cast(av.VideoCodecContext, av.CodecContext.create(encoder, "w"))
    offered = [known.name for known in context.codec.video_formats or ()]
    context.width, context.height = TRIAL_SIZE
    context.pix_fmt = "nv12" if "nv12" in offered else "yuv420p"
    context.time_base, context.framerate = Fraction(1, 30), Fraction(30)
    try:
        context.open()
    except av.FFmpegError:
        raise L1StabError(
            f"{encoder} found no device to encode on: it needs {family.needs}. "
            "Leave out --codec to encode on the processor."
        ) from None
