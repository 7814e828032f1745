"""The render, in which decoding, warping and encoding run at the same time."""

import math
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import av

from ..media import pixels
from ..media.read.source import Source
from ..media.video import Video
from ..media.write.sinks import FrameSink, Sink, VideoSpec
from ..records.plan import Plan
from ..system.threads import Workers, head_start, ordered_map, read_ahead, serial_libraries
from ..types import Array, Progress
from ..warp import Plane, donors, warp_frame
from . import comparison
from .job import Job
from .matching import PictureCheck, counted
from .reading import DECODE_AHEAD_FRAMES, decoding_threads

# The solver uses one core, so the render's first frames are decoded meanwhile. At 1080p, this many take about as long
# as a short clip's path does.
MOST_EARLY_FRAMES = 24
EARLY_BYTES = 75_000_000  # Fewer are taken if they are larger than 1080p, since the decoder keeps their memory.
Frame = TypeVar("Frame")
MOST_PLANES = 4  # There are at most three colours and alpha.


@dataclass(frozen=True)
class _DecodedFrame:
    frame: av.VideoFrame
    sources: list[Array]  # The frame's planes, upright and in the pixel format that is warped.


class _FramePool:
    """The frames that the warp writes into. They are reused, since new memory costs half as much time as the warp.

    With `in_place`, the source's own frame is written into instead. That is the only way to keep its side data.
    """

    def __init__(self, warped: Video, in_place: bool) -> None:
        self._warped, self._in_place = warped, in_place
        self._spare: deque[av.VideoFrame] = deque()

    def take(self, source: av.VideoFrame) -> av.VideoFrame:
        """A writable frame with the source frame's timing. Several threads may call this at once."""
        frame = source if self._in_place else self._spare_or_new()
        frame.make_writable()  # If a decoder or an encoder still needs the old picture, this makes a copy.
        frame.pts, frame.duration = source.pts, source.duration
        return frame

    def _spare_or_new(self) -> av.VideoFrame:
        try:
            return self._spare.pop()
        except IndexError:
            return av.VideoFrame(*self._warped.size, self._warped.format.name)

    def give_back(self, frame: av.VideoFrame) -> None:
        if not self._in_place:
            self._spare.append(frame)


def video_spec(job: Job, source: Source, size: tuple[int, int], is_sized: bool) -> VideoSpec:
    """The job's video for a plan with this `output_size` and `is_sized`. A comparison keeps the source's frame."""
    assert job.output is not None
    size = comparison.side_by_side_size(source.video.upright_size) if job.compare else size
    return VideoSpec(source, Path(job.output), size, is_sized and not job.compare, job.encoding)


