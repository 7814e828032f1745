"""What the analysis finds: how the camera moved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np
import numpy.typing as npt

from .. import geometry
from ..errors import UsageError
from ..geometry import lens
from ..notices import Notice
from ..types import Array
from . import rows
from .rows import per
from .storage import Stored
from .stretches import lasting, notice_at

# A plan is judged by samples, which are features on a grid of these rows and columns. They form 3 by 4 regions.
SAMPLE_GRID = (9, 4)
SAMPLES_PER_REGION = 3  # A region's samples lie one above another. With three, a median can drop an outlier.
SAMPLES = SAMPLE_GRID[0] * SAMPLE_GRID[1]
MEASURED_CONFIDENCE = 0.5  # A step counts as measured from this confidence on.
SHARPNESS_GRID = (3, 4)  # A rolling shutter or a roll blurs the parts of a frame differently.
HALF_BLUR_HALF_WIDTHS = 0.018  # A smear of this length, 17 px at 1080p, is plain to see. It has a blur of 0.5.
TILT_INTERVAL_FRAMES = 8  # The tilt is read on one frame in so many, which adds about 3% to the analysis.
_LENS_FRAMES = 1500  # A longer shot's lens is measured on its shakiest stretch of this length, which is plenty.
_BRIEF_LOSS_SECONDS = 0.2  # A shorter loss of an anchor, as in a flash or behind a post, is bridged without a warning.
_MAX_PIXEL_ASPECT = 100  # No format has pixels nearly so wide or so tall, so such a number is a mistake.
# This margin at a clip's ends allows for rounding, and gives a single frame a length.
_END_MARGIN_SECONDS = 1e-6

# `Motion.features` has a byte for each cell of a grid. It is 0 for an empty cell. Otherwise it is one of these flags
# plus `_PLACES_PER_CELL * y + x`, where x and y are the feature's place within the cell.
_USED, _REJECTED = 128, 64
_PLACES_PER_CELL = 8  # A cell has this many along each axis, since the flags leave three bits each to x and y.

_MotionType = TypeVar("_MotionType", bound="Motion")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Motion(Stored):
    """The camera's motion through a clip of n frames, in pixels of the upright picture.

    The motion between two consecutive frames is called a step.

    Attributes
    ----------
    to_previous : (n-1, 3, 3) array
        The steps that are to be steadied, as homographies. Entry i maps frame i+1 to frame i. They are the scene's,
        unless an anchor was given.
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
    scene_to_previous : (n-1, 3, 3) array or None
        The scene's own steps, if an anchor was given. `scene_steps` has them in any case.
    anchor_centres : (n, 2) array or None
        The anchor's x and y, if one was given. Both are -1 where it is not seen.
    lenses : (shots, 5) array
        The coefficients of each shot's radial distortion. They are 0 for a plain lens. See docs/method.md.
    fringes : (n, 4) array or None
        How many pixels in from the frame's left, top, right and bottom it is spoilt, as by a tape's ragged sides.
    """

    _KIND = "motion"
    _VERSION = 4

    to_previous: Array = per("step", np.float64, 3, 3, required=True)
    size: tuple[int, int]
    times: Array = per("frame", np.float64, required=True)
    pixel_aspect: float = 1.0
    confidence: Array = per("frame", np.float32, blank=1)
    cuts: Array | Sequence[int] = ()
    areas: Array = per("shot", np.int64, 4, blank=lambda motion: (0, 0, *motion.size))
    blur: Array = per("frame", np.float32)
    wobble: Array | None = per("frame", np.float16, -1, -1, 2, optional=True)
    calibration: str = ""
    fingerprints: Array | None = per("frame", np.uint32, 2, optional=True)
    features: Array | None = per("frame", np.uint8, -1, -1, optional=True)
    repeats: Array = per("frame", np.bool_)
    samples: Array | None = per("frame", np.float16, SAMPLES, 3, 2, blank=-1, optional=True)
    background: Array | None = per("frame", np.bool_, SAMPLES, optional=True)
    ambiguity: Array = per("frame", np.float32)
    anchored: Array = per("frame", np.bool_)
    tilts: Array | None = per("frame", np.float32, 2, optional=True)
    sharpness: Array | None = per("frame", np.float16, *SHARPNESS_GRID, optional=True)
    scene_to_previous: Array | None = per("step", np.float64, 3, 3, blank=lambda one: one.to_previous, optional=True)
    anchor_centres: Array | None = per("frame", np.float32, 2, blank=-1, optional=True)
    lenses: Array = per("shot", np.float64, lens.LENS_TERMS)
    fringes: Array | None = per("frame", np.int16, 4, optional=True)

    def __post_init__(self) -> None:
        self._freeze(len(self), "size")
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

    @classmethod
    def _from_entries(cls, entries: dict[str, Any], version: int) -> Self:
        return cls(**entries) if version >= 4 else with_lenses(cls(**entries))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join the motions of consecutive parts of a clip.

        Parameters
        ----------
        parts : sequence of Motion
            Each begins with the last frame of the one before, as `motion[:31]` and `motion[30:]` do.

        Returns
        -------
        Motion
            The motion of the whole, whose times run on from those of the first part.
        """
        if len({(part.size, part.pixel_aspect) for part in parts}) != 1:
            raise UsageError("Only one or more motions of the same size and pixel shape can be joined.")
        timed = [parts[0]]
        for part in parts[1:]:
            timed.append(replace(part, times=part.times + (timed[-1].times[-1] - part.times[0])))
        return rows.joined(timed)

    def __len__(self) -> int:
        return len(self.to_previous) + 1

    def __repr__(self) -> str:
        return f"<Motion: {len(self)} frames of {self.size[0]}x{self.size[1]}, {len(self.shots)} shots>"

    @property
    def shots(self) -> list[slice]:
        """The frames of each shot, as slices."""
        return [slice(int(start), int(stop)) for start, stop in pairwise([0, *self.cuts, len(self)])]

    @property
    def scene_steps(self) -> Array:
        """The scene's (n-1, 3, 3) steps, whether or not an anchor was given."""
        return self.to_previous if self.scene_to_previous is None else self.scene_to_previous

    @property
    def shows_anchor(self) -> Array:
        """(n,) Whether an anchor is seen in each frame. What was measured of the scene is not to be steadied there."""
        if self.anchor_centres is None:
            return self.anchored | np.append(self.anchored[1:], False)
        return (self.anchor_centres != -1).any(axis=1)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What the user should know of this motion, which is where its anchor was lost."""
        is_lost = ~self.shows_anchor & (self.anchor_centres is not None)
        is_lost = lasting(is_lost, self.times, _BRIEF_LOSS_SECONDS)
        return (notice_at("anchor_lost", is_lost, self.times, "mark_anchor"),) if is_lost.any() else ()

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
        return rows.selected(self, slice(start, stop))

    def resized(self, size: tuple[int, int]) -> Self:
        """Make the same motion for a larger or smaller copy of the clip.

        Parameters
        ----------
        size : (int, int)
            The copy's width and height.

        Returns
        -------
        Motion
            A motion in the copy's pixels. It has no fingerprints, since those are of the analysed pictures.
        """
        scale, to_new = np.divide(size, self.size), geometry.resizing(self.size, size)
        changes: dict[str, Any] = {"to_previous": geometry.change_coordinates(self.to_previous, to_new)}
        if self.scene_to_previous is not None and self.anchor_centres is not None:
            changes["scene_to_previous"] = geometry.change_coordinates(self.scene_to_previous, to_new)
            changes["anchor_centres"] = np.where(
                self.shows_anchor[:, None], geometry.apply(to_new, self.anchor_centres), -1
            )
        return replace(
            self,
            size=size,
            pixel_aspect=self.pixel_aspect * scale[1] / scale[0],
            areas=geometry.resized_areas(self.areas, scale),
            wobble=None if self.wobble is None else self.wobble * scale.astype(np.float16),
            samples=None if self.samples is None else self.samples * np.array([(1, 1), scale, scale], np.float16),
            ambiguity=self.ambiguity * scale[1],
            fringes=None if self.fringes is None else np.ceil(self.fringes * np.tile(scale, 2)),
            fingerprints=None,
            **changes,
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
            Whether each feature was used to estimate the motion. Where an anchor is seen, only its centre is.
        """
        cells = np.zeros((1, 1), np.uint8) if self.features is None else self.features[index]
        row, column = np.nonzero(cells)
        codes = cells[row, column]
        x = _PLACES_PER_CELL * column + codes % _PLACES_PER_CELL
        y = _PLACES_PER_CELL * row + codes // _PLACES_PER_CELL % _PLACES_PER_CELL
        in_cells = (np.column_stack([x, y]) + 0.5) / _PLACES_PER_CELL
        shares = in_cells / cells.shape[::-1]
        places = shares * self.size - 0.5
        if self.anchor_centres is None or (self.anchor_centres[index] == -1).all():
            return places, codes >= _USED
        return np.vstack([places, self.anchor_centres[index]]), np.arange(len(places) + 1) == len(places)


