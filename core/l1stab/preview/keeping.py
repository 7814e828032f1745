"""Keeping what the user has set for a clip: in the user's data folder as it changes, and in a history to undo."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import platformdirs

from ..errors import L1StabError, collecting
from ..jobs.batch.finding import VIDEO_EXTENSIONS
from ..jobs.batch.naming import quick_digest
from ..jobs.cache.store import Cache
from ..jobs.chapters import recording_path
from ..jobs.guidance.marks import Marks
from ..jobs.job import Job
from ..jobs.project.document import SUFFIX
from ..jobs.project.footage import MarkedClip
from ..jobs.project.merging import project_beside, with_project
from ..jobs.project.project import project_of
from ..media.files import image_files, is_pattern, listed
from ..media.read.source import Source
from ..system import atomic
from ..types import silent

FOLDER_VARIABLE = "L1STAB_DATA"
KEY_DIGITS = 16  # Each of the three keys in a kept project's name has this many.


def kept_folder() -> Path:
    return Path(os.environ.get(FOLDER_VARIABLE) or platformdirs.user_data_path("l1stab", appauthor=False), "preview")


def _key(*values: object) -> str:
    return Cache.key(*values)[:KEY_DIGITS]


def clip_path(job: Job) -> Path:
    """The clip's file, or the folder of its images, or the name that its chapters have together."""
    path = Path(os.path.abspath(recording_path(listed(job.clip.path))))
    return path.parent if is_pattern(path) and not path.exists() else path


def place_key(job: Job) -> str:
    """A key of the clip's name and trim."""
    return _key(*map(os.path.realpath, listed(job.clip.path)), job.clip.start, job.clip.end)


