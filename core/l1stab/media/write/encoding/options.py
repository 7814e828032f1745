"""An encoder's options: its quality, its speed, and the metadata that only it can write."""

import os
from typing import NamedTuple

import av

from ....errors import UsageError
from ....records.settings import Encoding
from ...pixels import Format
from ...video import Video
from . import hardware
from .codecs import AV1, HAS_PRESETS, LOSSLESS, VP9, X264, X264_RGB, X265, CodecChoice
from .hardware import LAMBDA_PER_QUANTIZER, PRESETS

# With these options, the loss is not visible.
VISUALLY_LOSSLESS = {
    X264: {"crf": "16", "preset": "fast"},
    X264_RGB: {"crf": "16", "preset": "fast"},
    X265: {"crf": "17", "preset": "fast"},
    VP9: {"crf": "18", "b": "0", "cpu-used": "4", "row-mt": "1"},
    AV1: {"crf": "20", "preset": "8"},
    "ffv1": {"level": "3", "g": "1"},
    "tiff": {"compression_algo": "deflate"},
    "exr": {"compression": "zip1"},
}
# These options give the same quality in a fraction of the time, as benchmarks/encoding.py measures. The same CRF gives
# another quality with another preset, so they are used only if the user gives neither.
QUICK = {X264: {"crf": "13.5", "preset": "veryfast"}, X265: {"crf": "16", "preset": "superfast"}}
QUICK_PARAMETERS = {
    X264: [
        "partitions=i8x8,i4x4",  # Splitting predicted blocks takes a quarter of the time, and saves nothing here.
        "chroma-qp-offset=-2",  # This gives the chroma the finer quantizer that it has in the slower presets.
    ],
    X265: [
        "min-cu-size=16",  # The smallest blocks take a quarter of the time, and save only 3% of the size.
        "sao=1",  # Sample adaptive offset, which the slower presets use, gains up to half a decibel.
    ],
}
FIXED_QUANTIZER_ENCODERS = {
    "mpeg4",
    "mpeg2video",
    "mpeg1video",
    "mjpeg",
    "msmpeg4",
    "msmpeg4v2",
    "wmv2",
    "flv",
    "dnxhd",
}
# Those encoders get a fixed quantizer of 2.
FINE_QUANTIZER = {"flags": "+qscale", "global_quality": str(2 * LAMBDA_PER_QUANTIZER), "qmin": "1", "qmax": "2"}
PRORES_PROFILES = {"Proxy": 0, "LT": 1, "Standard": 2, "HQ": 3, "4444": 4, "XQ": 5}
# These are the names of each encoder's parameters for the mastering display and for the light level.
HDR10_KEYS = {
    X264: ("mastering-display", "cll"),
    X265: ("master-display", "max-cll"),
    AV1: ("mastering-display", "content-light"),
}
CHROMATICITY_STEPS = 50000  # H.264 and HEVC store a mastering display's x and y multiplied by this.
LUMINANCE_STEPS = 10000  # They store its luminance in cd/m² multiplied by this.


class BitRateLimit(NamedTuple):
    bits_per_second: int
    buffer_bits: int


# These are the limits of H.264's High profile and of HEVC's High tier. The first of each pair is for level 4.1, which
# every HD player supports. The second is for level 5.1, which every 4K player supports.
LIMITS = {
    "h264": (BitRateLimit(62_500_000, 78_125_000), BitRateLimit(300_000_000, 300_000_000)),
    "hevc": (BitRateLimit(50_000_000, 50_000_000), BitRateLimit(160_000_000, 160_000_000)),
}
HD_PIXELS = 2048 * 1088  # This is the largest frame of the HD levels.
HD_PIXELS_PER_SECOND = 60 * HD_PIXELS
MIN_HD_CRF = 12.0  # A lower CRF asks for more bits than an HD level allows.


