"""One shot's motion in the solver's units: half-widths, and thirtieths of a second."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import geometry
from ..records.direction import Direction
from ..records.motion import MEASURED_CONFIDENCE, Motion
from ..records.settings import Settings
from ..types import Array
from . import deliberate, donors
from .composition import framing, level
from .terms import saliency
from .terms.constraints import Crop

REFERENCE_RATE = 30.0  # The solver's unit of time is one frame at this rate, in frames a second.
# A step this large in any coordinate, such as a half turn, fits no crop. It is passed through as it is.
LARGEST_STEP = 2.0
ROUNDING_SECONDS = 1.1e-3  # Matroska rounds times to milliseconds, which would put a 3% jitter into every even pan.
# Rounding is at most this share of the usual interval. At very high rates, a millisecond may be a dropped frame.
MAX_ROUNDING_SHARE = 0.4
SHORT_INTERVAL_RATIO = 10  # No interval counts as more than this many times shorter than the usual one.
MAX_INTERVAL_SECONDS = 1.0  # No interval counts as longer than this, unless the usual one is.
SPARE_IMPORTANCE = 0.02  # This weights a frame that is not in use. At 0.2, a wild one bends the path of those in use.
# The crop window exceeds its least size by this share of the crop, so that corrections may zoom in.
ZOOM_ROOM_SHARE = 0.1
BLOCK_FRAMES = 4096  # This many frames are handled at once, so that temporary arrays do not grow with the shot.

# All the other fields go by frame or by step.
_WHOLE_SHOT_FIELDS = ("frames", "to_unit", "half_size", "view", "rest", "widest", "zoom_room")


@dataclass(frozen=True)
class Shot:
    """All that the solver needs to know of one shot of n frames."""

    frames: slice  # The shot's frames within the clip.
    to_unit: Array  # (3, 3) The matrix from pixels to unit coordinates.
    half_size: Array  # (2,) Half of the picture's width and height.
    view: Array  # (2,) The same for the uncropped window. It is smaller only if the output has another shape.
    widest: Array  # (2,) The same for the largest window to show. It is smaller only to make room for an offset.
    rest: Array  # (2,) Where the window's centre belongs when there is no subject.
    steps: Array  # (n-1, 8) The paper's f: the logarithms of `to_previous`, without the deliberate moves.
    course: Array  # (n-1, 8) What was taken out of the steps, and passes through to the output.
    scene_steps: Array  # (n-1, 8) The same as `steps` for the scene, which differs only if an anchor is steadied.
    in_deliberate_move: Array  # (n,) Whether the step into or out of each frame belongs to a deliberate move.
    intervals: Array  # (n-1,) The times between frames.
    strength: Array  # (n,) Each frame's strength of smoothing.
    locked: Array  # (n,) Whether each frame is locked.
    importance: Array  # (n,) The factor on each frame's costs: 1, or less for a frame that is not in use.
    blur: Array  # (n,) Each frame's motion blur, as in `Motion`.
    fillable: Array  # (n, 4) From 0 to 1, how well donors would fill beyond the left, top, right and bottom edges.
    wobble_bounds: Array  # (n, 2, 2) The least and the most that dewobbling adds to x and y.
    keep: Array  # (n, k, 2) The points to keep in view, or NaN where they are absent. There may be none.
    follow: Array  # (n, 2) The places to centre on, or NaN where there is none.
    offset: Array  # (n, 2) As much of the offset as there is room for, from the middle or from the followed subject.
    outline: Array  # (n, k, 2) The points that a viewer would miss if another shape cut them off, or NaN.
    tether: Array  # (n, 2, 2) The least and the most x and y to which the window may stray for free. See `Tether`.
    tether_price: Array  # (n, 2) The price of straying further along x and y, or 0 where there is no tether.
    tilt: Array  # (n,) The radians by which each frame is off level, or NaN where it is not to be levelled.
    turn: Array  # (n,) The part of that which the crop allows to be turned back.
    zoom_room: float = ZOOM_ROOM_SHARE  # It is larger where the wobble needs more.

    @classmethod
    def of(cls, motion: Motion, index: int, settings: Settings, direction: Direction) -> Self:
        """The motion's shot number `index`, with the settings and the direction applied to its frames.

        It has no subjects and no offset until it is `aiming.aimed`.
        """
        start = motion.cuts[index - 1] if index else 0
        stop = motion.cuts[index] if index < len(motion.cuts) else len(motion)
        frames = slice(start, stop)
        to_unit, half_size = geometry.pixels_to_unit(motion.areas[index], motion.pixel_aspect)
        numbers = np.arange(start, stop)
        steps = _logarithms(motion.to_previous[start : stop - 1], to_unit)
        scene = (
            steps if motion.scene_to_previous is None else _logarithms(motion.scene_steps[start : stop - 1], to_unit)
        )
        rolls = np.where(np.abs(scene).max(axis=1, initial=0) < LARGEST_STEP, scene[:, geometry.ROLL], 0)
        tilt = _tilts(motion, frames, rolls, settings, direction)
        if np.isfinite(tilt).any() and motion.anchor_centres is not None:
            # Only the scene says which way is up, so the picture is turned about the anchor as the scene is.
            centres = geometry.apply(to_unit, motion.anchor_centres[start + 1 : stop])
            turns = (rolls - steps[:, geometry.ROLL]) * motion.anchored[start + 1 : stop]
            steps[:, :2] -= geometry.point_jacobian(centres)[..., geometry.ROLL] * turns[:, None]
            steps[:, geometry.ROLL] += turns
        measured, steps = steps, steps * (np.abs(steps).max(axis=1, initial=0, keepdims=True) < LARGEST_STEP)

        locked = np.full(len(numbers), settings.lock, bool)
        for first, after in direction.lock_ranges:
            locked |= (first <= numbers) & (numbers < after)
        strength = np.full(len(numbers), settings.strength, float)
        if direction.strengths is not None:
            strength[:] = direction.strengths[frames]
        strength[locked] = 1.0
        output_size = framing.output_size(motion, settings)
        view = framing.view(half_size, to_unit.diagonal()[:2], output_size, settings.upscale)
        first_used, after_used = direction.in_use or (start, stop)
        is_spare = (numbers < first_used) | (numbers >= after_used)
        frame_intervals = intervals(motion.times[frames])
        is_doubtful = motion.confidence[start + 1 : stop] < MEASURED_CONFIDENCE
        steps_to_smooth, is_deliberate = deliberate.remove_moves(steps, frame_intervals, is_doubtful, locked)
        fillable = np.ones((len(numbers), 4))
        if settings.fill:
            fillable = donors.fillable(motion, frames, frame_intervals)
        shot = cls(
            frames=frames,
            to_unit=to_unit,
            half_size=half_size,
            view=view,
            widest=view,
            rest=np.zeros(2),
            steps=steps_to_smooth,
            course=measured - steps_to_smooth,
            scene_steps=steps_to_smooth + (scene - measured),
            in_deliberate_move=np.append(is_deliberate, False) | np.append(False, is_deliberate),
            intervals=frame_intervals,
            strength=strength,
            locked=locked,
            importance=np.where(is_spare, SPARE_IMPORTANCE, 1.0),
            blur=motion.blur[frames],
            fillable=fillable,
            wobble_bounds=np.broadcast_to(0.0, (len(numbers), 2, 2)),
            keep=np.empty((len(numbers), 0, 2)),
            follow=np.broadcast_to(np.nan, (len(numbers), 2)),
            offset=np.broadcast_to(0.0, (len(numbers), 2)),
            outline=np.empty((len(numbers), 0, 2)),
            tether=np.broadcast_to(0.0, (len(numbers), 2, 2)),
            tether_price=np.broadcast_to(0.0, (len(numbers), 2)),
            tilt=tilt,
            turn=tilt,
        )
        if np.isnan(tilt).all():
            return shot
        # Only the slow part is limited, so that the shake in the tilt is still taken out.
        most = level.largest_turn(settings.crop, view, half_size * (1 + 2 * settings.fill))
        return replace(shot, turn=tilt - np.nan_to_num(shot.lasting_tilt - shot.lasting_tilt.clip(-most, most)))

    def __len__(self) -> int:
        return int(self.frames.stop - self.frames.start)

    def part(self, start: int, stop: int) -> Self:
        """Some consecutive frames of the shot, counted from its first."""
        rows = {name: value for name, value in vars(self).items() if name not in _WHOLE_SHOT_FIELDS}
        parts = {name: value[start : stop + len(value) - len(self)] for name, value in rows.items()}
        return replace(self, frames=slice(self.frames.start + start, self.frames.start + stop), **parts)

    def inclusion(self, crop: Crop) -> saliency.Inclusion | None:
        """The constraints that keep the subjects in view, or None if there is no subject to keep."""
        return saliency.Inclusion(self.keep, crop, self.to_unit[1, 1]) if np.isfinite(self.keep).any() else None

    def moving_average(self, values: Array, span: float) -> Array:
        """The means of (n, k) values over `span` thirtieths of a second around each frame.

        Rows that hold a NaN are left out. A mean is NaN where more than half of its rows are.
        """
        known = np.isfinite(values).all(axis=1, keepdims=True)
        sums = np.pad(np.hstack([np.where(known, values, 0), known]).cumsum(axis=0), ((1, 0), (0, 0)))
        length = min(max(round(span / self.durations.mean()), 3), len(self))
        starts = (np.arange(len(self)) - length // 2).clip(0, len(self) - length)
        within = sums[starts + length] - sums[starts]
        return within[:, :-1] / np.where(2 * within[:, -1:] >= length, within[:, -1:], np.nan)

    def smoothed(self, values: Array, sigma: float) -> Array:
        """Rows of values, smoothed by a Gaussian of `sigma` thirtieths. An even change stays even up to the ends."""
        frames = sigma / self.durations.mean()
        padding = round(4 * frames)
        padded = np.pad(values, ((padding, padding), (0, 0)), "reflect", reflect_type="odd")
        kernel = np.exp(-np.square(np.arange(-padding, padding + 1) / frames) / 2)
        return np.column_stack([np.convolve(column, kernel / kernel.sum(), "valid") for column in padded.T])

    def time_from(self, frames: Array) -> Array:
        """(n,) The time from each frame to the nearest of the marked `frames`."""
        times = np.cumsum([0, *self.intervals])
        marked = np.concatenate([[-np.inf], times[frames], [np.inf]])
        following = np.searchsorted(marked, times)
        return np.minimum(marked[following] - times, times - marked[following - 1])

    @property
    def is_narrowed(self) -> Array:
        """(2,) Whether x and y are the axis along which a window of another shape has length to spare."""
        return framing.narrowed(self.view, self.half_size)

    @property
    def crops_for_offset(self) -> bool:
        """Whether the window is made smaller, to have room for its offset."""
        return bool((self.widest < self.view).any())

    @property
    def has_subject(self) -> Array:
        """(n,) Whether each frame has a subject to keep or follow. The user has asked for any motion that this adds."""
        return np.isfinite(self.follow[:, 0]) | np.isfinite(self.keep).any(axis=(1, 2))

    @property
    def is_levelled(self) -> Array:
        """(n,) Whether each frame is to be turned level."""
        return np.isfinite(self.tilt)

    @property
    def lasting_tilt(self) -> Array:
        """(n,) The tilt without its shake."""
        return self.moving_average(self.moving_average(self.tilt[:, None], REFERENCE_RATE), REFERENCE_RATE)[:, 0]

    @property
    def weights(self) -> Array:
        """(n,) Each frame's weight in the objective's sums."""
        return self.durations * self.importance

    @property
    def pixel_size(self) -> Array:
        """(2,) A pixel's width and height, in half-widths."""
        return self.to_unit.diagonal()[:2]

    @property
    def durations(self) -> Array:
        """(n,) The time that each frame stands for."""
        if len(self) == 1:
            return np.ones(1)
        padded = np.pad(self.intervals, 1, mode="edge")
        return (padded[1:] + padded[:-1]) / 2


