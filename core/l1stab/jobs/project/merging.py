"""Filling a job in from its project, and saving a job as one."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import UsageError, warn
from ...media.read.source import Source
from ...notices import Notice
from ...records.settings import Settings
from ...system import atomic
from ...types import Progress
from ..job import Job
from .document import SUFFIX
from .footage import MarkedClip
from .project import Project, project_of


def with_project(job: Job, progress: Progress) -> Job:
    """The job with its project's settings and marks. Each kind that the job gives itself overrides the project's."""
    if job.project is None:
        return job
    project, own = Project.load(job.project), job.marks
    overridden = {
        name: type(value)() if isinstance(value, tuple) else None
        for name, value in vars(own).items()
        if value is not None and (not isinstance(value, tuple) or value)
    }
    skips_analysis = job.motion is not None
    if skips_analysis and (project.ignore or project.gyro):
        warn(Notice("not_in_host", details={"host": "A stored motion", "what": "gyro log or regions to ignore"}))
    placed = replace(
        project,
        marks=replace(project.marks, **overridden),
        anchor=project.anchor if job.anchor is None else None,
        ignore=() if len(job.ignore) or skips_analysis else project.ignore,
        gyro=None if job.gyro or skips_analysis else project.gyro,
    ).on(job.clip, progress=progress)
    return replace(
        job,
        settings=_settings(job, project),
        marks=replace(placed["direction"], **{name: getattr(own, name) for name in overridden}),
        anchor=placed["anchor"] if job.anchor is None else job.anchor,
        ignore=job.ignore if len(job.ignore) else placed["ignore"],
        gyro=job.gyro or placed["gyro"],
    )


def _settings(job: Job, project: Project) -> Settings:
    """The project's settings with those that the job gives. A size or an aspect replaces both, as each is a shape."""
    given = {name: getattr(job.settings, name) for name in job.given_settings}
    no_shape: dict[str, Any] = {"size": None, "aspect": None} if given.get("size") or given.get("aspect") else {}
    return replace(project.settings, **no_shape | given)


def save_project(job: Job) -> None:
    """Write a job that is already `with_project` to its `project_output`."""
    assert job.project_output
    project_of(job, lambda: MarkedClip(Source(job.clip))).save(job.project_output)


def save_preset(template: Job, project: Project) -> None:
    """Write the settings and faces of a batch, which fit every clip, to its `project_output`."""
    assert template.project_output
    if template.anchor is not None or len(template.ignore) or template.marks.horizons or project.footage:
        raise UsageError("A batch saves only a preset, since marks belong to one clip. Save those with stabilize.")
    atomic.check_target(template.project_output, template.overwrite)
    marks = template.marks if template.marks.subjects else project.marks
    Project(settings=_settings(template, project), marks=marks).save(template.project_output)


def project_beside(source: Path) -> Path | None:
    """A clip's own project, which has its name with or without its extension."""
    names = (source.with_name(name + SUFFIX) for name in (source.name, source.stem))
    return next((path for path in names if path.is_file()), None)
