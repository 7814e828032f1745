"""Leaving out the features of a still layout around an inset.

They stand exactly still and reach the frame's corners, so they would be chosen as the background.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..frames.pictures import WorkingGrid
from ..frames.preparation import CLEARANCE_PX
from ..frames.seams import SeamFinder, Seams
from .trajectories import LOST, StepRun, Trajectories

WAITING_STEPS = 48  # A shot's first runs wait until it has this many steps, so that its seams have had time to show.


def within_insets(runs: Iterable[StepRun], finder: SeamFinder, grid: WorkingGrid) -> Iterator[StepRun]:
    """The runs, with every feature lost that lies outside its shot's inset. `finder` must have noted their frames."""
    waiting: list[StepRun] = []
    shot, steps = -1, 0

    def released() -> list[StepRun]:
        seams, held = finder.of_shot(shot), waiting.copy()
        waiting.clear()
        if not seams.is_inset:
            return held
        return [run._replace(steps=list(_inside(run.steps, seams, grid))) for run in held]

    for run in runs:
        if run.steps[0].starts_shot[0]:
            if waiting:
                yield from released()
            shot, steps = shot + 1, 0
        waiting.append(run)
        steps += len(run.steps)
        if steps >= WAITING_STEPS:
            yield from released()
    if waiting:
        yield from released()


def _inside(steps: list[Trajectories], seams: Seams, grid: WorkingGrid) -> Iterator[Trajectories]:
    margins = seams.margins * np.divide(grid.size, grid.source_size) + CLEARANCE_PX * (seams.margins > 0)
    # For each slot, these are the last trajectory that was inside, and the last that has left.
    entered = left = np.full_like(steps[0].ids, LOST)
    for step in steps:
        places = np.stack([step.starts, step.ends])
        # A trajectory that has left is not taken up again, since those of a run must have no gaps.
        kept = ((places >= margins[0]) & (places < grid.size - margins[1])).all(axis=(0, 3))
        kept &= ~step.found | (step.ids != left)
        left = np.where(~kept & (step.ids == entered), step.ids, left)
        entered = np.where(kept, step.ids, entered)
        yield replace(
            step,
            ids=np.where(kept, step.ids, LOST),
            ends=np.where(kept[..., None], step.ends, step.starts),
            quality=step.quality * kept,
            contrast=step.contrast * kept,
        )
