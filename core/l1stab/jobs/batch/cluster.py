"""Running jobs on a Dask cluster whose workers see the same paths as this machine."""

import logging
from collections.abc import Generator, Sequence

from ...errors import L1StabError
from ...system.threads import core_count, thread_count
from .items import FAILED, BatchItem, Outcome

CONNECT_SECONDS = 10  # How long to wait for the scheduler to answer.


def run_on_cluster(items: Sequence[BatchItem], address: str, threads: int | None) -> Generator[Outcome]:
    """The outcomes, in the order in which the jobs end. If a worker dies, Dask gives its job to another."""
    try:
        import distributed
    except ImportError:
        raise L1StabError('--scheduler needs Dask. Install l1stab with its extra: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # The errors that matter come back in the outcomes.
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise L1StabError(f"No Dask scheduler answers at {address}. Check the address, and that it runs.") from None
    with client:
        futures = {client.submit(_run, item, threads, pure=False): item for item in items}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = futures[future].ended(FAILED, f"The cluster could not run it: {error!r}")
            yield outcome


def _run(item: BatchItem, threads: int | None) -> Outcome:
    from distributed import get_worker

    return item.run(threads or min(max(core_count() // get_worker().state.nthreads, 1), thread_count()))