def options_for(choice: CodecChoice, video: Video, encoding: Encoding) -> dict[str, str]:
    """FFmpeg's options for the chosen encoder: the defaults here, overridden by the user's."""
    name, chosen = choice.encoder, choice.format
    if hardware.family_of(name):
        options = hardware.options(name, chosen, video, encoding)
        codec, _, maker = name.partition("_")
        if maker == "nvenc" and not encoding.lossless and (limit := _level_limit(codec, video, encoding.crf)):
            options["maxrate"] = str(limit.bits_per_second)
        return options
    uses_defaults = encoding.crf is None and encoding.preset is None and not choice.lossless
    options = VISUALLY_LOSSLESS.get(name, {}) | (QUICK.get(name, {}) if uses_defaults else {})
    if name in FIXED_QUANTIZER_ENCODERS:
        options |= FINE_QUANTIZER
    if name.startswith("prores"):
        options["profile"] = str(_prores_profile(chosen, video))
    if choice.lossless and name in LOSSLESS:
        del options["crf"]
        options |= LOSSLESS[name]
    if encoding.crf is not None:
        options["crf"] = f"{encoding.crf:g}"
    if encoding.preset is not None:
        if name in HAS_PRESETS and encoding.preset not in PRESETS:
            raise UsageError(f"{name} has no preset {encoding.preset}. Choose one of {', '.join(PRESETS)}.")
        options["preset"] = encoding.preset
    is_lossless = choice.lossless or (encoding.crf == 0 and name != X265)  # To x264, that CRF means lossless.
    if not is_lossless and (limit := _level_limit(av.Codec(name, "w").canonical_name, video, encoding.crf)):
        options |= {"maxrate": str(limit.bits_per_second), "bufsize": str(limit.buffer_bits)}
    if name == AV1:
        os.environ.setdefault("SVT_LOG", "0")  # SVT-AV1 can be silenced only through the environment.
    parameters = QUICK_PARAMETERS.get(name, []) if uses_defaults else []
    return options | _library_options(choice, video, parameters)


def _prores_profile(chosen: Format, video: Video) -> int:
    """The source's ProRes profile, or else HQ, adjusted to the chroma: 4:4:4 needs 4444 or XQ, and 4:2:2 the others."""
    profile = PRORES_PROFILES["HQ"]
    if video.codec == "prores":
        profile = PRORES_PROFILES.get(video.profile, profile)
    if chosen.step == (1, 1):
        return max(profile, PRORES_PROFILES["4444"])
    return min(profile, PRORES_PROFILES["HQ"])


def _library_options(choice: CodecChoice, video: Video, parameters: list[str]) -> dict[str, str]:
    """The one option through which FFmpeg passes further parameters to x264, x265 or SVT-AV1."""
    name = choice.encoder
    option = {X264: "x264-params", X265: "x265-params", AV1: "svtav1-params"}.get(name)
    if option is None:
        return {}
    parameters = list(parameters)
    if name == X265:
        parameters.append("log-level=none")
        if choice.lossless:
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
    """A mastering display in the notation that the encoders share. SVT-AV1 takes decimals, and the others integers."""
    *chromaticities, min_luminance, max_luminance = display
    if name == AV1:
        xy = [f"{value:.5f}" for value in chromaticities]
        luminance = f"{max_luminance:.4f},{min_luminance:.4f}"
    else:
        xy = [str(round(value * CHROMATICITY_STEPS)) for value in chromaticities]
        luminance = f"{round(max_luminance * LUMINANCE_STEPS)},{round(min_luminance * LUMINANCE_STEPS)}"
    red_x, red_y, green_x, green_y, blue_x, blue_y, white_x, white_y = xy
    return f"G({green_x},{green_y})B({blue_x},{blue_y})R({red_x},{red_y})WP({white_x},{white_y})L({luminance})"


def _level_limit(codec: str, video: Video, crf: float | None) -> BitRateLimit | None:
    """The limit that keeps a stream within its H.264 or HEVC level, or None for another codec.

    At constant quality, x264 and x265 choose the level from the picture's size and frame rate alone. They may then
    exceed that level's bit rate, and hardware players may not keep up. If they are given a limit, they choose a level
    that allows it, and stay within it.
    """
    if codec not in LIMITS:
        return None
    pixels = video.size[0] * video.size[1]
    is_hd = pixels <= HD_PIXELS and pixels * video.rate <= HD_PIXELS_PER_SECOND
    hd, ultra_hd = LIMITS[codec]
    return hd if is_hd and (crf is None or crf >= MIN_HD_CRF) else ultra_hd
