"""From one job and many inputs to an item for each."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ...errors import UsageError
from ...media.write.containers import muxer_for
from ..job import Job
from . import naming
from .finding import find_inputs
from .items import Item
from .ledger import Ledger, report_path

COMPARISON = "-compare"  # added to its name, so that a comparison never passes for the finished clip
LOG_EXTENSIONS = (".gcsv", ".csv")  # the likelier first: a camera's .csv may hold other data


@contextmanager
def planned_items(
    model: Job, paths: Sequence[Path], folder: Path | None, extension: str | None, *, videos: bool, reports: bool
) -> Iterator[list[Item]]:
    """Each is the `model` job, for a video among these files and folders, with the outputs asked for in `folder`.

    Run them within the block. When it ends, the ledger records the outputs that were written.
    """
    if extension:
        extension = "." + extension.lstrip(".")
        muxer_for(f"output{extension}")
    if folder is None and (videos or reports):
        raise UsageError("There is no folder for the outputs. Give -o FOLDER, or --dry-run without --report.")

    inputs = find_inputs(paths, folder)
    outputs: dict[Path, Path] = {}
    ledger = None
    if folder is not None and (videos or reports):
        if model.compare:
            inputs = {source: name.with_stem(name.stem + COMPARISON) for source, name in inputs.items()}
        ledger = Ledger(folder)
        outputs = naming.assign_outputs(inputs, ledger, extension, model.overwrite, videos)

    items = []
    for source in inputs:
        job = replace(
            model,
            clip=replace(model.clip, path=source),
            gyro=model.gyro and replace(model.gyro, path=_log_beside(source)),
            output=outputs[source] if videos else None,
            report=report_path(outputs[source]) if reports else None,
        )
        items.append(Item(source, job))
    has_ended = False
    try:
        yield items
        has_ended = True
    finally:
        if ledger:
            ledger.settle(has_ended)


def _log_beside(source: Path) -> Path | None:
    """The gyro log with the clip's name, with or without the clip's own extension. None means its embedded track."""
    names = (f"{name}{extension}" for extension in LOG_EXTENSIONS for name in (source.stem, source.name))
    spellings = (
        Path(name).stem + suffix for name in names for suffix in (Path(name).suffix, Path(name).suffix.upper())
    )
    return next((path for name in spellings if (path := source.with_name(name)).is_file()), None)