def frames_to_render(source: Source, threads: int, early: bool) -> AbstractContextManager[Generator[av.VideoFrame]]:
    """The source's frames for `render_into`. With `early`, a spare core begins to decode them at once."""
    frame_bytes = math.prod(source.video.size) * source.video.format.bits_per_pixel // 8
    count = min(EARLY_BYTES // frame_bytes, MOST_EARLY_FRAMES) if early and threads > 1 else 0
    return head_start(source.frames(decoding_threads(threads)), count)


def render_into(
    sink: FrameSink,
    source: Source,
    frames: Generator[av.VideoFrame],
    plan: Plan,
    threads: int,
    progress: Progress,
    check: PictureCheck,
    only: range | None = None,
) -> None:
    """Warp the plan's frames into the sink. With `only`, the others serve just as donors."""
    only = only or range(len(plan))
    video, warped, in_place = source.video, sink.encoder.warped, sink.encoder.keeps_side_data
    frame_pool, layout = _FramePool(warped, in_place), PlaneLayout(video, warped)

    def decode() -> Generator[_DecodedFrame]:
        for frame in check.checked(counted(source, frames, len(plan))):
            yield _unpack(frame, video, warped, in_place)

    def warp_one(item: tuple[int, _DecodedFrame, dict[int, _DecodedFrame]]) -> tuple[av.VideoFrame, av.VideoFrame]:
        """The warped frame, and the frame to give to the encoder. They may be the same object."""
        index, decoded, donors = item
        others = {number: donor.sources for number, donor in donors.items()}
        result = frame_pool.take(decoded.frame)
        _warp(layout.planes(decoded.sources, result, decoded.frame.color_range), others, plan, index, warped)
        return result, sink.encoder.finish_frame(result)

    with serial_libraries, read_ahead(decode(), DECODE_AHEAD_FRAMES) as decoded, Workers(threads) as pool:
        wanted = (item for item in with_donors(plan, decoded) if item[0] in only)
        results = ordered_map(pool, warp_one, wanted, threads + 1)
        for done, (result, finished) in enumerate(results, 1):
            sink.write(finished)
            frame_pool.give_back(result)
            progress("Rendering", done, len(only))


def write_blank(sink: Sink, pts: int | None) -> None:
    """Make a sink encode one blank frame and finish, since many faults show only then."""
    frame = av.VideoFrame(*sink.encoder.warped.size, sink.encoder.warped.format.name)
    for plane in pixels.planes(frame):
        plane[:] = 0
    frame.pts = pts
    sink.write(sink.encoder.finish_frame(frame))
    sink.finish()


def _unpack(frame: av.VideoFrame, video: Video, warped: Video, in_place: bool) -> _DecodedFrame:
    if not video.format.same_samples(warped.format):
        frame = pixels.convert(frame, warped.format.name)
    planes = [plane.copy() if in_place else plane for plane in pixels.planes(frame)]
    return _DecodedFrame(frame, [video.orientation.upright(plane) for plane in planes])


def _warp(planes: list[Plane], others: dict[int, list[Array]], plan: Plan, index: int, warped: Video) -> None:
    if warped.upright_size == plan.output_size:
        warp_frame(plan, index, planes, others)
    else:
        warp_frame(plan, index, [comparison.copy_source_to_left(plane, plan) for plane in planes], others)
        for plane, value in zip(planes, comparison.subject_colour(warped.format), strict=False):
            comparison.outline_subjects(plane, plan, index, value)
        for plane in planes[: 3 if warped.format.rgb else 1]:
            comparison.label(plane.target, plan, warped.format.white)


def with_donors(plan: Plan, frames: Iterable[Frame]) -> Iterator[tuple[int, Frame, dict[int, Frame]]]:
    """Yield each frame's number, the frame, and its donors by number.

    No more than `2 * Plan.DONOR_REACH_FRAMES + 1` frames are held at once.
    """
    unread = enumerate(frames)
    held: dict[int, Frame] = {}
    reach_frames = Plan.DONOR_REACH_FRAMES if plan.needs_donors else 0
    # This lists the donors of the current frame, and of the later frames that are near enough to need an earlier one.
    donors_of: dict[int, list[int]] = {}
    for index in range(len(plan)):
        ahead = range(index, min(index + reach_frames + 1, len(plan)))
        donors_of = {later: donors_of[later] if later in donors_of else donors(plan, later) for later in ahead}
        while max([index, *donors_of[index]]) not in held:
            number, frame = next(unread)
            held[number] = frame
        yield index, held[index], {number: held[number] for number in donors_of[index]}
        still_needed = {number for later, numbers in donors_of.items() if later > index for number in numbers}
        held = {number: frame for number, frame in held.items() if number > index or number in still_needed}
    next(unread, None)  # Reading past the end lets the source report that it has more frames than the plan.


class PlaneLayout:
    """How the planes of the source's `video` relate to those of the `warped` one. It is the same for every frame."""

    def __init__(self, video: Video, warped: Video) -> None:
        self._warped = warped
        self._peak = None if warped.format.floating else int(warped.format.white)
        self._sitings = []
        for number in range(MOST_PLANES):
            step, target_offset = warped.sampling(number)
            # Chroma that was scaled to full size for the output no longer has the source's siting.
            offset = video.sampling(number)[1] if step != (1, 1) else target_offset
            self._sitings.append((step, offset, target_offset))

    def planes(self, sources: list[Array], result: av.VideoFrame, colour_range: int) -> list[Plane]:
        """Each of a frame's upright `sources`, paired with the plane of `result` that it is to fill."""
        blacks = self._warped.format.blacks(colour_range)
        planes = []
        for number, (source, target) in enumerate(zip(sources, pixels.planes(result), strict=True)):
            step, offset, target_offset = self._sitings[number]
            upright = self._warped.orientation.upright(target)
            planes.append(Plane(source, upright, step, offset, self._peak, target_offset, blacks[number]))
        return planes
