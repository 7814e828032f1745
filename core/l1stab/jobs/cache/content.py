"""What a clip holds, found without decoding it. Only the packets that its frames are made from are read."""

import hashlib
import math
from dataclasses import dataclass
from typing import Self

import av
import numpy as np

from ...errors import L1StabError
from ...media.read.source import Source
from ...types import Array

PACKET = np.dtype([("time", "<f8"), ("digest", "<u8")])  # The time is NaN for a packet that states none.
# Packets are read for this long beyond the clip's end. That covers what a tracker's reader decodes there.
BEYOND_END_SECONDS = 0.6
TIME_TOLERANCE_SECONDS = 1.1e-3  # Matroska rounds times to milliseconds, so a remuxed copy's differ by that much.


@dataclass(frozen=True)
class Content:
    reading: tuple[object, ...]  # All that decides how the packets become pictures.
    packets: Array  # (k,) `PACKET`s, in the order of decoding.
    span: tuple[float, float]  # The time of the clip's first frame, and the time before which its frames lie.

    @classmethod
    def of(cls, source: Source) -> Self | None:
        """None if the file cannot be read to the clip's end, which the decoder will report."""
        clip, video, decoder = source.clip, source.video, source.decoder
        first, end = source.start_seconds, min(clip.end or math.inf, decoder.shown_until)
        try:
            coded = decoder.coded(first, end + BEYOND_END_SECONDS)
            packets = np.array([(time, _digest(data)) for time, data in coded], PACKET)
        except (av.FFmpegError, IndexError, OSError, L1StabError):
            return None
        has_sought_too_far = clip.start and len(packets) and packets["time"][0] > first + TIME_TOLERANCE_SECONDS
        if has_sought_too_far or not len(packets):
            return None
        picture = video.size, source.stored_size, source.stored_format.name, video.orientation, video.upright_aspect
        options = clip.deinterlace, clip.top_field, source.unflagged_field, decoder.margins if clip.aperture else None
        reading = av.ffmpeg_version_info, video.codec, decoder.extradata, *picture, video.colour, *options
        return cls(reading, packets, (first, end))

    def shift_from(self, packets: Array) -> float | None:
        """What to add to the times of an earlier clip's packets to get these, or None unless they include these."""
        for start in np.flatnonzero(packets["digest"] == self.packets["digest"][0]):
            part = packets[start : start + len(self.packets)]
            if np.array_equal(part["digest"], self.packets["digest"]):
                shifts = self.packets["time"] - part["time"]
                if np.ptp(shifts) < 2 * TIME_TOLERANCE_SECONDS:
                    return float(np.median(shifts))
        return None


def _digest(data: bytes | memoryview) -> int:
    return int.from_bytes(hashlib.sha256(data).digest()[:8])
