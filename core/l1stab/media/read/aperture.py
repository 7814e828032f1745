"""The part of a picture that its container displays: QuickTime's clean aperture, or Matroska's crop."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import av

from ..files import OLD_PYAV
from ..video import Video, filter_graph, listing


@dataclass(frozen=True)
class HiddenMargins:
    """The number of pixels that are hidden on each side of the stored picture."""

    left: int = 0
    right: int = 0
    top: int = 0
    bottom: int = 0

    def inside(self, size: tuple[int, int]) -> tuple[int, int]:
        """The size that remains of a picture of this size."""
        width, height = size
        return width - self.left - self.right, height - self.top - self.bottom


def hidden_margins(stream: av.VideoStream) -> HiddenMargins | None:
    """The margins that the container hides, if any. A crop in the bitstream is applied by the decoder instead."""
    if OLD_PYAV:
        found = re.search(r"Frame [Cc]ropping: (\d+)/(\d+)/(\d+)/(\d+)", listing(stream))
        left, right, top, bottom = map(int, found.groups()) if found else (0, 0, 0, 0)
    else:
        stated = stream.codec_context.coded_side_data.get("frame_cropping", bytes(16))
        top, bottom, left, right = struct.unpack("<4I", stated)
    return HiddenMargins(left, right, top, bottom) if left or right or top or bottom else None


def shown_video(video: Video, margins: HiddenMargins) -> Video:
    """The description of the video after `cropped`.

    If the left or top edge falls between two chroma samples, the first chroma sample lies outside the picture.
    """
    across, down = video.format.step
    return replace(video, size=margins.inside(video.size), chroma_lead=(margins.left % across, margins.top % down))


def cropped(frames: Iterator[av.VideoFrame], margins: HiddenMargins, shown: Video) -> Iterator[av.VideoFrame]:
    """The frames without their margins. FFmpeg's crop filter copies no samples, and keeps the side data."""
    width, height = shown.size
    crop = f"w={width}:h={height}:x={margins.left}:y={margins.top}:exact=1"
    graph = None
    for frame in frames:
        graph = graph or filter_graph("crop", crop, (frame.width, frame.height), frame.format.name, shown.time_base, 1)
        graph.push(frame)
        yield cast(av.VideoFrame, graph.pull())
