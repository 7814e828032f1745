"""Keeping a stream's bit rate within the H.264 or HEVC level that it declares.

At constant quality, x264 and x265 choose the level from the picture's size and frame rate alone. They may then exceed
that level's bit rate, and hardware players may not keep up. If they are given a limit, they choose a level that allows
it, and stay within it.
"""

from typing import NamedTuple

from ...video import Video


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


def limit(codec: str, video: Video, crf: float | None) -> BitRateLimit | None:
    """The bit rate limit for this video, or None for a codec other than H.264 and HEVC."""
    if codec not in LIMITS:
        return None
    pixels = video.size[0] * video.size[1]
    is_hd = pixels <= HD_PIXELS and pixels * video.rate <= HD_PIXELS_PER_SECOND
    hd, ultra_hd = LIMITS[codec]
    return hd if is_hd and (crf is None or crf >= MIN_HD_CRF) else ultra_hd
