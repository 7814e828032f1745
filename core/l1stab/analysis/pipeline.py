"""The analysis from end to end. Preparing, tracking and dewobbling run in parallel, and the decisions in order."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, pairwise, starmap
from typing import TypeVar

from ..errors import L1StabError
from ..hints import Array, Progress, silent
from ..records.motion import Motion
from ..system.threads import ordered_map, serial_libraries, thread_count, workers
from . import ground, repeats
from .anchor import anchored
from .camera import Camera, Step
from .cuts import CutFinder
from .journal import Journal
from .passages import Passages
from .pictures import Frame, Layout, Picture, prepare
from .samples import no_samples, sample
from .tracking import track_pair
from .wobble import Wobble

T = TypeVar("T")

GROUP = 12  # frames whose wobble is measured at once: enough to share the calls, and few enough for the cache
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
        bending = Wobble(layout)

    def distinct(frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame, is_repeat in repeats.marked(frames):
            frame = journal.note_frame(frame, is_repeat)
            if not is_repeat:
                yield frame

    with serial_libraries, workers(max(threads - 1, 1)) as pool:  # this thread, too, keeps a core busy
        prepared = ordered_map(pool, partial(prepare, layout=layout), _same_size(pictures, first), threads)
        frames = distinct(chain([prepare(first, layout)], prepared))
        # The first frame is paired with itself, so that every frame has a step that leads to it.
        start = next(frames)
        neighbours = pairwise(chain([start, start], frames))
        pairs = ordered_map(pool, lambda both: track_pair(*both), neighbours, threads + SLACK)
        steps = anchored(starmap(camera.step, ground.advised(CutFinder(pairs), layout)), camera)
        groups = ordered_map(pool, partial(_around_frames, camera, bending), _grouped(_with_next(steps)), 1)
        for findings in chain.from_iterable(groups):
            journal.note_step(*findings)
            progress("Analysing", journal.frames_done, count)
        progress("Analysing", journal.frames_read, journal.frames_read)
        return journal.motion(bending, pixel_aspect)


def _around_frames(
    camera: Camera, bending: Wobble, group: list[tuple[Step, Step | None]]
) -> list[tuple[Step, Array, Array, Array]]:
    """What takes both the step into a frame and the step onward: the wobble's two layers, and the samples."""
    found = [(into, *bending.nothing(), no_samples()) for into, _ in group]
    through = {place: (into, onward) for place, (into, onward) in enumerate(group) if onward and _joins(into, onward)}
    if through:
        passages = Passages.of(list(through.values()), camera)
        broad, local = bending.measure(passages)
        samples = sample(passages, camera.layout)
        for row, (place, (into, _)) in enumerate(through.items()):
            found[place] = into, broad[row], local[row], samples[row]
    return found


def _joins(into: Step, onward: Step) -> bool:
    """Whether both are steps between neighbours in one shot."""
    return all(step.pair.is_adjacent and not step.pair.starts_shot for step in (into, onward))


def _grouped(items: Iterator[T]) -> Iterator[list[T]]:
    while group := list(islice(items, GROUP)):
        yield group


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
