"""The frame of its footage that a strip shows on each timeline frame, if the strip is not retimed.

This module does not need bpy.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Timing:
    start: float  # The timeline frame at which the content starts.
    length: int  # The length of the content, in timeline frames.
    trim: int  # The source frames that the hard trim cuts off at the start.
    rate: float  # The source frames per timeline frame.
    reverse: bool
    strobe: float
    left: int  # The first timeline frame that is shown, at the left handle.
    right: int  # The timeline frame after the last that is shown, at the right handle.

    @property
    def frames(self) -> np.ndarray:
        return np.arange(self.left, self.right)

    def positions(self, frames: np.ndarray) -> np.ndarray:
        """Blender's number for the source frame that is shown on each of these timeline frames."""
        return self.trim + np.floor(self._indices(frames) + np.float32(0.5)).astype(int)

    @property
    def rounds_up(self) -> bool:
        """Whether any frame falls in the later half of the time between two source frames."""
        return bool((self._indices(self.frames) % 1 >= 0.5).any())

    def _indices(self, frames: np.ndarray) -> np.ndarray:
        """Each frame's fractional index into the footage. Blender works in single precision, so this must as well."""
        offset = self.start + self.length - 1 - frames if self.reverse else frames - self.start
        index = np.maximum(offset, 0).astype(np.float32) * np.float32(self.rate)
        index = np.minimum(index, np.float32(np.ceil(self.length * self.rate - 1e-3) - 1))
        if self.strobe > 1:
            index -= np.fmod(index, np.float32(self.strobe))
        return index
