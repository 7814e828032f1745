"""A task's footage: which of its frames Blender shows at each position, and the motion of those frames."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

import l1stab

from .messages import Task

ProgressCallback = Callable[[str, int, int], None]

# Reading starts this long before the first position, and each value is tried in turn. At a variable rate, the frame
# that is on screen there may have begun long before.
LEAD_IN_SECONDS = (0.1, 2.0, float("inf"))
# Reading goes on this long after the last position, to get past the core's rounding of an end time.
LEAD_OUT_SECONDS = 0.002
RATE_TOLERANCE_FPS = 1e-3  # Blender stores a rate in single precision, so it may be off by this much.
MARGIN_TICKS = 0.01  # This is added to each time, to put it clearly after the frame that has that timestamp.


class TaskFootage:
    def __init__(self, task: Task) -> None:
        self._task = task
        source = task.files[0] if task.is_movie else task.files
        # Keys move a whole frame as Blender shows it, so only a render separates the fields. Blender also shows the
        # margins that a file's clean aperture hides, so they are kept.
        self._whole = l1stab.Clip(
            source, fps=task.fps or 1, deinterlace=bool(task.renders), aperture=False, top_field=task.deinterlaces
        )
        probed = source if task.is_movie else [task.files[task.positions.min()]]
        self._stream = l1stab.probe(replace(self._whole, path=probed, deinterlace=False))
        self.size = self._stream.size
        self.rate = self._stream.rate
        if abs(self.rate - task.fps) >= RATE_TOLERANCE_FPS:
            self.rate = Fraction(task.fps or 1).limit_denominator(1001)
        self.shows_both_fields = self._stream.is_interlaced and not task.deinterlaces and not task.renders

    def times(self, positions: np.ndarray) -> np.ndarray:
        """The time of each position in seconds.

        Blender lays a constant grid of times over a movie, and shows the last frame at or before each time.
        """
        tick = self._stream.tick
        ticks = np.floor(positions * float(1 / (self.rate * tick)) + 0.5)
        return float(self._stream.start) + (ticks + MARGIN_TICKS) * float(tick)

    def frames(self, motion: l1stab.Motion, positions: np.ndarray) -> np.ndarray:
        """The frame of the motion that each position shows."""
        return np.maximum(np.searchsorted(motion.times, self.times(positions), side="right") - 1, 0)

    def analysed(self, first: int, last: int, progress: ProgressCallback) -> tuple[l1stab.Clip, l1stab.Motion]:
        """A clip that covers these positions, and its motion."""
        begins, ends = self.times(np.array([first, last])).tolist()
        for lead_in in LEAD_IN_SECONDS if self._task.is_movie else (float(1 / (2 * self.rate)),):
            clip = replace(self._whole, start=max(begins - lead_in, 0.0), end=ends + LEAD_OUT_SECONDS)
            try:
                motion = self._analyze(clip, progress)
            except l1stab.L1StabError:
                if not clip.start or not self._task.is_movie:
                    raise
                continue
            if motion.times[0] <= begins or not clip.start:
                break
        return clip, motion

    def _analyze(self, clip: l1stab.Clip, progress: ProgressCallback) -> l1stab.Motion:
        centre = (np.array(self.size) - 1) / 2
        to_pixels = np.array([1, -1]) * max(self.size)
        ignore = [centre + (np.array(outline) - 0.5) * to_pixels for outline in self._task.ignore]
        gyro = l1stab.Gyro(self._task.gyro) if self._task.gyro else None
        return l1stab.analyze(
            clip, ignore=[*ignore, *self._task.ignore_boxes], gyro=gyro, cache=True, progress=progress
        )
