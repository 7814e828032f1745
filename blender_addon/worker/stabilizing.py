"""Doing one task: analysing its footage, solving the path, and rendering it if the output asks for that."""

import math
from dataclasses import replace

import numpy as np

import l1stab

from . import notices, reference, stand_in
from .footage import ProgressCallback, TaskFootage
from .guidance import Guidance
from .messages import Task, TaskResult

# A render goes on beyond each end of the part in use, so that the user sees the footage while dragging that end.
# This many pixels are eight seconds of 1080p, which take about as long to render.
SPARE_RENDER_PIXELS = 5e8
MOST_SPARE_RENDER_SECONDS = 10.0  # This limits the spare part for small pictures.

INTERLACED_NOTICE = (
    "the footage is interlaced, and keys move both of its fields alike, so about half of the shake stays. "
    "Tick the strip's Deinterlace and press Update"
)


def stabilize(task: Task, progress: ProgressCallback) -> TaskResult:
    with notices.collected() as found:
        footage = TaskFootage(task)
        result = (_rendered if task.renders else _keyed)(task, footage, progress)
    # A strip does not show the spare frames.
    begins, ends = footage.times(np.array([task.positions.min() - 1, task.positions.max()]))
    shown = [one for one in found if not one.seconds or any(a <= ends and b > begins for a, b in one.seconds)]
    worded = notices.worded(shown)
    if footage.shows_both_fields:
        worded.insert(0, INTERLACED_NOTICE)
    return replace(result, warnings=tuple(dict.fromkeys(worded)))


def _analysed(
    task: Task, footage: TaskFootage, keyed_range: tuple[int, int], progress: ProgressCallback
) -> tuple[l1stab.Clip, l1stab.Motion, tuple[int, int]]:
    """The clip, its motion, and the first and last position covered. Unreadable spare frames are left out."""
    in_use = int(task.positions.min()), int(task.positions.max())
    try:
        return *footage.analysed(*keyed_range, progress), keyed_range
    except l1stab.L1StabError:
        if keyed_range == in_use:
            raise
    return *footage.analysed(*in_use, progress), in_use


def _keyed(task: Task, footage: TaskFootage, progress: ProgressCallback) -> TaskResult:
    clip, motion, covers = _analysed(task, footage, task.keyed_range, progress)
    first, last = footage.frames(motion, np.array(covers))
    guidance = Guidance(task, footage, clip, motion[first : last + 1], progress)
    motion = guidance.anchored_motion()
    settings = l1stab.Settings(**task.settings)
    if task.aspect:
        motion = replace(motion, pixel_aspect=task.aspect, areas=_within_crop(motion, task.crop))
        settings = replace(settings, model="translation" if settings.model == "translation" else "similarity")
    plan = l1stab.solve(motion, settings, guidance.direction(), progress=progress)
    result = _result(task, footage, motion, plan, covers)
    return result if task.reference is None else reference.held_at(result, task.reference)


def _rendered(task: Task, footage: TaskFootage, progress: ProgressCallback) -> TaskResult:
    spare = round(min(SPARE_RENDER_PIXELS / math.prod(footage.size), MOST_SPARE_RENDER_SECONDS * task.fps))
    first = max(min(int(task.positions.min()) - spare, task.keyed_range[0]), 0)
    last = min(max(int(task.positions.max()) + spare, task.keyed_range[1]), task.length - 1)
    clip, motion, covers = _analysed(task, footage, (first, last), progress)
    guidance = Guidance(task, footage, clip, motion, progress)
    motion = guidance.anchored_motion()
    path, plan = stand_in.render(task, footage, clip, motion, guidance.direction(), progress)
    result = _result(task, footage, motion, plan, covers)
    return replace(result, rendered=str(path), is_whole=covers == (0, task.length - 1))


def _result(
    task: Task, footage: TaskFootage, motion: l1stab.Motion, plan: l1stab.Plan, covers: tuple[int, int]
) -> TaskResult:
    shown = footage.frames(motion, task.positions)
    covered = footage.frames(motion, np.arange(covers[0], covers[1] + 1))
    picture_to_window = np.eye(3)
    picture_to_window[:2, 2] = np.subtract(plan.output_size, plan.size) / 2
    return TaskResult(
        output_to_source=plan.output_to_source[covered] @ picture_to_window,
        wobble=None if task.renders or plan.wobble is None or not plan.wobble.any() else plan.wobble[covered],
        covers=covers,
        size=plan.size,
        window=plan.output_size,
        shake_before=plan.shake_before,
        shake_after=plan.shake_after,
        kept=float(plan.kept[shown].mean()),
        filled=float(plan.filled[shown].mean()),
        warnings=(),
    )


def _within_crop(motion: l1stab.Motion, crop: tuple[int, ...]) -> np.ndarray:
    """Each shot's picture area, without what the strip's crop removes. Blender crops before it transforms."""
    top_left = np.maximum(motion.areas[:, :2], crop[:2])
    bottom_right = np.minimum(motion.areas[:, :2] + motion.areas[:, 2:], np.subtract(motion.size, crop[2:]))
    if (bottom_right <= top_left).any():
        raise l1stab.L1StabError("its crop leaves none of the picture. Crop it less")
    return np.hstack([top_left, bottom_right - top_left])
