"""What the analysis finds: how the camera moved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np
import numpy.typing as npt

from ..errors import UsageError
from ..types import Array
from .storage import Stored

FILLED_IN = cast(Array, None)  # the default of array fields that get theirs once the length is known
_PER_FRAME = (
    *("times", "confidence", "blur", "wobble", "fingerprints", "features", "repeats"),
    *("samples", "background", "ambiguity", "anchored"),
)
# The picture is judged in 3 by 4 regions. Each has three samples, one above another, so that a median can drop one.
SAMPLE_GRID, SAMPLES_TO_A_REGION = (9, 4), 3
SAMPLES = SAMPLE_GRID[0] * SAMPLE_GRID[1]
SURE = 0.5  # The confidence from which a step counts as measured.
_MOST_ASPECT = 100  # either way; no format has pixels near so oblong, so such a number is a mistake
_TIME_SLACK = 1e-6  # seconds beyond the clip's ends, for rounding, and so that a single frame has a length

# A byte of `Motion.features` is 0 for an empty cell, or else one of these flags + _STEPS * y + x.
_USED, _REJECTED = 128, 64
_STEPS = 8  # places each way within a cell: the three bits each that the flags leave to x and y


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Motion(Stored):
    """The camera's motion through a clip of n frames, in pixels of the upright picture.

    to_previous   (n-1, 3, 3); entry i maps frame i+1 to frame i
    size          (width, height)
    times         (n,) seconds
    pixel_aspect  a pixel's width over its height
    confidence    (n,) from 0 to 1, in the step that leads to each frame
    cuts          the first frame of every shot but the first
    areas         (shots, 4): x, y, width and height of the picture inside any bars, side panels or frame
    blur          (n,) from 0 to 1: the sharpness that each frame lost to motion
    wobble        (n, rows, columns, 2) or None: a spline of how far each part of a frame is from where it belongs
    calibration   for motion from a gyro, what was assumed of it, in words
    fingerprints  (n, 2) checksums of the analysed frames, 0 for any not seen; or None
    features      what was tracked, packed; `tracked` reads it. May be None
    repeats       (n,) true for a frame that shows the same instant as the one before
    samples       (n, 36, 3, 2) or None: features to judge a plan by; see docs/formats.md
    background    (n, 36) or None: which of the samples belong to the background
    ambiguity     (n,) pixels by which another likely choice of the background differs in the step to each frame
    anchored      (n,) true where the step that leads to a frame is an anchor's, and not the scene's
    """

    _KIND = "motion"
    _VERSION = 3

    to_previous: Array
    size: tuple[int, int]
    times: Array
    pixel_aspect: float = 1.0
    confidence: Array = FILLED_IN
    cuts: Array | Sequence[int] = ()
    areas: Array = FILLED_IN
    blur: Array = FILLED_IN
    wobble: Array | None = None
    calibration: str = ""
    fingerprints: Array | None = None
    features: Array | None = None
    repeats: Array = FILLED_IN
    samples: Array | None = None
    background: Array | None = None
    ambiguity: Array = FILLED_IN
    anchored: Array = FILLED_IN

    def __post_init__(self) -> None:
        self._freeze("to_previous", np.float64, (-1, 3, 3))
        self._freeze_size("size")
        self._freeze("times", np.float64, (len(self),))
        self._freeze("confidence", np.float32, (len(self),), default=1.0)
        self._freeze("blur", np.float32, (len(self),), default=0.0)
        self._freeze_wobble(len(self))
        self._freeze("fingerprints", np.uint32, (len(self), 2))
        self._freeze("features", np.uint8, (len(self), -1, -1))
        self._freeze("repeats", np.bool_, (len(self),), default=False)
        self._freeze("samples", np.float16, (len(self), SAMPLES, 3, 2))
        self._freeze("background", np.bool_, (len(self), SAMPLES))
        self._freeze("ambiguity", np.float32, (len(self),), default=0.0)
        self._freeze("anchored", np.bool_, (len(self),), default=False)
        self._freeze_shots(len(self), self.size)
        if (np.linalg.det(self.to_previous) == 0).any():
            raise UsageError("to_previous holds a singular matrix; give invertible homographies.")
        if (np.diff(self.times) < 0).any():
            raise UsageError("times go backwards; give them in the order shown.")
        if not 1 / _MOST_ASPECT < self.pixel_aspect < _MOST_ASPECT:
            raise UsageError(f"pixel_aspect is {self.pixel_aspect}; give a pixel's width over its height.")

    @classmethod
    def from_homographies(
        cls,
        to_previous: Array | Sequence[npt.ArrayLike],
        size: tuple[int, int],
        fps: float | Fraction = 30,
        **fields: Any,
    ) -> Self:
        """Motion measured elsewhere. Keywords set other fields, such as `times` for a variable rate, or `cuts`."""
        if not 0 < fps < np.inf:
            raise UsageError(f"fps is {fps}; give a positive frame rate.")
        matrices = np.asarray(to_previous, np.float64) if len(to_previous) else np.empty((0, 3, 3))
        fields.setdefault("times", np.arange(len(matrices) + 1) / float(fps))
        return cls(to_previous=matrices, size=size, **fields)

    def __len__(self) -> int:
        return len(self.to_previous) + 1

    def __repr__(self) -> str:
        return f"<Motion: {len(self)} frames of {self.size[0]}x{self.size[1]}, {len(self.shots)} shots>"

    @property
    def shots(self) -> list[slice]:
        """The frames of each shot."""
        return [slice(int(start), int(stop)) for start, stop in pairwise([0, *self.cuts, len(self)])]

    def __getitem__(self, frames: slice) -> Self:
        """The motion of a run of frames: `motion[30:90]`."""
        if not isinstance(frames, slice):
            raise UsageError(f"A Motion has no item {frames!r}. Take a slice, as in motion[3:4], or index a field.")
        start, stop, step = frames.indices(len(self))
        if step != 1 or start >= stop:
            raise UsageError("A part of a Motion is one or more consecutive frames.")
        first_shot, last_shot = np.searchsorted(self.cuts, [start, stop - 1], side="right")
        return replace(
            self,
            to_previous=self.to_previous[start : stop - 1],
            cuts=np.asarray(self.cuts)[first_shot:last_shot] - start,
            areas=self.areas[first_shot : last_shot + 1],
            **self._per_frame(slice(start, stop)),
        )

    def _per_frame(self, frames: slice | Array) -> dict[str, Any]:
        """These frames of each field that has an entry for every frame, as keywords for `replace`."""
        present = [name for name in _PER_FRAME if getattr(self, name) is not None]
        return {name: getattr(self, name)[frames] for name in present}

    def _of_frames(self, frames: Array) -> Self:
        """The motion without its other frames, which must be repeats."""
        steps = self.to_previous[frames[1:] - 1]
        cuts = np.searchsorted(frames, self.cuts)
        return replace(self, to_previous=steps, cuts=cuts, **self._per_frame(frames))

    def frames_at(self, times: Array | float) -> Array:
        """The nearest frame to each time: -1 before the clip, and n after it."""
        frame_time = np.ptp(self.times) / max(len(self) - 1, 1)
        margin = frame_time / 2 + _TIME_SLACK
        middles = (self.times[1:] + self.times[:-1]) / 2
        borders = [self.times[0] - margin, *middles, self.times[-1] + margin]
        return np.asarray(np.searchsorted(borders, times) - 1)

    def tracked(self, index: int) -> tuple[Array, Array]:
        """A frame's features, to within a few pixels: (k, 2) positions, and (k,) whether each steered the camera."""
        cells = np.zeros((1, 1), np.uint8) if self.features is None else self.features[index]
        row, column = np.nonzero(cells)
        codes = cells[row, column]
        x = _STEPS * column + codes % _STEPS
        y = _STEPS * row + codes // _STEPS % _STEPS
        in_cells = (np.column_stack([x, y]) + 0.5) / _STEPS
        shares = in_cells / cells.shape[::-1]
        return shares * self.size - 0.5, codes >= _USED


def pack_features(places: Array, used: Array, grid: tuple[int, int]) -> Array:
    """One frame of `Motion.features`, from (k, 2) places given as shares of the width and height."""
    x, y = (places * _STEPS * grid[::-1]).astype(int).T
    column, x_in_cell = np.divmod(x, _STEPS)
    row, y_in_cell = np.divmod(y, _STEPS)
    cells = np.zeros(grid, np.uint8)
    cells[row, column] = np.where(used, _USED, _REJECTED) + _STEPS * y_in_cell + x_in_cell
    return cells
