"""`l1stab batch`."""

import json
import os
from argparse import Namespace
from collections import Counter
from contextlib import closing
from dataclasses import asdict

from ..jobs.batch import naming
from ..jobs.batch.cluster import run_on_cluster
from ..jobs.batch.jobs import DONE, FAILED, SKIPPED, Job, Outcome
from ..jobs.batch.local import run_locally
from ..media.write.containers import muxer_for
from ..records.settings import Clip, Encoding, Settings
from .arguments import build
from .display import reporting, say


def batch(arguments: Namespace) -> int:
    jobs = _jobs(arguments)
    outcomes = {str(job.source): job.ended(SKIPPED, "already there") for job in jobs if job.is_finished}
    waiting = [job for job in jobs if str(job.source) not in outcomes]
    if arguments.scheduler:
        running = run_on_cluster(waiting, arguments.scheduler, arguments.threads)
    else:
        running = run_locally(waiting, arguments.jobs, arguments.threads)
    with reporting(arguments.quiet) as progress, closing(running):
        progress("Files", 0, len(waiting))
        for done, outcome in enumerate(running, 1):
            outcomes[outcome.input] = outcome
            for warning in outcome.warnings:
                say(f"l1stab: warning: {warning}")
            progress("Files", done, len(waiting))
    ordered = [outcomes[str(job.source)] for job in jobs]
    print(json.dumps([asdict(outcome) for outcome in ordered], indent=1) if arguments.json else _table(ordered))
    return int(any(outcome.status == FAILED for outcome in ordered))


def _jobs(arguments: Namespace) -> list[Job]:
    settings, encoding = build(Settings, arguments), build(Encoding, arguments)
    extension = arguments.extension and "." + arguments.extension.lstrip(".")
    if extension:
        muxer_for(f"output{extension}")
    inputs = naming.find_inputs(arguments.inputs, arguments.output)
    clips = {source: build(Clip, arguments, source) for source in inputs}
    outputs = naming.assign_outputs(inputs, arguments.output, extension, arguments.overwrite)
    return [Job(source, outputs[source], clips[source], settings, encoding, arguments.overwrite) for source in inputs]


def _table(outcomes: list[Outcome]) -> str:
    """One line to a file, never wrapped, so that it can be searched."""
    rows = [("STATUS", "INPUT", "OUTPUT", "RESULT")]
    rows += [(o.status, _short(o.input), _short(o.output) if o.status != FAILED else "", o.message) for o in outcomes]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    counts = Counter(outcome.status for outcome in outcomes)
    lines.append(", ".join(f"{counts[status]} {status}" for status in (DONE, SKIPPED, FAILED)))
    return "\n".join(lines)


def _short(path: str) -> str:
    return path.removeprefix(os.getcwd() + os.sep)
