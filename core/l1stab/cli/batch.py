"""The command `l1stab batch`."""

import json
import os
from argparse import Namespace
from collections import Counter
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import asdict
from pathlib import Path

from ..jobs.batch.items import DONE, FAILED, SKIPPED, BatchItem, Outcome
from ..jobs.batch.planning import planned_items
from ..jobs.batch.running import outcomes_of
from ..jobs.cache.store import Cache
from ..jobs.guidance.marks import Marks
from ..jobs.job import Job
from ..jobs.project.merging import project_beside
from ..jobs.workers.tasks import unwatched
from ..notices import printable
from ..records.settings import Clip, Encoding, Settings
from ..system.logs import print_message
from .arguments import build, build_gyro, given_names
from .display import reporting
from .scheduling import scheduler_for


def batch(arguments: Namespace) -> int:
    with ExitStack() as stack:
        with reporting(quiet=True):
            items = stack.enter_context(_items(arguments))
        for item in items:
            if item.job.project and item.job.project == project_beside(item.source) and not arguments.quiet:
                print_message(f"{_short(str(item.source))} uses its own project, {item.job.project.name}")
        outcomes = _run(items, arguments)
        records = [asdict(outcome) for outcome in outcomes]
        print(json.dumps(records, indent=1) if arguments.json else printable(_table(outcomes)))
    return int(any(outcome.status == FAILED for outcome in outcomes))


def _run(items: list[BatchItem], arguments: Namespace) -> list[Outcome]:
    """The items' outcomes, in the items' order."""
    outcomes: dict[str, Outcome] = {}
    waiting = {str(item.source) for item in items if not item.is_finished}
    joined: list[list[str]] = []
    with (
        scheduler_for(arguments) as scheduler,
        reporting(arguments.quiet) as progress,
        closing(outcomes_of(items, scheduler, unwatched)) as running,
    ):
        progress("Files", 0, len(waiting))
        for outcome in running:
            outcomes[outcome.input] = outcome
            if outcome.chapters and outcome.chapters not in joined and not arguments.quiet:
                joined.append(outcome.chapters)
                project = f", with {_short(outcome.project)}" if outcome.project else ""
                print_message(f"Joined as one recording: {' + '.join(map(_short, outcome.chapters))}{project}")
            for warning in outcome.warnings:
                name = "" if outcome.input in warning else f"{_short(outcome.input)}: "
                print_message(f"l1stab: warning: {name}{warning}")
            progress("Files", len(waiting & outcomes.keys()), len(waiting))
    return [outcomes[str(item.source)] for item in items]


def _items(arguments: Namespace) -> AbstractContextManager[list[BatchItem]]:
    template = Job(
        clip=build(Clip, arguments, arguments.inputs[0]),
        anchor=arguments.anchor.absolute() if isinstance(arguments.anchor, Path) else arguments.anchor,
        ignore=[region.absolute() if isinstance(region, Path) else region for region in arguments.ignore],
        gyro=build_gyro(arguments),
        marks=Marks(keep=arguments.keep, follow=arguments.follow, horizons=tuple(arguments.horizon)),
        settings=build(Settings, arguments),
        given_settings=given_names(Settings, arguments),
        project=arguments.project and arguments.project.absolute(),
        project_output=arguments.save_project,
        cache=None if arguments.no_cache else Cache(),
        encoding=build(Encoding, arguments),
        compare=arguments.compare,
        overwrite=arguments.overwrite,
        in_parts=not arguments.no_parts,
    )
    return planned_items(
        template,
        arguments.inputs,
        arguments.output,
        arguments.extension,
        videos=not arguments.dry_run,
        reports=arguments.report,
    )


def _table(outcomes: list[Outcome]) -> str:
    """A table with one line for each file. The lines are never wrapped, so that they can be searched."""
    rows = [("STATUS", "INPUT", "OUTPUT", "RESULT")]
    rows += [(o.status, _short(o.input), _short(o.output) if o.status != FAILED else "", o.message) for o in outcomes]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    counts = Counter(outcome.status for outcome in outcomes)
    lines.append(", ".join(f"{counts[status]} {status}" for status in (DONE, SKIPPED, FAILED)))
    return "\n".join(lines)


def _short(path: str) -> str:
    return path.removeprefix(os.getcwd() + os.sep)
