"""Running tasks on a Dask cluster whose workers see the same paths as this machine."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from ...errors import L1StabError
from ...system.threads import core_count, thread_count
from .tasks import Ended, Lost, Scheduler, Task, Watch, unwatched

CONNECT_SECONDS = 10  # How long to wait for the scheduler to answer.


@contextmanager
def cluster(address: str, threads: int | None) -> Iterator[Scheduler]:
    """The cluster whose scheduler is at this address. If a worker dies, Dask gives its task to another."""
    try:
        import distributed
    except ImportError:
        raise L1StabError('--scheduler needs Dask. Install l1stab with its extra: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # The errors that matter come back in the results.
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise L1StabError(f"No Dask scheduler answers at {address}. Check the address, and that it runs.") from None
    with client:
        yield partial(_run_all, client, threads)


def _run_all(client: Any, threads: int | None, tasks: Sequence[Task], watch: Watch) -> Ended:
    from distributed import as_completed

    ended = as_completed(loop=client.loop)
    indices = {client.submit(_run, task, threads, pure=False): index for index, task in enumerate(tasks)}
    ended.update(indices)
    try:
        for future in ended:
            try:
                result = future.result()
            except Exception as error:
                result = Lost(f"The cluster could not run it: {error!r}")
            # Dask would run a task again if it still wanted the result, and the worker that holds that died.
            future.release()
            yield indices.pop(future), result
    finally:
        for future in indices:
            future.release()


def _run(task: Task, threads: int | None) -> Any:
    from distributed import get_worker

    threads = threads or min(max(core_count() // get_worker().state.nthreads, 1), thread_count())
    return task.run(threads, partial(unwatched, 0))
