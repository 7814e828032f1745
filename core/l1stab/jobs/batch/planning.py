"""From one job and many inputs to an item for each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import UsageError
from ...media.write.containers import muxer_for
from ..job import Job
from . import naming
from .finding import find_inputs
from .items import Item

COMPARISON = "-compare"  # added to its name, so that a comparison never passes for the finished clip
LOG_EXTENSIONS = (".gcsv", ".csv")  # the likelier first: a camera's .csv may hold other data


def plan_items(
    model: Job, paths: Sequence[Path], folder: Path | None, extension: str | None, *, videos: bool, reports: bool
) -> list[Item]:
    """Each is the `model` job, for a video among these files and folders, with the outputs asked for in `folder`."""
    if extension:
        extension = "." + extension.lstrip(".")
        muxer_for(f"output{extension}")
    if folder is None and (videos or reports):
        raise UsageError("There is no folder for the outputs. Give -o FOLDER, or --dry-run without --report.")

    inputs = find_inputs(paths, folder)
    outputs: dict[Path, Path] = {}
    if folder is not None and (videos or reports):
        if model.compare:
            inputs = {source: name.with_stem(name.stem + COMPARISON) for source, name in inputs.items()}
        outputs = naming.assign_outputs(inputs, folder, extension, model.overwrite)

    items = []
    for source in inputs:
        job = replace(
            model,
            clip=replace(model.clip, path=source),
            gyro=model.gyro and replace(model.gyro, path=_log_beside(source)),
            output=outputs[source] if videos else None,
            report=Path(f"{outputs[source]}.html") if reports else None,
        )
        items.append(Item(source, job))
    return items


def _log_beside(source: Path) -> Path | None:
    """The gyro log with the clip's name, with or without the clip's own extension. None means its embedded track."""
    names = (f"{name}{extension}" for extension in LOG_EXTENSIONS for name in (source.stem, source.name))
    spellings = (
        Path(name).stem + suffix for name in names for suffix in (Path(name).suffix, Path(name).suffix.upper())
    )
    return next((path for name in spellings if (path := source.with_name(name)).is_file()), None)