def distinct_frames(motion: Motion) -> Array:
    """The numbers of the frames that are the first to show each picture."""
    is_new = ~motion.repeats
    is_new[[0, *motion.cuts]] = True
    return np.flatnonzero(is_new)


def sample_tracks(motion: Motion, frames: slice | Array, to_unit: Array) -> tuple[Array, Array]:
    """The (3, m, k, 2) tracks of some frames' samples in unit coordinates, and (m, k) whether each is present.

    A track is a point's place in the previous distinct picture, in its own, and in the next.
    """
    count = len(motion.times[frames])
    samples = np.full((count, SAMPLES, 3, 2), -1) if motion.samples is None else motion.samples[frames]
    shares, backward, forward = np.moveaxis(samples.astype(float), 2, 0)
    pixels = shares * motion.size - 0.5
    return geometry.apply(to_unit, np.array([pixels + backward, pixels, pixels + forward])), shares[..., 0] >= 0


def with_lenses(motion: _MotionType) -> _MotionType:
    """The motion with each shot's lens measured from its samples. That ends an analysis, and upgrades an older file."""
    lenses, distinct = np.zeros_like(motion.lenses), distinct_frames(motion)
    for index, frames in enumerate(np.split(distinct, np.searchsorted(distinct, motion.cuts))):
        if (count := min(len(frames) - 2, _LENS_FRAMES)) > 0 and motion.samples is not None:
            to_unit, _ = geometry.pixels_to_unit(motion.areas[index], motion.pixel_aspect)
            steps = geometry.change_coordinates(motion.scene_steps[frames[1:] - 1], to_unit)
            shake = np.cumsum([0, *np.abs(np.diff(steps[:, :2, 2], axis=0)).sum(axis=1)])
            first = int((shake[count:] - shake[:-count]).argmax())
            tracks = sample_tracks(motion, frames[first + 1 :][:count], to_unit)
            lenses[index] = lens.distortion(steps[first:][: count + 1], *tracks)
    return replace(motion, lenses=lenses) if lenses.any() else motion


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


@dataclass(frozen=True)
class GyroLog:
    """The m angular velocities that a gyro recorded."""

    name: str  # What messages call the log.
    times: Array  # (m,) The time of each sample, in seconds.
    rates: Array  # (m, 3) The angular velocities about the sensor's axes, in rad/s.
    axes: str | None = None  # The sensor's axes, if the file states them.
    camera_stabilized: bool = False  # Whether the file states that the camera stabilized the picture itself.