def _logarithms(to_previous: Array, to_unit: Array) -> Array:
    """The (m, 8) logarithms of steps, in unit coordinates. A step that has none, such as a half turn, gets 0."""
    steps = np.zeros((len(to_previous), 8))
    for block in blocks(len(steps)):
        steps[block] = geometry.log(geometry.change_coordinates(to_previous[block], to_unit))
    return np.where(np.isfinite(steps).all(axis=1, keepdims=True), steps, 0)


def _tilts(motion: Motion, frames: slice, rolls: Array, settings: Settings, direction: Direction) -> Array:
    """The value of `Shot.tilt`. A line that the user has drawn wins over the readings."""
    lines = {
        frame - frames.start: line for frame, line in direction.horizons.items() if frames.start <= frame < frames.stop
    }
    if lines:
        return level.tilts_from_horizons(rolls, lines, motion.pixel_aspect)
    if settings.level and motion.tilts is not None:
        return level.tilts_from_readings(rolls, motion.times[frames], motion.tilts[frames])
    return np.full(frames.stop - frames.start, np.nan)


def blocks(length: int, size: int = BLOCK_FRAMES) -> list[slice]:
    """Consecutive slices of at most `size` that cover `length`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def intervals(times: Array) -> Array:
    """The thirtieths of a second between frames, with the container's rounding removed and extremes clipped."""
    gaps = np.diff(times)
    usual = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1 / REFERENCE_RATE
    regular = (np.abs(gaps - usual) <= min(ROUNDING_SECONDS, MAX_ROUNDING_SHARE * usual)) & (gaps > 0)
    if regular.any():
        gaps[regular] = gaps[regular].mean()
    return np.clip(gaps, usual / SHORT_INTERVAL_RATIO, max(usual, MAX_INTERVAL_SECONDS)) * REFERENCE_RATE
