"""Choosing the output's colour tags. The encoder then converts the samples to match them."""

from ... import pixels
from ...files import IMAGE_ENCODERS
from ...video import Video
from .codecs import CodecChoice

LIMITED_ONLY = ("prores", "dnxhd", "mpeg1video", "mpeg2video", "mpeg4")  # Their bitstreams cannot state full range.
UNTAGGED = ("ffv1", "rawvideo", "wrapped_avframe")  # These leave all colour tags to the container.
TAGGING_MUXERS = ("mp4", "mov", "matroska", "webm", "mxf")
# A picture with one of these transfer functions looks plainly wrong without its tag.
CONSPICUOUS_TRANSFERS = {pixels.LINEAR: "linear", pixels.PQ: "PQ", pixels.HLG: "HLG"}


def output_colour(video: Video, choice: CodecChoice) -> dict[str, int]:
    """The source's colour tags, changed only where the encoder needs another colour model or range."""
    if choice.format.rgb:
        return video.colour | {"colorspace": pixels.RGB_MATRIX, "color_range": pixels.FULL_RANGE}
    if choice.encoder == "mjpeg":  # JPEG has no colour tags, and every reader assumes these.
        return video.colour | {"colorspace": pixels.BT470BG, "color_range": pixels.FULL_RANGE}
    if choice.encoder in IMAGE_ENCODERS.values() and choice.format.grey:
        is_limited = video.colour["color_range"] == pixels.LIMITED_RANGE
        return video.colour | {"color_range": pixels.FULL_RANGE} if is_limited else video.colour
    return video.colour | {"colorspace": _matrix(video, choice), "color_range": _colour_range(video, choice)}


def _matrix(video: Video, choice: CodecChoice) -> int:
    usual = pixels.usual_matrix(video.size)
    if video.format.rgb:
        if choice.encoder == "wrapped_avframe":  # Y4M states no matrix.
            return usual
        return pixels.BT2020 if video.colour["color_primaries"] == pixels.BT2020_PRIMARIES else pixels.BT709
    if video.colour["colorspace"] not in (pixels.UNSPECIFIED, pixels.RGB_MATRIX):  # FFmpeg tags grey images as RGB.
        return video.colour["colorspace"]
    # Players guess a missing matrix from the picture's size, which may have changed, as it does in a comparison.
    would_be_misread = video.matrix != usual and not video.format.grey
    return video.matrix if would_be_misread else pixels.UNSPECIFIED


def _colour_range(video: Video, choice: CodecChoice) -> int:
    stated = video.colour["color_range"]
    is_full = video.format.effective_range(stated) == pixels.FULL_RANGE
    gains_chroma = video.format.grey and not choice.format.grey
    if video.format.rgb or (is_full and (gains_chroma or choice.encoder.startswith(LIMITED_ONLY))):
        return pixels.LIMITED_RANGE
    # Untagged H.264 is read as limited range, even if it is grey.
    if is_full and video.format.grey and choice.encoder not in UNTAGGED:
        return pixels.FULL_RANGE
    return stated


def colour_notes(video: Video, encoder: str, muxer: str | None) -> list[str]:
    """A note if the output cannot hold colour tags that players would not assume. `muxer` is None for images."""
    is_untagged_video = encoder in UNTAGGED and muxer is not None and muxer not in TAGGING_MUXERS
    is_untagged_image = muxer is None and encoder in IMAGE_ENCODERS.values() and encoder != "png"
    if not (is_untagged_video or is_untagged_image):
        return []
    transfer = CONSPICUOUS_TRANSFERS.get(video.colour["color_trc"])
    is_implied = encoder in ("exr", "dpx") and transfer == "linear"  # FFmpeg marks every DPX file as linear.
    is_bare_yuv = is_untagged_video and not (video.format.rgb or video.format.grey)
    states_range = muxer == "yuv4mpegpipe"
    is_bt709 = video.matrix == pixels.BT709
    is_full = video.colour["color_range"] == pixels.FULL_RANGE
    lost = {
        f"{transfer} transfer": transfer is not None and not is_implied,
        "BT.2020 primaries": video.colour["color_primaries"] == pixels.BT2020_PRIMARIES,
        "colour matrix": is_bare_yuv and is_bt709 != (pixels.usual_matrix(video.size) == pixels.BT709),
        "full range": is_bare_yuv and is_full and not states_range,
    }
    names = " and ".join(what for what, gone in lost.items() if gone)
    return [f"{muxer or encoder} has no tag for its {names}, so colours may look wrong; .mkv has"] if names else []
