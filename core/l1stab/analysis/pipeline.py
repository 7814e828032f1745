"""The analysis from end to end.

Tracking has to take the frames in order, and has a thread of its own unless only one is wanted. The calling thread
takes the decisions that depend on earlier ones. The other stages work on frames, blocks or sections that do not depend
on each other, and run in parallel.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from importlib import import_module
from itertools import chain, islice
from typing import TypeVar

from ..errors import L1StabError
from ..records.motion import TILT_INTERVAL_FRAMES, Motion, with_lenses
from ..system.threads import Workers, loader_lock, ordered_map, release_freed, serial_libraries, thread_count
from ..types import Progress, silent
from .background.blocks import segment
from .background.sections import decided_sections
from .camera.estimator import estimate
from .camera.keyframes import Keyframes
from .camera.residuals import measure_residuals
from .camera.wobble import Wobble
from .frames.pictures import Picture, WorkingGrid
from .frames.preparation import PreparedFrame, ReducedFrame, prepare, reduced
from .motion_builder import MotionBuilder
from .tracking import repeats, trajectories
from .tracking.cuts import CutFinder
from .tracking.insets import within_insets
from .tracking.tracker import Pair, Tracker

# A stage takes this many frames in a row before the next one has its turn. Python's own code then stays in the
# processor's cache, from which each stage's pictures would otherwise evict it.
BATCH_FRAMES = 8
MOST_FILTERING_THREADS = 3  # The filters take about as long as tracking, so more threads would only wait for that.
MOST_EARLY_FRAMES = 96  # One core decodes about this many at 1080p while the kernels load. They take 30 MB reduced.

Item = TypeVar("Item")


def analyze_frames(
    pictures: Iterable[Picture],
    *,
    pixel_aspect: float = 1.0,
    count: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Motion:
    """Measure the camera's motion through pictures that the caller has decoded.

    Parameters
    ----------
    pictures : iterable of Picture
        The frames in order, all of one size. They are read once, and only a bounded number of them is held.
    pixel_aspect : float, optional
        The width of a pixel divided by its height.
    count : int, optional
        The number of frames, or 0 if it is not known. It is only passed on to `progress`.
    threads, progress : optional
        As for `analyze`.

    Returns
    -------
    Motion
        The motion between each pair of frames, with the cuts that were found.
    """
    return measure_motion(pictures, pixel_aspect, count, thread_count(threads), progress, reads_tilt=True)


def measure_motion(
    pictures: Iterable[Picture], pixel_aspect: float, count: int, threads: int, progress: Progress, reads_tilt: bool
) -> Motion:
    """Do as `analyze_frames` does. Reading the tilt takes time, and may be left out if nothing will be levelled."""
    pictures = iter(pictures)
    first = next(pictures, None)
    if first is None:
        raise L1StabError("There are no frames to analyse. Check the source, and any start and end.")
    grid = WorkingGrid.of(first, pixel_aspect)
    builder, keyframes = MotionBuilder(grid), Keyframes(grid)

    def reduce_one(numbered: tuple[int, Picture]) -> ReducedFrame:
        return reduced(numbered[1], grid, reads_tilt and numbered[0] % TILT_INTERVAL_FRAMES == 0)

    def prepare_all(frames: list[ReducedFrame]) -> list[PreparedFrame]:
        return [prepare(frame, grid) for frame in frames]

    def distinct(frames: Iterable[PreparedFrame]) -> Iterator[PreparedFrame]:
        for frame, is_repeat in repeats.marked(frames):
            frame = builder.note_frame(frame, is_repeat)
            progress("Analysing", builder.frames_read, count)
            if not is_repeat:
                yield frame

    def noted(pairs: Iterable[Pair]) -> Iterator[Pair]:
        for pair in pairs:
            builder.note_pair(pair)
            keyframes.offer(pair)
            yield pair

    with serial_libraries, Workers(threads) as pool, Workers(1) as tracking:
        wobble = Wobble(grid)
        frames = ordered_map(pool, reduce_one, enumerate(_same_size(chain([first], pictures), first)), threads + 2)
        frames = read_while_loading(frames, grid, tracking) if threads > 1 else frames
        prepared = ordered_map(pool, prepare_all, _batches(frames), min(threads, MOST_FILTERING_THREADS) - 1)
        track, batches = Tracker(grid).pairs_for, _batches(distinct(chain.from_iterable(prepared)))
        tracked = ordered_map(tracking, track, batches, 1) if threads > 1 else map(track, batches)
        pairs = noted(CutFinder(chain.from_iterable(tracked)))
        runs = within_insets(trajectories.blocks(pairs), builder.seams, grid)
        blocks = ordered_map(pool, partial(segment, grid=grid), runs, 1)
        estimates = map(
            keyframes.steadied, ordered_map(pool, partial(estimate, grid=grid), decided_sections(blocks), 1)
        )
        for residuals in ordered_map(pool, partial(measure_residuals, wobble=wobble, grid=grid), estimates, 1):
            builder.note_steps(residuals)
        progress("Analysing", builder.frames_read, builder.frames_read)
        release_freed()  # The sections' memory would otherwise add to that of a long clip's motion.
        return with_lenses(builder.motion(wobble))


def read_while_loading(frames: Iterator[ReducedFrame], grid: WorkingGrid, pool: Workers) -> Iterator[ReducedFrame]:
    """The same frames. The first is passed on only when the pool has loaded everything, or enough of them wait.

    Loading the kernels and libraries takes over half a second on one core. The others meanwhile decode and reduce.
    """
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


def _batches(items: Iterator[Item]) -> Iterator[list[Item]]:
    while batch := list(islice(items, BATCH_FRAMES)):
        yield batch


def _same_size(pictures: Iterator[Picture], first: Picture) -> Iterator[Picture]:
    for picture in pictures:
        if picture.luma.shape != first.luma.shape:
            raise L1StabError(f"The picture changes size at {picture.time:.2f} s. Scale the clip to one size first.")
        yield picture
