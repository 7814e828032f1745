"""Where a command's files or parts are to run."""

import os
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..jobs.job import Job
from ..jobs.workers.cluster import cluster
from ..jobs.workers.local import run_locally
from ..jobs.workers.tasks import Scheduler


def scheduler_for(arguments: Namespace) -> AbstractContextManager[Scheduler]:
    if arguments.scheduler:
        return cluster(arguments.scheduler, arguments.threads)
    return nullcontext(partial(run_locally, at_once=arguments.jobs, threads=arguments.threads))


def for_any_folder(job: Job) -> Job:
    """The job with its source's whole path, since a cluster's workers have working folders of their own."""
    path = job.clip.path
    whole = Path(path).absolute() if isinstance(path, str | os.PathLike) else [Path(one).absolute() for one in path]
    return replace(job, clip=replace(job.clip, path=whole))
