"""Placing a project file on a task's footage, in the terms that a strip or a node can hold."""

import math
import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import l1stab

from .footage import ProgressCallback, TaskFootage
from .messages import FOLLOW_FACE, FOLLOW_SUBJECT, KEPT_WORDS, NO_FACES, ImportedMarks, PixelBox, ProjectResult, Task

OWN_SHAPE_SHARE = 0.005  # A size this near to the footage's shape has that shape, but for rounding, as 854x480 does.
# These name what each of the core's words finds, in a warning.
_SOUGHT = {"subject": "the subject that is found", "face": "only the main face", "faces": "faces"}


def read_project(task: Task, footage: TaskFootage, progress: ProgressCallback) -> ProjectResult:
    project = l1stab.Project.load(task.imports)
    clip, timing = footage.timed(int(task.positions.min()), int(task.positions.max()))
    placed = project.on(clip, progress=progress)
    translator = _Translator(task, footage, timing)
    settings = asdict(placed["settings"]) | {"faces": translator.faces(placed["direction"])}
    settings["aspect"] = translator.aspect(placed["settings"])
    marks = translator.marks(placed)
    notices = [l1stab.Notice("not_in_host", details={"host": "Blender", "what": what}) for what in translator.left_out]
    return ProjectResult(settings, None if marks is None else vars(marks), tuple(map(str, notices)))


def _sought_word(subject: Any) -> str | None:
    """The word "subject", "face" or "faces" if the subject is one to be found, and otherwise None."""
    return getattr(subject, "value", None)


class _Translator:
    """It turns the core's marks into Blender's, and lists in `left_out` those that Blender has no place for."""

    def __init__(self, task: Task, footage: TaskFootage, timing: l1stab.Motion) -> None:
        self._task, self._footage, self._timing = task, footage, timing
        self.left_out: list[str] = []

    def faces(self, marks: l1stab.Marks) -> str:
        """The one choice that comes nearest to what the project finds."""
        kept, followed = set(filter(None, map(_sought_word, marks.keep))), _sought_word(marks.follow)
        if "faces" in kept:
            kept.discard("face")
        if followed:
            whom = "the subject" if followed == "subject" else "a face"
            self.left_out += [f"keeping of {_SOUGHT[word]} while it follows {whom}" for word in sorted(kept)]
            return FOLLOW_SUBJECT if followed == "subject" else FOLLOW_FACE
        choice = next((choice for choice, word in KEPT_WORDS.items() if word in kept), NO_FACES)
        self.left_out += [f"keeping of {_SOUGHT[word]}" for word in sorted(kept - {KEPT_WORDS.get(choice)})]
        return choice

    def aspect(self, settings: l1stab.Settings) -> str | float | None:
        """The project's aspect, or else the shape of its size. The scene decides how many pixels that has."""
        if settings.aspect or settings.size is None:
            return settings.aspect
        (width, height), (own_width, own_height) = settings.size, self._timing.size
        own_shape = own_width * self._timing.pixel_aspect / own_height
        return None if math.isclose(width / height, own_shape, rel_tol=OWN_SHAPE_SHARE) else f"{width}:{height}"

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
        if subject is not None and not _sought_word(subject):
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
