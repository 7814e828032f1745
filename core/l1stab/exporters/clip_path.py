"""What every format is written from: the plan, and where its frames lie in the source's file.

The programs that read these formats put the origin on the picture's edge, half a pixel from ours.
"""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from .. import geometry
from ..records.plan import Plan
from ..types import Array

_CLOCKWISE_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_CENTRES_TO_EDGES = geometry.scale_and_shift((1, 1), (0.5, 0.5))


@dataclass(frozen=True, kw_only=True)
class ClipPath:
    """A camera path of n frames, with what another program must know of its clip."""

    plan: Plan
    source: Path
    stream_index: int | None  # The video's stream in the source, or None for images.
    zero: Fraction  # The time on the stream's clock, in seconds, at which the file begins.
    rate: Fraction  # The nominal frames a second.
    pixel_aspect: Fraction  # That of the source.
    is_bt709: bool  # Whether the colour matrix is that of HD, and not that of SD.
    times: Array  # (n,) Seconds from the beginning of the file.
    first_key: int  # The other program's number for the plan's first frame.
    invert: bool  # Whether to put the motion back, in place of taking it out.

    @property
    def output_pixel_aspect(self) -> Fraction:
        return Fraction(1) if self.plan.is_sized else self.pixel_aspect

    @property
    def source_to_output(self) -> Array:
        """(n, 3, 3) the corrections, with the origin on the edge."""
        return geometry.change_coordinates(geometry.inverse(self.plan.output_to_source), _CENTRES_TO_EDGES)

    def corners(self) -> Array:
        """(n, 4, 2) the source's corners in the output, or if inverted the output's corners in the source."""
        if self.invert:
            return geometry.apply(geometry.inverse(self.source_to_output), frame_corners(self.plan.output_size))
        return geometry.apply(self.source_to_output, frame_corners(self.plan.size))

    def pinned_corners(self) -> Array:
        """(n, 4, 2) where a corner pin moves a frame's corners.

        A corner pin does not change the frame's size, so a smaller output lies in the middle of the source's frame.
        """
        margins = np.subtract(self.plan.size, self.plan.output_size) / 2
        pins = geometry.scale_and_shift((1, 1), margins) @ self.source_to_output
        return geometry.apply(geometry.inverse(pins) if self.invert else pins, frame_corners(self.plan.size))


def frame_corners(size: tuple[int, int]) -> Array:
    """(4, 2) a frame's corners, clockwise from the top left."""
    return _CLOCKWISE_CORNERS * size
