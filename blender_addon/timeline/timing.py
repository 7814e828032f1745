"""Which position of its footage a strip that is not retimed shows at each frame of the timeline. Needs no bpy."""

from dataclasses import dataclass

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
        """Blender's numbers for the source frames."""
        return self.trim + np.floor(self._indices(frames) + np.float32(0.5)).astype(int)

    @property
    def rounds_up(self) -> bool:
        """Whether any frame falls in the later half of the time between two source frames."""
        return bool((self._indices(self.frames) % 1 >= 0.5).any())

    def _indices(self, frames: np.ndarray) -> np.ndarray:
        """Blender works in single precision, and so must this."""
        offset = self.start + self.length - 1 - frames if self.reverse else frames - self.start
        index = np.maximum(offset, 0).astype(np.float32) * np.float32(self.rate)
        index = np.minimum(index, np.float32(np.ceil(self.length * self.rate - 1e-3) - 1))
        if self.strobe > 1:
            index -= np.fmod(index, np.float32(self.strobe))
        return index
