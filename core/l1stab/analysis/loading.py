"""Loading the analysis's kernels and libraries while the first frames are read.

Loading takes over half a second, and uses only one core. The others can meanwhile decode frames and reduce them.
"""

from collections import deque
from collections.abc import Iterator
from importlib import import_module

from ..system.threads import Workers, loader_lock
from .frames.pictures import WorkingGrid
from .frames.preparation import prepare
from .frames.reduction import ReducedFrame
from .tracking.tracker import Tracker

MOST_EARLY_FRAMES = 96  # One core decodes about this many at 1080p in that time. They take 30 MB once reduced.


def read_while_loading(frames: Iterator[ReducedFrame], grid: WorkingGrid, pool: Workers) -> Iterator[ReducedFrame]:
    """The same frames. The first is passed on only when the pool has loaded everything, or enough of them wait."""
    early = deque([next(frames)])
    loading = pool.submit(_load, early[0], grid)
    while not loading.has_ended and len(early) < MOST_EARLY_FRAMES and (frame := next(frames, None)):
        early.append(frame)
    loading.result()
    while early:
        yield early.popleft()
    yield from frames


def _load(frame: ReducedFrame, grid: WorkingGrid) -> None:
    Tracker(grid).pairs_for([prepare(frame, grid)])  # A kernel is loaded when it is first called.
    with loader_lock:
        import_module("scipy.linalg")
