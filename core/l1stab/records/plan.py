"""What the solver decides: where each output frame looks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import geometry
from ..errors import UsageError
from ..types import Array
from .motion import FILLED_IN
from .settings import Settings
from .storage import Stored

SIZE_STEP = 4  # a smaller output loses a multiple of this many pixels, which suits every chroma subsampling


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Stored):
    """A correction for each of n frames, in pixels of the upright picture.

    output_to_source  (n, 3, 3); maps a pixel of the output to the place in the source that it shows
    size, output_size (width, height) of the source and of the output
    wobble            (n, rows, columns, 2) or None: a spline over the source of a small shift added to that place
    interpolation, border   as in `Settings`
    confidence, cuts, areas   as in `Motion`
    to_previous, times        as in `Motion`, if the border is to be filled from other frames; else None
    filled            (n,) the share of each frame's picture that lies beyond the source's
    kept              (n,) the share of the source's side length that each frame shows
    limited           (n,) true where the crop stops the correction from going further
    subjects          (n, k, 4) or None: x, y, width and height of each subject in the source; all 0 where not seen
    missed            (n,) true where a subject to keep could not be kept whole
    shake_before, shake_after   the tracked features' mean acceleration, in source pixels per (1/30 s)²
    drift_before, drift_after   the background's mean speed once the shake is averaged out, in source pixels a second
    added_tilt        the most degrees by which the output stays turned from a source that holds its attitude
    """

    _KIND = "plan"
    _VERSION = 3

    output_to_source: Array
    size: tuple[int, int]
    output_size: tuple[int, int]
    wobble: Array | None = None
    interpolation: str = Settings.interpolation
    confidence: Array = FILLED_IN
    cuts: Array | Sequence[int] = ()
    areas: Array = FILLED_IN
    kept: Array = FILLED_IN
    limited: Array = FILLED_IN
    missed: Array = FILLED_IN
    shake_before: float = 0.0
    shake_after: float = 0.0
    filled: Array = FILLED_IN
    border: str = Settings.border
    to_previous: Array | None = None
    times: Array | None = None
    subjects: Array | None = None
    drift_before: float = 0.0
    drift_after: float = 0.0
    added_tilt: float = 0.0

    def __post_init__(self) -> None:
        self._freeze("output_to_source", np.float64, (-1, 3, 3))
        self._freeze_size("size")
        self._freeze_size("output_size")
        self._freeze("confidence", np.float32, (len(self),), default=1.0)
        self._freeze("kept", np.float32, (len(self),), default=1.0)
        self._freeze("limited", np.bool_, (len(self),), default=False)
        self._freeze("missed", np.bool_, (len(self),), default=False)
        self._freeze("filled", np.float32, (len(self),), default=0.0)
        self._freeze("to_previous", np.float64, (len(self) - 1, 3, 3))
        self._freeze("times", np.float64, (len(self),))
        self._freeze("subjects", np.float32, (len(self), -1, 4))
        if (self.to_previous is None) != (self.times is None):
            raise UsageError("to_previous and times go together; give both or neither.")
        self._freeze_wobble(len(self))
        self._freeze_shots(len(self), self.size)
        Settings(interpolation=self.interpolation, border=self.border)

    def __len__(self) -> int:
        return len(self.output_to_source)

    def __repr__(self) -> str:
        return f"<Plan: {self.summary()}>"

    def _shot_at(self, index: int) -> int:
        return int(np.searchsorted(self.cuts, index, side="right"))

    def _shown_size(self, area: Array) -> Array:
        """The width and height that one of `areas` has in the output."""
        return area[2:] + self.output_size - self.size

    def resized(self, size: tuple[int, int]) -> Self:
        """The same plan for a larger or smaller copy of the clip."""
        if size == self.size:
            return self
        scale = np.divide(size, self.size)
        lost = np.round(np.subtract(self.size, self.output_size) * scale / SIZE_STEP).astype(int) * SIZE_STEP
        output_size = (size[0] - lost[0], size[1] - lost[1])
        first, last = np.round(self.areas[:, :2] * scale), np.round((self.areas[:, :2] + self.areas[:, 2:]) * scale)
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
            areas=np.hstack([first, last - first]),
            shake_before=self.shake_before * scale[1],
            shake_after=self.shake_after * scale[1],
            drift_before=self.drift_before * scale[1],
            drift_after=self.drift_after * scale[1],
        )

    def summary(self) -> str:
        """One line for the user: shake, field of view kept, border filled, drift, added tilt, and shots."""
        shots = len(self.cuts) + 1
        filled = f"{self.filled.mean():.1%} filled (at most {self.filled.max():.1%}), " if self.filled.any() else ""
        # A plan from before format 3 has no figures for these, and must not claim that they are 0.
        slow = f"drift {self.drift_before:.1f} -> {self.drift_after:.1f} px/s, tilt added {self.added_tilt:.1f} deg, "
        is_measured = self.drift_before or self.drift_after or self.added_tilt
        return (
            f"shake {self.shake_before:.2f} -> {self.shake_after:.2f} px, "
            f"field of view {self.kept.mean():.0%} kept (at least {self.kept.min():.0%}), {filled}"
            f"{slow if is_measured else ''}"
            f"{shots} shot{'s' * (shots > 1)}, {len(self)} frame{'s' * (len(self) > 1)}"
        )