class Work:
    """The settings and the marks for one clip, as a `job` that is `with_project`. It is not thread-safe.

    A kept project is named by three keys: of the footage, of its name and trim, and of what the command line asked for.
    """

    def __init__(self, asked: Job, other_places: Sequence[str] = ()) -> None:
        """Take up the work on a clip. `other_places` are the `place_key`s of clips whose work is not to be taken."""
        self._asked = asked
        files = image_files(asked.clip.path) or listed(asked.clip.path)
        given = [getattr(asked.settings, name) for name in sorted(asked.given_settings)], sorted(asked.given_settings)
        asked_key = _key(given, asked.marks, asked.anchor, asked.ignore, asked.gyro, _real(asked.project))
        self._keys = _key(len(files), quick_digest(files[0]), quick_digest(files[-1])), place_key(asked), asked_key
        self._kept = kept_folder() / ("-".join(self._keys) + SUFFIX)
        self._undone: list[Job] = []
        self._done: list[Job] = []
        self._gesture: object = None
        self.origin = ""  # A sentence that says where the work was taken from, unless that is the command line.
        self.failure = ""  # A sentence that says why the last change could not be kept.
        self.saved = ""  # The project that was saved last, until the next change.
        self.warnings: list[str] = []
        project = asked.project or project_beside(clip_path(asked))
        self._own_file = _stamp(project)
        with collecting() as notices:
            self.job = self._taken_up(project, other_places) or self._from_project(project)
        self.warnings += map(str, notices)
        chapters = listed(asked.clip.path)
        if len(chapters) > 1 and not project:
            for unused in filter(None, map(project_beside, chapters)):
                self.warnings.append(f"{unused.name} is for one chapter, so it is not used. Give --project to use it.")

    @cached_property
    def marked_clip(self) -> MarkedClip:
        return MarkedClip(Source(self._asked.clip))

    def _taken_up(self, project: Path | None, other_places: Sequence[str]) -> Job | None:
        """The job as it was last kept, or None if there is none or the project is newer."""
        footage, place, asked_key = self._keys
        found = [path for path in kept_folder().glob(f"{footage}-*{SUFFIX}") if _keys_of(path)[1] not in other_places]
        if self._asked.project:  # A project that the user names is not set aside for work that began elsewhere.
            found = [path for path in found if _keys_of(path)[2] == asked_key]
        kept = max(found, key=lambda path: (_keys_of(path)[1] == place, _changed(path)), default=None)
        if kept is None or (project and _changed(project) > _changed(kept)):
            return None
        asked = self._asked
        if _keys_of(kept)[2] == asked_key:  # The options are those from which this work began, so it overrides them.
            asked = replace(asked, given_settings=frozenset(), marks=Marks(), anchor=None, ignore=(), gyro=None)
        try:
            job = with_project(replace(asked, project=kept), silent)
            _check_files(job)
        except L1StabError as error:
            with suppress(OSError):  # Otherwise the next change would replace it.
                kept = kept.replace(kept.with_suffix(".unused"))
            self.warnings.append(f"Your earlier work cannot be taken up, and is set aside as {kept}. {error}")
            return None
        self.origin = (
            f"Taken up where you left off on {time.strftime('%Y-%m-%d at %H:%M', time.localtime(_changed(kept)))}."
        )
        return job

    def _from_project(self, project: Path | None) -> Job:
        if project and project != self._asked.project:
            self.origin = f"Opened with the project {project.name}."
        return with_project(replace(self._asked, project=project), silent)

    def change(self, job: Job, gesture: object = None) -> None:
        """Go on with another job. Changes in a row that name the same `gesture`, such as a drag, are undone as one."""
        if job == self.job:
            return
        if gesture is None or gesture != self._gesture:
            self._done.append(self.job)
        self._undone.clear()
        self._keep(job, gesture)

    def start_afresh(self) -> None:
        """Go back to what the command line asked for. That can be undone too."""
        self.origin, self.warnings = "", []
        self.change(with_project(self._asked, silent))

    def undo(self) -> None:
        self._step(self._done, self._undone)

    def redo(self) -> None:
        self._step(self._undone, self._done)

    def _step(self, taken_from: list[Job], added_to: list[Job]) -> None:
        if taken_from:
            added_to.append(self.job)
            self._keep(taken_from.pop())

    def _keep(self, job: Job, gesture: object = None) -> None:
        self.job, self._gesture, self.saved = job, gesture, ""
        try:
            with atomic.blaming(self._kept):
                self._kept.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            project_of(job, lambda: self.marked_clip, is_recognizable=False).save(self._kept)
        except L1StabError as error:
            self.failure = f"Your changes are not being kept. {error}"
        else:
            self.failure = ""

    @property
    def is_changed(self) -> bool:
        return bool(self._done or self._undone)

    @cached_property
    def project_path(self) -> Path:
        """Where Save Project writes. Clips whose names differ only in their extension do not share a project."""
        clip = clip_path(self._asked)
        namesakes = (clip.with_suffix(case(extension)) for extension in VIDEO_EXTENSIONS for case in (str, str.upper))
        is_shared = clip.is_dir() or any(other.exists() and not atomic.is_same(other, clip) for other in namesakes)
        full, short = (clip.with_name(name + SUFFIX) for name in (clip.name, clip.stem))
        return self._asked.project_output or (full if is_shared or full.exists() else short)

    def save_project(self, overwrite: bool) -> bool:
        """Returns False if the user must first agree to replace a file that this work did not come from."""
        path, job = self.project_path, self.job
        atomic.check_target(path, True, [*listed(job.clip.path), *replace(job, project=None).side_files])
        if _stamp(path) not in (None, self._own_file) and not (overwrite or job.overwrite):
            return False
        project_of(job, lambda: self.marked_clip).save(path)
        self._keep(job)  # The kept work stays the newer of the two, so that the same command takes it up.
        self._own_file, self.saved = _stamp(path), str(path)
        return True

    def describe(self) -> dict[str, Any]:
        return {
            "origin": self.origin,
            "problems": [*filter(None, [self.failure]), *self.warnings],
            "canUndo": bool(self._done),
            "canRedo": bool(self._undone),
            "project": str(self.project_path),
            "saved": self.saved,
        }


def _check_files(job: Job) -> None:
    for path in job.side_files:
        if not path.exists():
            raise L1StabError(f"It needs {path}, which is missing.")


def _keys_of(kept: Path) -> list[str]:
    return [*kept.name.removesuffix(SUFFIX).split("-"), ""]


def _real(path: Path | None) -> str | None:
    return os.path.realpath(path) if path else None


def _stamp(path: Path | None) -> tuple[object, float] | None:
    """A value that changes when the file does. It is None if there is no such file."""
    return (identity, _changed(path)) if path and (identity := atomic.identity(path)) else None


def _changed(path: Path) -> float:
    """When a file was last written, in seconds since 1970. It is infinite for one that is missing."""
    with suppress(OSError):
        return path.stat().st_mtime
    return float("inf")
