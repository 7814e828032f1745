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
from .storage import Stored, read_only

# This stands for an array field's default, which is made once the number of frames is known.
DEFAULT_ARRAY = cast(Array, None)
_PER_FRAME_FIELDS = (
    *("times", "confidence", "blur", "wobble", "fingerprints", "features", "repeats"),
    *("samples", "background", "ambiguity", "anchored", "tilts", "sharpness"),
)
# A plan is judged by samples, which are features on a grid of these rows and columns. They form 3 by 4 regions.
SAMPLE_GRID = (9, 4)
SAMPLES_PER_REGION = 3  # A region's samples lie one above another. With three, a median can drop an outlier.
SAMPLES = SAMPLE_GRID[0] * SAMPLE_GRID[1]
MEASURED_CONFIDENCE = 0.5  # A step counts as measured from this confidence on.
SHARPNESS_GRID = (3, 4)  # A rolling shutter or a roll blurs the parts of a frame differently.
HALF_BLUR_HALF_WIDTHS = 0.018  # A smear of this length, 17 px at 1080p, is plain to see. It has a blur of 0.5.
TILT_INTERVAL_FRAMES = 8  # The tilt is read on one frame in so many, which adds about 3% to the analysis.
_MAX_PIXEL_ASPECT = 100  # No format has pixels nearly so wide or so tall, so such a number is a mistake.
# This margin at a clip's ends allows for rounding, and gives a single frame a length.
_END_MARGIN_SECONDS = 1e-6

# `Motion.features` has a byte for each cell of a grid. It is 0 for an empty cell. Otherwise it is one of these flags
# plus `_PLACES_PER_CELL * y + x`, where x and y are the feature's place within the cell.
_USED, _REJECTED = 128, 64
_PLACES_PER_CELL = 8  # A cell has this many along each axis, since the flags leave three bits each to x and y.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Motion(Stored):
    """The camera's motion through a clip of n frames, in pixels of the upright picture.

    The motion between two consecutive frames is called a step.

    Attributes
    ----------
    to_previous : (n-1, 3, 3) array
        The steps, as homographies. Entry i maps frame i+1 to frame i.
    size : (int, int)
        The frames' width and height.
    times : (n,) array
        Each frame's time, in seconds.
    pixel_aspect : float
        A pixel's width divided by its height.
    confidence : (n,) array
        The confidence, from 0 to 1, in the step that leads to each frame.
    cuts : array of int
        The first frame of every shot but the first.
    areas : (shots, 4) array
        The x, y, width and height of each shot's picture, inside any bars, side panels or surrounding frame.
    blur : (n,) array
        Each frame's motion blur, from 0 to 1, by the length of its smear beyond that of the calmest frame nearby. It
        is 0.5 for a smear of 0.9% of the long side, and each further 0.9% halves the distance to 1.
    wobble : (n, rows, columns, 2) array or None
        The control points of a spline that gives how far each part of a frame is from where it belongs.
    calibration : str
        For motion from a gyro, the calibration that was used, in words. Otherwise it is empty.
    fingerprints : (n, 2) array or None
        Checksums of the analysed frames. They are 0 for a frame that was not analysed.
    features : (n, rows, columns) array or None
        The tracked features, packed into bytes. `tracked` unpacks them.
    repeats : (n,) array of bool
        Whether each frame shows the same instant as the one before.
    samples : (n, 36, 3, 2) array or None
        The features by which a plan is judged. See docs/formats.md.
    background : (n, 36) array of bool, or None
        Whether each of the samples belongs to the background.
    ambiguity : (n,) array
        The pixels by which the step to each frame would differ with another likely choice of the background.
    anchored : (n,) array of bool
        Whether the step that leads to each frame follows an anchor instead of the scene.
    tilts : (n, 2) array or None
        The radians by which the scene looks turned clockwise in a frame, and the strength of that evidence. Both are 0
        for a frame that was not read, or that gave no reading.
    sharpness : (n, 3, 4) array or None
        The power of the fine detail in each region of each frame, in dB.
    """

    _KIND = "motion"
    _VERSION = 3

    to_previous: Array
    size: tuple[int, int]
    times: Array
    pixel_aspect: float = 1.0
    confidence: Array = DEFAULT_ARRAY
    cuts: Array | Sequence[int] = ()
    areas: Array = DEFAULT_ARRAY
    blur: Array = DEFAULT_ARRAY
    wobble: Array | None = None
    calibration: str = ""
    fingerprints: Array | None = None
    features: Array | None = None
    repeats: Array = DEFAULT_ARRAY
    samples: Array | None = None
    background: Array | None = None
    ambiguity: Array = DEFAULT_ARRAY
    anchored: Array = DEFAULT_ARRAY
    tilts: Array | None = None
    sharpness: Array | None = None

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
        self._freeze("tilts", np.float32, (len(self), 2))
        self._freeze("sharpness", np.float16, (len(self), *SHARPNESS_GRID))
        self._freeze_shots(len(self), self.size)
        if (np.linalg.det(self.to_previous) == 0).any():
            raise UsageError("to_previous holds a singular matrix; give invertible homographies.")
        if (np.diff(self.times) < 0).any():
            raise UsageError("times go backwards; give them in the order shown.")
        if not 1 / _MAX_PIXEL_ASPECT < self.pixel_aspect < _MAX_PIXEL_ASPECT:
            raise UsageError(f"pixel_aspect is {self.pixel_aspect}; give a pixel's width over its height.")

    @classmethod
    def from_homographies(
        cls,
        to_previous: Array | Sequence[npt.ArrayLike],
        size: tuple[int, int],
        fps: float | Fraction = 30,
        **fields: Any,
    ) -> Self:
        """Make a `Motion` from homographies that were measured elsewhere.

        Parameters
        ----------
        to_previous : (n-1, 3, 3) array-like
            Entry i maps the pixels of frame i+1 to those of frame i.
        size : (int, int)
            The frames' width and height.
        fps : float or Fraction
            The frame rate, from which `times` is made unless that is given.
        **fields
            Any other attributes, such as `times` for a variable rate, or `cuts`.

        Returns
        -------
        Motion
            The motion of n frames.
        """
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
        """The frames of each shot, as slices."""
        return [slice(int(start), int(stop)) for start, stop in pairwise([0, *self.cuts, len(self)])]

    def __getitem__(self, frames: slice) -> Self:
        """Take the motion of consecutive frames, as in `motion[30:90]`.

        Parameters
        ----------
        frames : slice
            One or more frames, with a step of 1.

        Returns
        -------
        Motion
            Their motion, with the frames numbered from 0 and their times unchanged.
        """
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
            **_per_frame_fields(self, slice(start, stop)),
        )

    def frames_at(self, times: Array | float) -> Array:
        """Find the frame that is nearest to each of some times.

        Parameters
        ----------
        times : array or float
            Times in seconds, on the same clock as the attribute `times`.

        Returns
        -------
        array of int
            The frames' numbers, in the same shape. A time before the clip gives -1, and one after it gives n.
        """
        frame_time = np.ptp(self.times) / max(len(self) - 1, 1)
        margin = frame_time / 2 + _END_MARGIN_SECONDS
        middles = (self.times[1:] + self.times[:-1]) / 2
        borders = [self.times[0] - margin, *middles, self.times[-1] + margin]
        return np.asarray(np.searchsorted(borders, times) - 1)

    def tracked(self, index: int) -> tuple[Array, Array]:
        """Unpack the features that were tracked in one frame.

        Parameters
        ----------
        index : int
            The frame's number.

        Returns
        -------
        positions : (k, 2) array
            The features' x and y, to within a few pixels. There are none if `features` is None.
        used : (k,) array of bool
            Whether each feature was used to estimate the camera's motion.
        """
        cells = np.zeros((1, 1), np.uint8) if self.features is None else self.features[index]
        row, column = np.nonzero(cells)
        codes = cells[row, column]
        x = _PLACES_PER_CELL * column + codes % _PLACES_PER_CELL
        y = _PLACES_PER_CELL * row + codes // _PLACES_PER_CELL % _PLACES_PER_CELL
        in_cells = (np.column_stack([x, y]) + 0.5) / _PLACES_PER_CELL
        shares = in_cells / cells.shape[::-1]
        return shares * self.size - 0.5, codes >= _USED


