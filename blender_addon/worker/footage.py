"""A task's footage: which of its frames Blender shows at each position, and the motion of those frames."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
import numpy as np

import l1stab

from .messages import Outline, PixelBox, Task

ProgressCallback = Callable[[str, int, int], None]

# Reading starts this long before the first position, and each value is tried in turn. At a variable rate, the frame
# that is on screen there may have begun long before.
LEAD_IN_SECONDS = (0.1, 2.0, float("inf"))
# Reading goes on this long after the last position, to get past the core's rounding of an end time.
LEAD_OUT_SECONDS = 0.002
# A project is placed on a clip that holds this much of its last frame. That counts the frame, and not the next one.
LAST_FRAME_SHARE = 0.75
RATE_TOLERANCE_FPS = 1e-3  # Blender stores a rate in single precision, so it may be off by this much.
MARGIN_TICKS = 0.01  # This is added to each time, to put it clearly after the frame that has that timestamp.
# A mask's points are rounded to this many decimals of a pixel, which takes off the error of single precision.
MASK_DECIMALS = 2
# Without these options, PyAV 18 refuses a file whose tags are not UTF-8. Later versions need none.
ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__.startswith("18.") else {}


def _lag_ticks(path: str) -> int:
    """How much later than the core Blender dates each frame of a movie. It holds the first frame meanwhile.

    AVI stores no presentation times, so Blender dates a frame by the packet that brings it out of the decoder. With
    B-frames, that is a later packet than the frame's own.
    """
    with suppress(av.FFmpegError), av.open(f"file:{path}", **ANY_TAGS) as container:
        first = None
        for packet in container.demux(video=0) if container.format.name == "avi" else ():
            first = packet.dts if first is None else first
            if packet.decode():
                return 0 if packet.dts is None or first is None else packet.dts - first
    return 0


class TaskFootage:
    def __init__(self, task: Task) -> None:
        self._task = task
        source = task.files[0] if task.is_movie else task.files
        # Keys move a whole frame as Blender shows it, so only a render separates the fields. Blender also shows the
        # margins that a file's clean aperture hides, so they are kept.
        self._whole = l1stab.Clip(
            source,
            fps=None if task.is_movie else task.fps or 1,
            deinterlace=bool(task.renders),
            aperture=False,
            top_field=task.deinterlaces,
        )
        probed = source if task.is_movie else [task.files[task.positions.min()]]
        self._stream = l1stab.probe(replace(self._whole, path=probed, deinterlace=False))
        self.size = self._stream.size
        self.rate = self._stream.rate
        if abs(self.rate - task.fps) >= RATE_TOLERANCE_FPS:
            self.rate = Fraction(task.fps or 1).limit_denominator(1001)
        self._lag_ticks = _lag_ticks(task.files[0]) if task.is_movie else 0
        self.shows_both_fields = self._stream.is_interlaced and not task.deinterlaces and not task.renders

    def times(self, positions: np.ndarray) -> np.ndarray:
        """The time of each position in seconds.

        Blender lays a constant grid of times over a movie, and shows the last frame at or before each time.
        """
        tick = self._stream.tick
        ticks = np.floor(positions * float(1 / (self.rate * tick)) + 0.5)
        ticks -= np.clip(ticks, 0, self._lag_ticks)
        return float(self._stream.start) + (ticks + MARGIN_TICKS) * float(tick)

    def frames(self, motion: l1stab.Motion, positions: np.ndarray) -> np.ndarray:
        """The frame of the motion that each position shows."""
        return np.maximum(np.searchsorted(motion.times, self.times(positions), side="right") - 1, 0)

    def analysed(self, first: int, last: int, progress: ProgressCallback) -> tuple[l1stab.Clip, l1stab.Motion]:
        """A clip that covers these positions, and its motion."""
        ignore, gyro = self.ignored(), self._task.gyro or None
        return self._covering(
            first, last, lambda clip: l1stab.analyze(clip, ignore=ignore, gyro=gyro, cache=True, progress=progress)
        )

    def timed(self, first: int, last: int) -> tuple[l1stab.Clip, l1stab.Motion]:
        """A clip of just the frames that these positions show, and a still motion that has their times."""
        clip, motion = self._covering(first, last, self._still_motion)
        motion = motion[int(self.frames(motion, np.array(first))) :]
        start, end = max(float(motion.times[0]), 0.0), float(motion.times[-1] + LAST_FRAME_SHARE / self.rate)
        return replace(clip, start=start, end=end), motion

    def ignored(self) -> list[np.ndarray | PixelBox]:
        """The regions to ignore, in pixels."""
        centre, scale = self._mask_to_pixels
        outlines = [(centre + (np.array(outline) - 0.5) * scale).round(MASK_DECIMALS) for outline in self._task.ignore]
        return [*outlines, *self._task.ignore_boxes]

    def to_mask(self, polygon: Sequence[tuple[float, float]]) -> Outline:
        """A polygon in pixels, in a mask's coordinates."""
        centre, scale = self._mask_to_pixels
        return tuple((x, y) for x, y in ((np.array(polygon) - centre) / scale + 0.5).tolist())

    @property
    def _mask_to_pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """The pixel at a mask's centre, and the pixels in one of its units along x and y."""
        return (np.array(self.size) - 1) / 2, np.array([1, -1]) * max(self.size)

    def _still_motion(self, clip: l1stab.Clip) -> l1stab.Motion:
        times = l1stab.frame_times(clip)
        return l1stab.Motion.from_homographies(np.tile(np.eye(3), (len(times) - 1, 1, 1)), self.size, times=times)

    def _covering(
        self, first: int, last: int, motion_of: Callable[[l1stab.Clip], l1stab.Motion]
    ) -> tuple[l1stab.Clip, l1stab.Motion]:
        begins, ends = self.times(np.array([first, last])).tolist()
        for lead_in in LEAD_IN_SECONDS if self._task.is_movie else (float(1 / (2 * self.rate)),):
            clip = replace(self._whole, start=max(begins - lead_in, 0.0), end=ends + LEAD_OUT_SECONDS)
            try:
                motion = motion_of(clip)
            except l1stab.L1StabError:
                if not clip.start or not self._task.is_movie:
                    raise
                continue
            if motion.times[0] <= begins or not clip.start:
                break
        return clip, motion
