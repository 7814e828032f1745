"""Hardware encoders. None of them has a constant rate factor (CRF), so each gets its maker's nearest equivalent."""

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

DEFAULT_CRF = 16.0  # With x264, the loss is not visible at this CRF.
MAX_QUANTIZER = 51  # The quantizer scales of H.264 and HEVC end here.
AV1_STEPS_PER_QUANTIZER = 5  # AV1's quantizer index ends at 255, which is this many times as far.
LAMBDA_PER_QUANTIZER = 118  # With the `qscale` flag, FFmpeg expects the quality multiplied by this factor.
# An encoder that has only a bit rate gets this much at `DEFAULT_CRF`, which is about twice what a phone records.
BITS_PER_PIXEL = 0.4
CRF_PER_HALVING = 6  # This rise in CRF halves that bit rate, just as it doubles a quantizer's step.
MAX_BITS_PER_SECOND = 2**31 - 1  # This is the largest signed 32-bit number.
MAX_DEPTH_BITS = 10  # Some encoders accept more bits, and silently drop them.
WITH_LOSSLESS_MODE = ("h264_nvenc", "hevc_nvenc")
TRIAL_SIZE_PX = (640, 480)  # Every device accepts this size.

# These are x264's presets, from the fastest to the slowest. Each family's equivalents follow in the same order.
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo")
_NVENC_PRESETS = ("p1", "p1", "p2", "p3", "p3", "p4", "p5", "p6", "p7", "p7")
_QSV_PRESETS = ("veryfast", "veryfast", *PRESETS[2:-1], "veryslow")
_AMF_PRESETS = ("speed",) * 4 + ("balanced",) * 2 + ("quality",) * 4


@dataclass(frozen=True)
class Family:
    """The encoders of one maker or system, whose names have the same ending."""

    needs: str  # The hardware and driver that they need, in words for a message.
    # It gives the options for a codec and a CRF. They are empty if the encoder has only a bit rate.
    quality: Callable[[str, float], dict[str, str]]
    presets: tuple[str, ...] = ()  # The equivalent of each of `PRESETS`, if there are presets.


def _nvenc(codec: str, crf: float) -> dict[str, str]:
    return {"rc": "vbr", "cq": f"{max(crf, 1):g}", "b": "0"}  # A cq of 0 would turn constant quality off.


def _qsv(codec: str, crf: float) -> dict[str, str]:
    if codec == "mjpeg":
        return {"global_quality": str(_percent(crf))}
    return {"global_quality": str(max(round(crf), 1))} if codec in ("h264", "hevc", "av1") else {}


def _amf(codec: str, crf: float) -> dict[str, str]:
    quantizer = round(crf * AV1_STEPS_PER_QUANTIZER if codec == "av1" else crf)
    kinds = "ip" if codec == "hevc" else "ipb"
    return {"rc": "cqp"} | {f"qp_{kind}": str(quantizer) for kind in kinds}


def _videotoolbox(codec: str, crf: float) -> dict[str, str]:
    if platform.machine() != "arm64":  # FFmpeg refuses a quality setting on an Intel Mac.
        return {}
    return {"flags": "+qscale", "global_quality": str(_percent(crf) * LAMBDA_PER_QUANTIZER)}


def _percent(crf: float) -> int:
    """A CRF as a quality from 1 to 100, where 100 is the best."""
    return max(round(100 * (1 - crf / MAX_QUANTIZER)), 1)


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
    """FFmpeg's options for a hardware encoder that is given the pixel format `chosen`."""
    codec, _, maker = encoder.partition("_")
    family = _FAMILIES[maker]
    crf = DEFAULT_CRF if encoding.crf is None else encoding.crf
    if crf > MAX_QUANTIZER:
        raise UsageError(f"{encoder} takes a crf of 0 to {MAX_QUANTIZER}. Give a lower one.")
    if codec == "prores":  # The profile sets the quality, so a CRF is passed on only for the encoder to refuse it.
        found = {} if encoding.crf is None else {"crf": f"{crf:g}"}
    elif encoding.lossless:
        found = {"tune": "lossless"}
    else:
        found = family.quality(codec, crf) or {"b": str(_bit_rate(video, crf))}
    if codec == "hevc" and chosen.depth > 8 and chosen.step == (2, 2):
        found["profile"] = "main10"
    return found | _preset(encoder, family, encoding.preset)


def _bit_rate(video: Video, crf: float) -> int:
    pixels_per_second = video.size[0] * video.size[1] * video.rate
    return min(
        round(BITS_PER_PIXEL * pixels_per_second * 2 ** ((DEFAULT_CRF - crf) / CRF_PER_HALVING)), MAX_BITS_PER_SECOND
    )


def _preset(encoder: str, family: Family, wanted: str | None) -> dict[str, str]:
    if wanted is None:
        return {}
    if not family.presets:
        raise UsageError(f"{encoder} has no preset setting. Leave out --preset, or choose another --codec.")
    known = dict(zip(PRESETS, family.presets, strict=True))
    # Any other name may be one of the encoder's own presets, so the encoder is left to check it.
    return {"preset": known.get(wanted, wanted)}


def usable_formats(encoder: str, offered: list[str], video: Video) -> list[Format]:
    """The offered pixel formats that the device encodes without converting them.

    RGB is left out, since the device would convert it to YUV with a matrix of its own choice.
    """
    formats = [pixels.describe(name) for name in offered or ["yuv420p"]]
    formats = [known for known in formats if known.bits_per_pixel and not known.rgb and not known.grey]
    if not encoder.startswith("prores"):
        formats = [known for known in formats if known.depth <= MAX_DEPTH_BITS and not known.alpha]
    if encoder.endswith("_nvenc"):
        formats = [known for known in formats if _suits_most_cards(encoder, known, video.format)]
    dividing = [known for known in formats if known.divides(video.size)]
    if not dividing:
        width, height = video.size
        raise UsageError(f"{encoder} needs even sides, and the output is {width}x{height}. Choose another --codec.")
    return dividing


def _suits_most_cards(encoder: str, candidate: Format, source: Format) -> bool:
    """Whether most NVIDIA cards accept a format, and it suits the source's chroma.

    Only the newest cards accept 4:2:2 or 10-bit H.264, and none accepts AV1 in 4:4:4, although FFmpeg offers them all.
    """
    if encoder.startswith("h264") and candidate.depth > 8:
        return False
    keeps_full_chroma = candidate.step == source.step == (1, 1) and not encoder.startswith("av1")
    return candidate.step == (2, 2) or keeps_full_chroma


def check_device(encoder: str) -> None:
    """Raise if a hardware encoder cannot be opened even with plain settings, which means that it has no device."""
    family = family_of(encoder)
    if family is None:
        return
    context = cast(av.VideoCodecContext, av.CodecContext.create(encoder, "w"))
    offered = [known.name for known in context.codec.video_formats or ()]
    context.width, context.height = TRIAL_SIZE_PX
    context.pix_fmt = "nv12" if "nv12" in offered else "yuv420p"
    context.time_base, context.framerate = Fraction(1, 30), Fraction(30)
    try:
        context.open()
    except av.FFmpegError:
        raise L1StabError(
            f"{encoder} found no device to encode on: it needs {family.needs}. "
            "Leave out --codec to encode on the processor."
        ) from None
