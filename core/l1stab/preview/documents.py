"""What the page is told about the settings and about a solution, as values for JSON."""

from dataclasses import fields
from typing import Any

import numpy as np

from .. import geometry
from ..path.composition import sizing
from ..records.plan import shot_at
from ..records.settings import Settings
from ..types import Array
from .solving import Solution

CHUNK_FRAMES = 60  # The page fetches a plan in pieces of this length, so that a long clip loads no slower.
TIMELINE_POINTS = 1200  # The timeline is about this many pixels wide.
PAGE_TERMS = {
    "another_box": "go to one of them and drag its box anew, if it is in view",
    "deblur": "tick Deblur",
}


def describe_settings() -> list[dict[str, Any]]:
    """Each setting's declaration, from which the page builds its control."""
    return [
        {**item.metadata, "name": item.name, "default": item.default, "type": item.metadata["type"].__name__}
        for item in fields(Settings)
        if item.metadata
    ]


def describe_solution(solution: Solution) -> dict[str, Any]:
    """What holds for all of a solution's frames, and the curves for the timeline."""
    plan, lost_marks = solution.plan, solution.losses.items()
    frames = np.linspace(0, len(plan) - 1, min(len(plan), TIMELINE_POINTS)).round().astype(int)
    assert plan.shake is not None
    before, after = np.where(plan.unmeasured[frames], np.nan, plan.shake[frames].T)
    return {
        "version": solution.version,
        "first": solution.frames.start,
        "frames": len(plan),
        "chunkFrames": CHUNK_FRAMES,
        "outputSize": [int(side) for side in _shown_size(solution)],
        "border": plan.border,
        "summary": plan.summary(PAGE_TERMS),
        "cuts": np.asarray(plan.cuts).tolist(),
        "curves": {"before": _listed(before, 3), "after": _listed(after, 3), "zoom": _listed(1 / plan.kept[frames], 4)},
        "warnings": [
            {
                "text": notice.worded(PAGE_TERMS),
                "ranges": [[start, stop - 1] for start, stop in notice.frames],
                "mark": next((mark.id for mark, loss in lost_marks if loss == notice), None),
            }
            for notice in solution.warnings
        ],
    }


def describe_chunk(solution: Solution, chunk: int) -> list[dict[str, Any]]:
    """The correction, the features and the tracked boxes of each frame in one chunk."""
    frames = range(len(solution.plan))[chunk * CHUNK_FRAMES : (chunk + 1) * CHUNK_FRAMES]
    return [_describe_frame(solution, frame) for frame in frames]


def _describe_frame(solution: Solution, frame: int) -> dict[str, Any]:
    """`frame` counts from the solution's first."""
    plan, in_clip = solution.plan, solution.frames[frame]
    places, is_used = solution.motion.tracked(in_clip)
    shown_to_output = geometry.resizing(_shown_size(solution), plan.output_size)
    rounded = places.round().astype(int)
    return {
        "outputToSource": (plan.output_to_source[frame] @ shown_to_output).ravel().tolist(),
        "wobble": None if plan.wobble is None else plan.wobble[frame].astype(float).round(3).tolist(),
        "area": plan.areas[shot_at(plan, frame)].tolist(),
        "used": rounded[is_used].tolist(),
        "rejected": rounded[~is_used].tolist(),
        "boxes": {mark_id: boxes[in_clip].round(1).tolist() for mark_id, boxes in solution.boxes.items()},
    }


def _shown_size(solution: Solution) -> tuple[int, int]:
    """The output's size for the page, which lays it over the source and beside it, in the source's pixels."""
    return sizing.size_within_source(solution.plan, solution.motion.pixel_aspect)


def _listed(values: Array, decimals: int) -> list[float | None]:
    """The values as a list, with None for NaN, which JSON lacks."""
    return [round(float(value), decimals) if np.isfinite(value) else None for value in values]
