"""Work on cells is thousands of short calls, so threads take turns at it.

Two at once would spend longer handing the interpreter over than working.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

turn = threading.Lock()


@contextmanager
def out_of_turn() -> Iterator[None]:
    """Within a `turn`, let another thread have one meanwhile. For a long call that frees the interpreter."""
    turn.release()
    try:
        yield
    finally:
        turn.acquire()