def motion_of_frames(motion: Motion, frames: Array) -> Motion:
    """The motion of only these frames. Those that are left out must be repeats, since their steps are dropped."""
    steps = motion.to_previous[frames[1:] - 1]
    cuts = np.searchsorted(frames, motion.cuts)
    return replace(motion, to_previous=steps, cuts=cuts, **_per_frame_fields(motion, frames))


def _per_frame_fields(motion: Motion, frames: slice | Array) -> dict[str, Any]:
    """These frames of each field that has an entry for every frame, as keywords for `replace`."""
    present = [name for name in _PER_FRAME_FIELDS if getattr(motion, name) is not None]
    return {name: read_only(getattr(motion, name)[frames]) for name in present}


def pack_features(places: Array, used: Array, shape: tuple[int, ...], frames: Array | int = 0) -> Array:
    """Frames of `Motion.features`, in an array whose `shape` is (frames, rows, columns).

    `places` are (k, 2) shares of the width and of the height, and `frames` says which frame each is in. `used` is (k,),
    as `Motion.tracked` returns it.
    """
    x, y = (places * _PLACES_PER_CELL * (shape[2], shape[1])).astype(int).T
    column, x_in_cell = np.divmod(x, _PLACES_PER_CELL)
    row, y_in_cell = np.divmod(y, _PLACES_PER_CELL)
    cells = np.zeros(shape, np.uint8)
    cells[frames, row, column] = np.where(used, _USED, _REJECTED) + _PLACES_PER_CELL * y_in_cell + x_in_cell
    return cells
