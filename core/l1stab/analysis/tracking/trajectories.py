"""Trajectories: the paths of features through a run of steps, as rectangular arrays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...types import Array
from .tracker import Pair

# A block is long enough for a slow drift to show, and short enough for a pan to keep most features.
BLOCK_SECONDS = 1.0
# The least and most steps in a block. A timelapse needs the first, and the second bounds the memory.
BLOCK_STEPS = (12, 60)
SURVIVING_SHARE = 0.25  # A block ends early when no more than this share of its first features is left.
LOST = -1  # The id in a slot whose feature was not found.


@dataclass(frozen=True)
class Trajectories:
    """The features of k slots through t steps. A step leads from one frame to the next that could be tracked."""

    ids: Array  # (t, k) a number for each trajectory, which is unique within the clip.
    starts: Array  # (t, k, 2) positions in the earlier frame.
    ends: Array  # (t, k, 2) positions in the later frame.
    quality: Array  # (t, k) from 0, for lost, to 1.
    contrast: Array  # (t, k) the contrast around the start, or 0 for an empty slot.
    structure: Array  # (t, k, 3) the structure tensor there.
    intervals: Array  # (t,) each step's length in seconds.
    frames: Array  # (t,) the later frame's number, among those that are not repeats.
    starts_shot: Array  # (t,) whether that frame is the first of a shot, so that nothing was measured.

    @classmethod
    def of(cls, pair: Pair, ids: Array) -> Self:
        """The one step of a pair whose slots have these ids."""
        return cls(
            ids=ids[None],
            starts=pair.starts[None],
            ends=pair.ends[None],
            quality=pair.quality[None],
            contrast=(pair.earlier.contrast_at(pair.starts) * pair.occupied)[None],
            structure=pair.earlier.structure_at(pair.starts)[None],
            intervals=np.array([pair.interval]),
            frames=np.array([pair.later.number]),
            starts_shot=np.array([pair.starts_shot]),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)))

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def found(self) -> Array:
        return self.ids != LOST

    @cached_property
    def continues(self) -> Array:
        """(t, k) whether the slot holds the same trajectory as in the step before."""
        continues = np.zeros(self.ids.shape, bool)
        continues[1:] = (self.ids[1:] == self.ids[:-1]) & self.found[1:]
        return continues

    @cached_property
    def index(self) -> Array:
        """(t, k) each slot's index into the (m,) arrays, which have an entry for each trajectory. 0 means lost."""
        begins = self.found & ~self.continues
        return np.ascontiguousarray(begins.T.cumsum().reshape(begins.T.shape).T) * self.found

    @cached_property
    def distinct_ids(self) -> Array:
        """(m,) the id of each trajectory."""
        return np.concatenate([[LOST], self.ids.T[(self.found & ~self.continues).T]])

    @cached_property
    def lengths(self) -> Array:
        """(m,) the number of steps in each trajectory."""
        return self.sums(self.found)

    def sums(self, values: Array) -> Array:
        """(m,) the sum of (t, k) values along each trajectory."""
        return np.bincount(self.index.ravel(), values.ravel(), len(self.distinct_ids)).astype(np.float32)

    def means(self, values: Array) -> Array:
        """(t, k) values, each replaced by their mean along its trajectory."""
        return (self.sums(values) / self.lengths.clip(1))[self.index]


class StepRun(NamedTuple):
    """Consecutive steps. Of each frame, only the working picture is kept, since the rest takes much memory."""

    steps: list[Trajectories]
    images: list[Array]  # The working pictures before the first step and after each.
    start_clock: float  # The `clock` of the first of them.


def blocks(pairs: Iterable[Pair]) -> Iterator[StepRun]:
    """The steps in runs of about a second. No run reaches over a cut."""
    run: StepRun | None = None
    for pair, ids in _identified(pairs):
        if run and _ends_block(run, pair, ids):
            yield run
            run = None
        run = run or StepRun([], [pair.earlier.small], pair.earlier.clock)
        run.steps.append(Trajectories.of(pair, ids))
        run.images.append(pair.later.small)
    if run:
        yield run


def _identified(pairs: Iterable[Pair]) -> Iterator[tuple[Pair, Array]]:
    """Each pair with its slots' ids. A feature goes on if it starts exactly where the step before left it."""
    last: tuple[Pair, Array] | None = None
    for pair in pairs:
        pair = pair.untracked() if pair.starts_shot else pair
        ids = pair.later.number * len(pair.starts) + np.arange(len(pair.starts))
        if last and pair.later.number == last[0].later.number + 1:
            goes_on = (last[1] != LOST) & (_as_complex(pair.starts) == _as_complex(last[0].ends))
            ids = np.where(goes_on, last[1], ids)
        last = pair, np.where(pair.quality > 0, ids, LOST)
        yield last


def _as_complex(points: Array) -> Array:
    """A (k,) view of (k, 2) single-precision points. It is much quicker to compare than their rows."""
    return points.view(np.complex64)[:, 0]


def _ends_block(run: StepRun, pair: Pair, ids: Array) -> bool:
    first_ids = run.steps[0].ids[0]
    is_long = pair.earlier.clock - run.start_clock >= BLOCK_SECONDS
    if pair.starts_shot or len(run.steps) >= BLOCK_STEPS[0 if is_long else 1]:
        return True
    was_found = first_ids != LOST
    if not (first_count := np.count_nonzero(was_found)):
        return bool((ids != LOST).any())
    return bool(np.count_nonzero((ids == first_ids) & was_found) <= SURVIVING_SHARE * first_count)
