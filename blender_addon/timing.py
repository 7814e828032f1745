"""Which source frame Blender shows at each frame of the timeline. Needs no bpy."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np


@dataclass(frozen=True)
class Timing:
    start: float  # of the content, on the timeline
    length: int  # of the content, in timeline frames
    trim: int  # source frames cut off by the hard trim
    rate: float  # source frames per timeline frame
    reverse: bool
    strobe: float
    left: int  # the handles
    right: int

    @property
    def frames(self) -> np.ndarray:
        return np.arange(self.left, self.right)

    def positions(self, frames: np.ndarray) -> np.ndarray:
        """Blender's numbers for the source frames. It works in single precision, and so must this."""
        offset = self.start + self.length - 1 - frames if self.reverse else frames - self.start
        index = np.maximum(offset, 0).astype(np.float32) * np.float32(self.rate)
        index = np.minimum(index, np.float32(np.ceil(self.length * self.rate - 1e-3) - 1))
        if self.strobe > 1:
            index -= np.fmod(index, np.float32(self.strobe))
        return self.trim + np.floor(index + np.float32(0.5)).astype(int)


def search_times(positions: np.ndarray, rate: Fraction, start: Fraction, tick: Fraction) -> np.ndarray:
    """Blender lays a constant grid over a movie, and shows the last frame at or before each of these times."""
    return float(start) + (np.floor(positions * float(1 / (rate * tick)) + 0.5) + 0.01) * float(tick)
