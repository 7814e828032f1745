"""What the solver decides: which part of the source each output frame shows."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .. import geometry
from ..errors import UsageError
from ..notices import REMEDIES, Notice
from ..types import Array
from .rows import per, selected
from .settings import Settings
from .storage import Stored

SIZE_STEP_PX = 4  # A smaller output loses a multiple of this many pixels, which suits every chroma subsampling.
# A donor is another frame that fills a frame's border. This and `Plan.DONOR_REACH_FRAMES` limit how far away it may be.
DONOR_REACH_SECONDS = 1.0  # In a longer time the scene has changed too much.
NOTICED_PULSES_SHARE = 0.05  # Once this share of the frames flash with blur, that is more than one a second.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Stored):
    """A correction for each of n frames, in pixels of the upright picture.

    Attributes
    ----------
    output_to_source : (n, 3, 3) array
        The homographies from a pixel of the output to the place in the source that it shows.
    size : (int, int)
        The source's width and height.
    output_size : (int, int)
        The output's width and height.
    is_sized : bool
        Whether `Settings.size` gave the output's size. Its pixels are then square, it has no bars, and detail that is
        too fine for it is filtered out. Otherwise its pixels have the shape of the source's.
    wobble : (n, rows, columns, 2) array or None
        The control points of a spline over the source. It gives a small shift to add to each place that
        `output_to_source` leads to.
    interpolation : str
        How pixels are resampled, as in `Settings`.
    border : str
        What fills the picture beyond the source's frame, as in `Settings`.
    confidence : (n,) array
        The confidence in each frame's motion, as in `Motion`.
    cuts : array of int
        The first frame of every shot but the first.
    areas : (shots, 4) array
        Each shot's picture within the source's frame, as in `Motion`.
    fringes : (n, 4) array or None
        The spoilt margins, as in `Motion`. They count as lying beyond the source, and are filled with the border.
    to_previous : (n-1, 3, 3) array or None
        The scene's steps, as in `Motion`. It is None unless the plan `needs_donors`.
    times : (n,) array or None
        Each frame's time in seconds. It is None exactly when `to_previous` is.
    filled : (n,) array
        The share of each output picture that lies beyond the source's.
    kept : (n,) array
        The share of the source's side length that each frame shows.
    limited : (n,) array of bool
        Whether the crop stops each frame's correction from going further.
    subjects : (n, k, 4) array or None
        The x, y, width and height of each subject in the source. All four are 0 where it is not seen.
    missed : (n,) array of bool
        Whether each frame cuts off a subject that was to be kept.
    shake_before, shake_after : float
        The tracked features' mean acceleration in the source and in the output, in source pixels per (1/30 s)².
    shake : (n, 2) array or None
        Those two figures for each frame. It is None in a plan from before format 4.
    unmeasured : (n,) array of bool
        Whether each frame's shake could not be measured. Such a frame counts as keeping all of the usual shake.
    drift_before, drift_after : float
        The background's mean speed in the source and in the output once the shake is averaged out, in source pixels a
        second.
    added_tilt : float
        The largest lasting roll, in degrees, that the plan adds where the source does not roll.
    deblur_donors : (n, k) array or None
        For each frame, how many frames away lie the sharper ones that restore its detail. A 0 stands for none.
    blur_pulses : float
        The share of the frames whose blur is seen to flash, and is not restored.
    notices : tuple of Notice
        Where the result falls short. `solve` has issued each as a warning.
    DONOR_REACH_FRAMES : int
        A class attribute. No frame that `donors` names is more than this many frames before or after the frame that it
        fills, so a host can size its cache by it.
    """

    _KIND = "plan"
    _VERSION = 5

    DONOR_REACH_FRAMES: ClassVar[int] = 30  # This bounds the memory that the frames held for borders take.

    output_to_source: Array = per("frame", np.float64, 3, 3, required=True)
    size: tuple[int, int]
    output_size: tuple[int, int]
    wobble: Array | None = per("frame", np.float16, -1, -1, 2, optional=True)
    interpolation: str = Settings.interpolation
    confidence: Array = per("frame", np.float32, blank=1)
    cuts: Array | Sequence[int] = ()
    areas: Array = per("shot", np.int64, 4, blank=lambda plan: (0, 0, *plan.size))
    kept: Array = per("frame", np.float32, blank=1)
    limited: Array = per("frame", np.bool_)
    missed: Array = per("frame", np.bool_)
    shake_before: float = 0.0
    shake_after: float = 0.0
    filled: Array = per("frame", np.float32)
    border: str = Settings.border
    to_previous: Array | None = per("step", np.float64, 3, 3, blank=np.eye(3), optional=True)
    times: Array | None = per("frame", np.float64, optional=True)
    subjects: Array | None = per("frame", np.float32, -1, 4, optional=True)
    drift_before: float = 0.0
    drift_after: float = 0.0
    added_tilt: float = 0.0
    deblur_donors: Array | None = per("frame", np.int8, -1, optional=True)
    blur_pulses: float = 0.0
    unmeasured: Array = per("frame", np.bool_)
    shake: Array | None = per("frame", np.float32, 2, optional=True)
    notices: tuple[Notice, ...] = ()
    is_sized: bool = False
    fringes: Array | None = per("frame", np.int16, 4, optional=True)

    def __post_init__(self) -> None:
        self._freeze(len(self), "size", "output_size")
        if self.deblur_donors is not None:
            numbers = np.arange(len(self))[:, None] + self.deblur_donors
            is_far = np.abs(self.deblur_donors.astype(int)) > self.DONOR_REACH_FRAMES
            if self.to_previous is None or is_far.any() or not 0 <= numbers.min() <= numbers.max() < len(self):
                raise UsageError("deblur_donors must name nearby frames of the clip, and needs to_previous.")
        if (self.to_previous is None) != (self.times is None):
            raise UsageError("to_previous and times go together; give both or neither.")
        if self.is_sized and (self.areas != (0, 0, *self.size)).any():
            raise UsageError("A plan that is_sized has no bars; leave out areas.")
        Settings(interpolation=self.interpolation, border=self.border)  # This raises if either is not a choice.

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | {"notices": json.dumps([asdict(notice) for notice in self.notices])}

    @classmethod
    def _from_entries(cls, entries: dict[str, Any], version: int) -> Self:
        entries["notices"] = tuple(Notice(**one) for one in json.loads(entries.get("notices", "[]")))
        return cls(**entries)

    @property
    def needs_donors(self) -> bool:
        """Whether any frame takes pixels from other frames, for its border or against its blur."""
        return self.to_previous is not None

    def __len__(self) -> int:
        return len(self.output_to_source)

    def __repr__(self) -> str:
        return f"<Plan: {self.summary()}>"

    def resized(self, size: tuple[int, int]) -> Self:
        """Make the same plan for a larger or smaller copy of the clip.

        Parameters
        ----------
        size : (int, int)
            The copy's width and height.

        Returns
        -------
        Plan
            A plan in the copy's pixels. Its output is scaled alike, unless the plan `is_sized`.
        """
        if size == self.size:
            return self
        scale = np.divide(size, self.size)
        lost = np.round(np.subtract(self.size, self.output_size) * scale / SIZE_STEP_PX).astype(int) * SIZE_STEP_PX
        output_size = self.output_size if self.is_sized else (size[0] - lost[0], size[1] - lost[1])
        to_old_output = geometry.resizing(output_size, self.output_size)
        to_new_source = geometry.resizing(self.size, size)
        to_previous = self.to_previous
        if to_previous is not None:
            to_previous = geometry.change_coordinates(to_previous, to_new_source)
        return replace(
            self,
            output_to_source=to_new_source @ self.output_to_source @ to_old_output,
            size=size,
            to_previous=to_previous,
            subjects=None if self.subjects is None else self.subjects * np.tile(scale, 2),
            wobble=None if self.wobble is None else self.wobble * scale.astype(np.float16),
            output_size=output_size,
            areas=geometry.resized_areas(self.areas, scale),
            fringes=None if self.fringes is None else np.ceil(self.fringes * np.tile(scale, 2)),
            shake=None if self.shake is None else self.shake * scale[1],
            shake_before=self.shake_before * scale[1],
            shake_after=self.shake_after * scale[1],
            drift_before=self.drift_before * scale[1],
            drift_after=self.drift_after * scale[1],
        )

    def summary(self, terms: Mapping[str, str] | None = None) -> str:
        """Describe the plan for the user.

        Parameters
        ----------
        terms : mapping of str to str, optional
            A host's own clauses for the remedies, as for `Notice.worded`.

        Returns
        -------
        str
            One line with the shake, the field of view kept, the border filled, the drift, the added tilt and the
            numbers of shots and frames. It ends with advice if the blur pulses strongly.
        """
        shots = len(self.cuts) + 1
        filled = f"{self.filled.mean():.1%} filled (at most {self.filled.max():.1%}), " if self.filled.any() else ""
        # A plan from before format 3 has no figures for these, and must not claim that they are 0.
        slow = f"drift {self.drift_before:.1f} -> {self.drift_after:.1f} px/s, tilt added {self.added_tilt:.1f} deg, "
        remedy = (REMEDIES | dict(terms or {}))["deblur"]
        pulses = f"; the blur pulses, so {remedy}" if remedy and self.blur_pulses > NOTICED_PULSES_SHARE else ""
        is_measured = self.drift_before or self.drift_after or self.added_tilt
        count = int(self.unmeasured.sum())
        unknown = f" (not measured in {count} frame{'s' * (count > 1)})" if count else ""
        return (
            f"shake {self.shake_before:.2f} -> {self.shake_after:.2f} px{unknown}, "
            f"field of view {self.kept.mean():.0%} kept (at least {self.kept.min():.0%}), {filled}"
            f"{slow if is_measured else ''}"
            f"{shots} shot{'s' * (shots > 1)}, {len(self)} frame{'s' * (len(self) > 1)}{pulses}"
        )


def plan_of_frames(plan: Plan, numbers: Array) -> Plan:
    """The corrections of some frames, without the donors that are not among them. The figures stay the whole's."""
    if plan.deblur_donors is None:
        return selected(plan, numbers)
    offsets = plan.deblur_donors[numbers]
    places = np.arange(len(numbers))[:, None] + offsets
    is_among = (places >= 0) & (places < len(numbers))
    is_among &= numbers[places * is_among] == numbers[:, None] + offsets
    return selected(plan, numbers, deblur_donors=offsets * is_among)


def shot_at(plan: Plan, index: int) -> int:
    """The number of the shot to which frame `index` belongs."""
    return int(np.searchsorted(plan.cuts, index, side="right"))


def intact_area(area: Array, fringes: Array | None, index: int, size: tuple[int, int]) -> Array:
    """The part of a picture's `area` that lies clear of the fringes of frame `index`, or all of it if none does."""
    if fringes is None:
        return area
    first, stop = np.maximum(area[:2], fringes[index, :2]), np.minimum(area[:2] + area[2:], size - fringes[index, 2:])
    return np.concatenate([first, stop - first]) if (stop > first).all() else area


def size_in_output(plan: Plan, area: Array) -> Array:
    """The width and height that one of the plan's `areas` has in the output."""
    return area[2:] + plan.output_size - plan.size
