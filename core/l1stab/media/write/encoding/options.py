"""An encoder's options: its quality, its speed, and the metadata that only it can write."""

import os

import av

from ....errors import UsageError
from ....records.settings import Encoding
from ...pixels import Format
from ...video import Video
from . import hardware, levels
from .codecs import AV1, HAS_PRESETS, LOSSLESS, VP9, X264, X264_RGB, X265, Choice
from .hardware import LAMBDA, PRESETS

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
# The same quality in a fraction of the time, as benchmarks/encoding.py measures. A CRF means another quality under
# another preset, so these stand only where the user gives neither.
QUICK = {X264: {"crf": "13.5", "preset": "veryfast"}, X265: {"crf": "16", "preset": "superfast"}}
QUICK_PARAMETERS = {
    X264: [
        "partitions=i8x8,i4x4",  # splitting predicted blocks takes a quarter of the time, and saves nothing here
        "chroma-qp-offset=-2",  # gives colour the finer steps that the slower presets give it
    ],
    X265: [
        "min-cu-size=16",  # the smallest blocks likewise take a quarter of the time, for 3% of the size
        "sao=1",  # the one tool of the slower presets that is worth up to half a decibel
    ],
}
QUANTIZED = {"mpeg4", "mpeg2video", "mpeg1video", "mjpeg", "msmpeg4", "msmpeg4v2", "wmv2", "flv", "dnxhd"}
# A fixed quantizer of 2 for those.
FINE_QUANTIZER = {"flags": "+qscale", "global_quality": str(2 * LAMBDA), "qmin": "1", "qmax": "2"}
PRORES_PROFILES = {"Proxy": 0, "LT": 1, "Standard": 2, "HQ": 3, "4444": 4, "XQ": 5}
# The names of each encoder's parameters for the mastering display and for the light level.
HDR10_KEYS = {
    X264: ("mastering-display", "cll"),
    X265: ("master-display", "max-cll"),
    AV1: ("mastering-display", "content-light"),
}
# H.264 and HEVC state a mastering display in whole steps: this many to a unit of x or y, and to a cd/m².
CHROMATICITY_STEPS, LUMINANCE_STEPS = 50000, 10000


def options_for(choice: Choice, video: Video, encoding: Encoding) -> dict[str, str]:
    name, chosen = choice.encoder, choice.format
    if hardware.family_of(name):
        return hardware.options(name, chosen, video, encoding)
    is_left_to_us = encoding.crf is None and encoding.preset is None and not choice.lossless
    options = TRANSPARENT.get(name, {}) | (QUICK.get(name, {}) if is_left_to_us else {})
    if name in QUANTIZED:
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
    if not is_lossless and (limit := levels.limit(av.Codec(name, "w").canonical_name, video, encoding.crf)):
        options |= {"maxrate": str(limit.bits_per_second), "bufsize": str(limit.buffer_bits)}
    if name == AV1:
        os.environ.setdefault("SVT_LOG", "0")  # it has no option to keep quiet
    parameters = QUICK_PARAMETERS.get(name, []) if is_left_to_us else []
    return options | _library_options(choice, video, parameters)


def _prores_profile(chosen: Format, video: Video) -> int:
    """The source's own profile, or else HQ, as far as the chroma allows: 4444 and XQ are for 4:4:4 alone."""
    profile = PRORES_PROFILES["HQ"]
    if video.codec == "prores":
        profile = PRORES_PROFILES.get(video.profile, profile)
    if chosen.step == (1, 1):
        return max(profile, PRORES_PROFILES["4444"])
    return min(profile, PRORES_PROFILES["HQ"])


def _library_options(choice: Choice, video: Video, parameters: list[str]) -> dict[str, str]:
    """What FFmpeg has no option for, and hands to the encoder's library as one string."""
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
