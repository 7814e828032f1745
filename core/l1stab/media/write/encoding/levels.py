"""Keeping a stream's bit rate within the level that it declares.

At constant quality, x264 and x265 choose the level from the picture's size and rate alone, and then exceed its bit
rate, which hardware players may not keep up with. Given a limit, they choose a level that allows it, and keep to it.
"""

from typing import NamedTuple

from ...video import Video


class Limit(NamedTuple):
    bits_per_second: int
    buffer_bits: int


# The limits of H.264's High profile and of HEVC's High tier. The first of each pair is that of level 4.1, which every
# HD player takes. The second is that of level 5.1, which every 4K player takes.
LIMITS = {
    "h264": (Limit(62_500_000, 78_125_000), Limit(300_000_000, 300_000_000)),
    "hevc": (Limit(50_000_000, 50_000_000), Limit(160_000_000, 160_000_000)),
}
HD_PIXELS = 2048 * 1088  # The largest frame of the HD levels.
HD_PIXELS_PER_SECOND = 60 * HD_PIXELS
LOWEST_HD_CRF = 12.0  # Whoever asks for a finer quality than this wants more bits than an HD level has.


def limit(codec: str, video: Video, crf: float | None) -> Limit | None:
    """None for a codec other than H.264 and HEVC."""
    if codec not in LIMITS:
        return None
    pixels = video.size[0] * video.size[1]
    is_hd = pixels <= HD_PIXELS and pixels * video.rate <= HD_PIXELS_PER_SECOND
    hd, ultra_hd = LIMITS[codec]
    return hd if is_hd and (crf is None or crf >= LOWEST_HD_CRF) else ultra_hd
