"""Placing a project file on a task's footage, in the terms that a strip or a node can hold."""

import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import l1stab

from .footage import ProgressCallback, TaskFootage
from .messages import FOLLOW_FACE, KEEP_FACES, NO_FACES, ImportedMarks, PixelBox, ProjectResult, Task


def read_project(task: Task, footage: TaskFootage, progress: ProgressCallback) -> ProjectResult:
    project = l1stab.Project.load(task.imports)
    clip, timing = footage.timed(int(task.positions.min()), int(task.positions.max()))
    placed = project.on(clip, progress=progress)
    translator = _Translator(task, footage, timing)
    settings = asdict(placed["settings"]) | {"faces": translator.faces(placed["direction"])}
    marks = translator.marks(placed)
    notices = [l1stab.Notice("not_in_host", details={"host": "Blender", "what": what}) for what in translator.left_out]
    return ProjectResult(settings, None if marks is None else vars(marks), tuple(map(str, notices)))


def _word_for_faces(subject: Any) -> str | None:
    """The word "face" or "faces" if the subject is one to be found, and otherwise None."""
    return getattr(subject, "value", None)


class _Translator:
    """It turns the core's marks into Blender's, and lists in `left_out` those that Blender has no place for."""

    def __init__(self, task: Task, footage: TaskFootage, timing: l1stab.Motion) -> None:
        self._task, self._footage, self._timing = task, footage, timing
        self.left_out: list[str] = []

    def faces(self, marks: l1stab.Marks) -> str:
        kept, is_followed = set(map(_word_for_faces, marks.keep)), bool(_word_for_faces(marks.follow))
        if is_followed and kept - {None}:
            self.left_out.append("keeping of faces while it follows one")
        elif "face" in kept and "faces" not in kept:
            self.left_out.append("keeping of only the main face")
        return FOLLOW_FACE if is_followed else KEEP_FACES if "faces" in kept else NO_FACES

    def marks(self, placed: dict[str, Any]) -> ImportedMarks | None:
        """The marks, or None if the project has none that Blender can hold."""
        given, settings = placed["direction"], placed["settings"]
        # This also refuses a horizon that is too steep, which a strip could not hold.
        direction = l1stab.resolve(None, self._timing, replace(given, keep=(), follow=None))
        count, shown = len(self._timing), self._footage.frames(self._timing, self._task.positions)
        strengths = np.full(count, settings.strength) if direction.strengths is None else direction.strengths
        locked = np.full(count, bool(settings.lock))
        for start, stop in direction.lock_ranges:
            locked[start:stop] = True
        marks = ImportedMarks(
            anchor=self._boxes(placed["anchor"], "anchor"),
            keep=list(filter(None, (self._boxes(subject, "subject to keep") for subject in given.keep))),
            follow=self._boxes(given.follow, "subject to follow"),
            horizons=self._boxes(given.horizons, "horizon"),
            ignore_boxes=[region for region in placed["ignore"] if np.shape(region) == (4,)],
            ignore=tuple(self._footage.to_mask(region) for region in placed["ignore"] if np.ndim(region) == 2),
            strengths=np.asarray(strengths)[shown],
            locked=locked[shown],
            gyro=self._gyro(placed["gyro"]),
        )
        files = [region for region in placed["ignore"] if isinstance(region, os.PathLike)]
        self.left_out += [f"region to ignore from the file {os.path.basename(file)}" for file in files]
        has_frames = given.strengths is not None or given.lock_ranges
        return marks if has_frames or marks.has_places or marks.gyro else None

    def _boxes(self, subject: Any, name: str) -> dict[int, PixelBox]:
        if isinstance(subject, tuple):
            return {self._position(moment.value): box for box, moment in subject}
        if subject is not None and not _word_for_faces(subject):
            self.left_out.append(f"{name} from the file {os.path.basename(getattr(subject, 'path', subject))}")
        return {}

    def _position(self, time: float) -> int:
        """The position that shows the frame at this time, or else the nearest frame to that."""
        positions = np.arange(self._task.positions.min(), self._task.positions.max() + 1)
        errors = np.abs(self._footage.frames(self._timing, positions) - self._timing.frames_at(time))
        return int(positions[errors.argmin()])

    def _gyro(self, gyro: l1stab.Gyro | None) -> str:
        if gyro is None:
            return ""
        calibration = asdict(replace(gyro, path=None))
        self.left_out += [f"gyro {name}" for name, value in calibration.items() if value is not None]
        return os.fspath(gyro.path or self._task.files[0])
