"""Making a batch's items from one template job and many inputs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path

from ...errors import UsageError
from ...media.write.containers import muxer_for
from ..job import Job
from ..project.merging import project_beside, save_preset
from ..project.project import Project
from . import naming
from .finding import find_inputs
from .items import BatchItem
from .ledger import Ledger, report_path

COMPARISON_SUFFIX = "-compare"  # This is added to a comparison's name, so that it is never taken for the finished clip.
LOG_EXTENSIONS = (".gcsv", ".csv")  # The likelier comes first, since a camera's .csv may hold other data.


@contextmanager
def planned_items(
    template: Job, paths: Sequence[Path], folder: Path | None, extension: str | None, *, videos: bool, reports: bool
) -> Iterator[list[BatchItem]]:
    """An item for each video among these files and folders.

    Each item is a copy of the `template` job, with its outputs in `folder`. Run the items within the block. When the
    block ends, the ledger records the outputs that were written.
    """
    if extension:
        extension = "." + extension.lstrip(".")
        muxer_for(f"output{extension}")
    if folder is None and (videos or reports):
        raise UsageError("There is no folder for the outputs. Give -o FOLDER, or --dry-run without --report.")

    preset = Project.load(template.project) if template.project else Project()  # A mistake stops the batch at once.
    if template.project_output:
        save_preset(template, preset)
    inputs = find_inputs(paths, folder)
    outputs: dict[Path, Path] = {}
    ledger = None
    if folder is not None and (videos or reports):
        if template.compare:
            inputs = {source: name.with_stem(name.stem + COMPARISON_SUFFIX) for source, name in inputs.items()}
        ledger = Ledger(folder)
        outputs = naming.assign_outputs(inputs, ledger, extension, template.overwrite, videos)

    items = []
    for source in inputs:
        job = replace(
            job_of_clip(template, source),
            output=outputs[source] if videos else None,
            report=report_path(outputs[source]) if reports else None,
        )
        items.append(BatchItem(source, job))
    has_ended = False
    try:
        yield items
        has_ended = True
    finally:
        if ledger:
            ledger.settle(has_ended)


def job_of_clip(template: Job, source: Path) -> Job:
    """The template job for one of many clips, with the project and the gyro log that lie beside that."""
    return replace(
        template,
        clip=replace(template.clip, path=source),
        gyro=template.gyro and replace(template.gyro, path=_log_beside(source)),
        project=project_beside(source) or template.project,
        project_output=None,
    )


def _log_beside(source: Path) -> Path | None:
    """The gyro log that has the clip's name, with or without the clip's extension.

    If there is none, the result is None, which makes the job use the clip's embedded track.
    """
    for extension, name in product(LOG_EXTENSIONS, (source.stem, source.name)):
        for spelling in extension, extension.upper():
            if (path := source.with_name(name + spelling)).is_file():
                return path
    return None
