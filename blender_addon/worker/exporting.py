"""Writing a task's settings and marks as a project file."""

import os
from dataclasses import replace

import numpy as np

import l1stab

from . import knots
from .footage import ProgressCallback, TaskFootage
from .guidance import Guidance
from .messages import ProjectResult, Task

STRENGTH_DECIMALS = 4  # Further decimals of a strength are only the rounding of Blender's single precision.
TRACK_NOTICE = (
    "a project holds a motion track as upright boxes, and l1stab tracks between them, so it may frame otherwise"
)


def write_project(task: Task, footage: TaskFootage, progress: ProgressCallback) -> ProjectResult:
    subjects = [*task.keep_boxes, task.follow_boxes, task.anchor_boxes, task.horizons]
    positions = [*task.positions.tolist(), *(position for subject in subjects for position in subject)]
    clip, timing = footage.timed(min(positions), max(positions))
    guidance = Guidance(task, footage, clip, timing, progress)
    marks, settings = guidance.marks(only_boxes=True), l1stab.Settings(**task.settings)
    # A value that is the same on every frame is a setting, which also fits any other clip.
    if np.ptp(task.strengths):
        keys = knots.of_lines(marks.strengths)
        marks = replace(
            marks, strengths=np.interp(np.arange(len(timing)), keys, marks.strengths[keys].round(STRENGTH_DECIMALS))
        )
    else:
        marks, settings = replace(marks, strengths=None), replace(settings, strength=float(task.strengths[0]))
    if (task.locked > 0.5).all():
        marks, settings = replace(marks, lock_ranges=()), replace(settings, lock=True)
    is_own_track = task.gyro and os.path.samefile(task.gyro, task.files[0])
    gyro = l1stab.Gyro(None if is_own_track else task.gyro) if task.gyro else None
    anchor = guidance.anchor(only_boxes=True) or None
    project = l1stab.Project.of(clip, settings, direction=marks, anchor=anchor, ignore=footage.ignored(), gyro=gyro)
    project.save(task.exports)
    return ProjectResult({}, None, (TRACK_NOTICE,) if task.keep or task.follow or task.anchor else ())
