"""Deciding a long shot in overlapping sections, so that the memory does not grow with its length."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .blocks import Block
from .selection import LayerChoice, choose

DECIDED_STEPS = 150  # This many steps are decided and fitted at once.
CONTEXT_STEPS = 30  # The fit also sees this many steps on each side of those.
HORIZON_STEPS = 450  # A choice depends on this many steps before and after it. This bounds the memory.


@dataclass(frozen=True)
class Section:
    """Consecutive blocks of one shot. Those outside `own` belong to the sections before and after."""

    choices: list[LayerChoice]
    own: slice


def decided_sections(blocks: Iterable[Block]) -> Iterator[Section]:
    past: list[LayerChoice] = []
    waiting: list[Block] = []

    def decide() -> Section:
        nonlocal past, waiting
        choices = choose(past, waiting)
        count = _count_for(DECIDED_STEPS, waiting)
        before = _count_for(CONTEXT_STEPS, [choice.block for choice in reversed(past)])
        after = _count_for(CONTEXT_STEPS, waiting[count:])
        section = Section(past[len(past) - before :] + choices[: count + after], slice(before, before + count))
        past, waiting = past + choices[:count], waiting[count:]
        past = past[-_count_for(HORIZON_STEPS, [choice.block for choice in reversed(past)]) :]
        return section

    for block in blocks:
        if block.trajectories.starts_shot[0]:
            while waiting:
                yield decide()
            past = []
        waiting.append(block)
        if _count_for(DECIDED_STEPS + HORIZON_STEPS, waiting) < len(waiting):
            yield decide()
    while waiting:
        yield decide()


def _count_for(steps: int, blocks: list[Block]) -> int:
    """How many of the blocks it takes to make up so many steps, or all of them."""
    totals = np.cumsum([len(block.trajectories) for block in blocks])
    return min(int(np.searchsorted(totals, steps)) + 1, len(blocks))
