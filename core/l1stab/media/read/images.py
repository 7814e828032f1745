"""Reading a series of images."""

import math
from collections.abc import Generator, Iterator
from fractions import Fraction
from pathlib import Path

import av

from ...errors import L1StabError
from ..files import open_input, states
from ..video import Video, describe_video
from .decoders import main_stream
from .rates import exact_rate


class ImageDecoder:
    """Yields one frame for each image, at a fixed rate."""

    zero = begins = Fraction(0)
    is_broadcast = False
    stream_index = extradata = margins = None
    shown_until = math.inf
    is_damaged = False

    def __init__(self, files: list[Path], fps: float) -> None:
        self.name, self.files = files[0], files
        self.states = states(files)
        self.rate = exact_rate(fps)
        self.time_base = 1 / self.rate
        self.duration = len(files) / fps
        self.video: Video | None = None

    def can_seek(self) -> bool:
        return True

    def listed_times(self) -> list[int]:
        return list(range(len(self.files)))

    def coded(self, start: float, end: float) -> Iterator[tuple[float, bytes]]:
        """The time and the bytes of every image between two times."""
        for index in range(int(start * self.rate), len(self.files)):
            if (time := float(index * self.time_base)) <= end:
                yield time, self.files[index].read_bytes()

    def frames(self, start: float, threads: int) -> Generator[av.VideoFrame]:
        for index in range(int(start * self.rate), len(self.files)):
            path = self.files[index]
            with open_input(path) as container:
                stream = main_stream(container, path)
                try:
                    frame = next(container.decode(stream))
                except (av.FFmpegError, StopIteration):
                    raise L1StabError(f"{path} is damaged. Replace it, or take it out of the series.") from None
                if stream.codec_context.name == "apng":
                    raise L1StabError(f"{path} is an animation. Stabilize it alone, or take it out of the series.")
                frame.pts, frame.time_base, frame.duration = index, self.time_base, 1
                self.video = self.video or describe_video(stream, frame, self.time_base, self.rate)
            yield frame
