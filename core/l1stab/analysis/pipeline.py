"""The analysis from end to end. Preparing and tracking run in parallel, and the rest in order."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise, starmap

from ..errors import L1StabError
from ..hints import Array, Progress, silent
from ..records.motion import Motion
from ..system.threads import ordered_map, serial_libraries, thread_count, workers
from . import ground, repeats
from .anchor import anchored
from .camera import Camera, Step
from .cuts import CutFinder
from .journal import Journal
from .pictures import Frame, Layout, Picture, prepare
from .samples import no_samples, sample
from .tracking import track_pair
from .wobble import Wobble

SLACK = 4  # pairs tracked early, so that the workers go on while the layers are chosen or a keyframe is registered


def analyze_frames(
    pictures: Iterable[Picture],
    *,
    pixel_aspect: float = 1.0,
    count: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Motion:
    """Measure the camera's motion through pictures of one size. `count`, if known, is only for `progress`."""
    pictures, threads = iter(pictures), thread_count(threads)
    first = next(pictures, None)
    if first is None:
        raise L1StabError("There are no frames to analyse. Check the source, and any start and end.")
    layout = Layout.of(first)
    camera, journal = Camera(layout, pixel_aspect), Journal(layout)
    with serial_libraries:
        bending = Wobble(camera)

    def distinct(frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame, is_repeat in repeats.marked(frames):
            frame = journal.note_frame(frame, is_repeat)
            if not is_repeat:
                yield frame

    def around_frame(steps: tuple[Step, Step | None]) -> tuple[Step, Array, Array, Array]:
        """What takes both the step into a frame and the step onward."""
        into, onward = steps
        if onward is None or not all(step.pair.is_adjacent and not step.pair.starts_shot for step in (into, onward)):
            return into, *bending.nothing(), no_samples()
        misses = camera.misses(into, onward)
        return into, *bending.measure(into, onward, misses), sample(into, onward, misses, layout)

    # What follows the tracking is many short calls. On several threads they would only hand the interpreter around.
    with serial_libraries, workers(max(threads - 1, 1)) as pool:
        prepared = ordered_map(pool, lambda picture: prepare(picture, layout), _same_size(pictures, first), threads)
        frames = distinct(chain([prepare(first, layout)], prepared))
        # The first frame is paired with itself, so that every frame has a step that leads to it.
        start = next(frames)
        pairs = ordered_map(
            pool, lambda both: track_pair(*both), pairwise(chain([start, start], frames)), threads + SLACK
        )
        steps = anchored(starmap(camera.step, ground.advised(CutFinder(pairs), layout)), camera)
        for findings in map(around_frame, _with_next(steps)):
            journal.note_step(*findings)
            progress("Analysing", journal.frames_done, count)
        progress("Analysing", journal.frames_read, journal.frames_read)
        return journal.motion(bending, pixel_aspect)


def _with_next(steps: Iterator[Step]) -> Iterator[tuple[Step, Step | None]]:
    step = next(steps)
    for following in steps:
        yield step, following
        step = following
    yield step, None


def _same_size(pictures: Iterator[Picture], first: Picture) -> Iterator[Picture]:
    for picture in pictures:
        if picture.luma.shape != first.luma.shape:
            raise L1StabError(f"The picture changes size at {picture.time:.2f} s. Scale the clip to one size first.")
        yield picture
