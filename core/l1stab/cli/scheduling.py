"""Where a command's files or parts are to run."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from ..jobs.workers.cluster import cluster
from ..jobs.workers.local import run_locally
from ..jobs.workers.tasks import Scheduler


def scheduler_for(arguments: Namespace) -> AbstractContextManager[Scheduler]:
    if arguments.scheduler:
        return cluster(arguments.scheduler, arguments.threads)
    return nullcontext(partial(run_locally, at_once=arguments.jobs, threads=arguments.threads))
