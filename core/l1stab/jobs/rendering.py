"""Decode, warp and encode, side by side."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import av

from ..errors import L1StabError, warn
from ..media import pixels
from ..media.read.source import Source
from ..media.video import Video
from ..media.write.sinks import Sink
from ..records.plan import Plan
from ..system.threads import MAX_THREADS, core_count, ordered_map, read_ahead, serial_libraries, workers
from ..types import Array, Progress
from ..warp import Plane, warp_frame
from . import comparison
from .neighbours import with_donors
from .reading import picture_of

SPARE_THREADS = 2  # of the decoder, which sets the pace: each waits at times for the frame before, and its core idles
MOST_PLANES = 4  # three colours and alpha

Siting = tuple[tuple[int, int], tuple[float, float], tuple[float, float]]  # a `Plane`'s step, offset and target_offset


def mismatch(source: Source, what: str) -> L1StabError:
    return L1StabError(
        f"The analysis does not match {source.name}: {what}. Analyse it again, with the same start and end."
    )


def check_size(source: Source, size: tuple[int, int]) -> None:
    if size != source.video.upright_size:
        raise mismatch(source, "it is for {}x{} and the clip is {}x{}".format(*size, *source.video.upright_size))


def check_frame(source: Source, frame: av.VideoFrame, index: int, fingerprints: Array | None) -> None:
    if fingerprints is not None and fingerprints[index, 0] not in (0, picture_of(source, frame).fingerprint()[0]):
        raise mismatch(source, f"frame {index} is a different picture")


def counted(source: Source, frames: Iterator[av.VideoFrame], expected: int) -> Iterator[tuple[int, av.VideoFrame]]:
    """`enumerate`, insisting on the number of frames."""
    index = -1
    for index, frame in enumerate(frames):
        if index == expected:
            raise mismatch(source, f"it has {expected} frames and the clip has more")
        yield index, frame
    if index + 1 < expected:
        raise mismatch(source, f"it has {expected} frames and the clip has {index + 1}")


@dataclass(frozen=True)
class _Decoded:
    frame: av.VideoFrame
    sources: list[Array]  # its planes, upright and in the format that is warped


class _Canvases:
    """The frames that are warped into. They are used again, since fresh memory costs half as much as the warp itself.

    `in_place` takes the source's frame instead, which is the only way to keep its side data.
    """

    def __init__(self, warped: Video, in_place: bool) -> None:
        self._warped, self._in_place = warped, in_place
        self._spare: deque[av.VideoFrame] = deque()

    def take(self, source: av.VideoFrame) -> av.VideoFrame:
        """Thread-safe."""
        frame = source if self._in_place else self._any()
        frame.make_writable()  # a decoder or an encoder that still needs the old picture keeps it
        frame.pts, frame.duration = source.pts, source.duration
        return frame

    def _any(self) -> av.VideoFrame:
        try:
            return self._spare.pop()
        except IndexError:
            return av.VideoFrame(*self._warped.size, self._warped.format.name)

    def give_back(self, frame: av.VideoFrame) -> None:
        if not self._in_place:
            self._spare.append(frame)


def render_into(
    sink: Sink, source: Source, plan: Plan, threads: int, progress: Progress, fingerprints: Array | None = None
) -> None:
    video, warped, in_place = source.video, sink.encoder.warped, sink.encoder.keeps_side_data
    canvases, sitings = _Canvases(warped, in_place), _sitings(video, warped)

    def unpack(item: tuple[int, av.VideoFrame]) -> _Decoded:
        index, frame = item
        check_frame(source, frame, index, fingerprints)
        return _unpack(frame, video, warped, in_place)

    def work(item: tuple[int, _Decoded, dict[int, _Decoded]]) -> tuple[av.VideoFrame, av.VideoFrame]:
        """The warped frame, and what the encoder takes of it, which may be the same."""
        index, decoded, donors = item
        others = {number: donor.sources for number, donor in donors.items()}
        result = canvases.take(decoded.frame)
        _warp(_planes(decoded, result, warped, sitings), others, plan, index, warped)
        return result, sink.encoder.finish_frame(result)

    for note in sink.notes:
        warn(f"{source.name}: {note}.")
    with serial_libraries, read_ahead(source.frames(_decoding_threads(threads)), 2) as frames, workers(threads) as pool:
        decoded = ordered_map(pool, unpack, counted(source, frames, len(plan)), 1)
        results = ordered_map(pool, work, with_donors(plan, decoded), threads + 1)
        for done, (result, finished) in enumerate(results, 1):
            sink.write(finished)
            canvases.give_back(result)
            progress("Rendering", done, len(plan))
    sink.finish()
    sink.publish()


def _decoding_threads(threads: int) -> int:
    has_every_core = threads > 1 and threads >= core_count()
    return max(threads, min(threads + SPARE_THREADS, MAX_THREADS)) if has_every_core else threads


def write_blank(sink: Sink, pts: int | None) -> None:
    """Have a sink encode one frame and finish, since much can only fail then."""
    frame = av.VideoFrame(*sink.encoder.warped.size, sink.encoder.warped.format.name)
    for plane in pixels.planes(frame):
        plane[:] = 0
    frame.pts = pts
    sink.write(sink.encoder.finish_frame(frame))
    sink.finish()


def _unpack(frame: av.VideoFrame, video: Video, warped: Video, in_place: bool) -> _Decoded:
    if not video.format.same_samples(warped.format):
        frame = pixels.convert(frame, warped.format.name)
    planes = [plane.copy() if in_place else plane for plane in pixels.planes(frame)]
    return _Decoded(frame, [video.orientation.upright(plane) for plane in planes])


def _warp(planes: list[Plane], others: dict[int, list[Array]], plan: Plan, index: int, warped: Video) -> None:
    if warped.upright_size == plan.output_size:
        warp_frame(plan, index, planes, others)
    else:
        warp_frame(plan, index, [comparison.put_before(plane, plan) for plane in planes], others)
        for plane, value in zip(planes, comparison.subject_colour(warped.format), strict=False):
            comparison.outline_subjects(plane, plan, index, value)
        for plane in planes[: 3 if warped.format.rgb else 1]:
            comparison.label(plane.target, plan, warped.format.white)


def _sitings(video: Video, warped: Video) -> list[Siting]:
    sitings = []
    for number in range(MOST_PLANES):
        step, target_offset = warped.sampling(number)
        # Chroma that was brought to full size for the output has lost the source's siting.
        offset = video.sampling(number)[1] if step != (1, 1) else target_offset
        sitings.append((step, offset, target_offset))
    return sitings


def _planes(decoded: _Decoded, result: av.VideoFrame, warped: Video, sitings: list[Siting]) -> list[Plane]:
    peak = None if warped.format.floating else int(warped.format.white)
    blacks = warped.format.blacks(decoded.frame.color_range)
    planes = []
    for number, (source, target) in enumerate(zip(decoded.sources, pixels.planes(result), strict=True)):
        step, offset, target_offset = sitings[number]
        upright = warped.orientation.upright(target)
        planes.append(Plane(source, upright, step, offset, peak, target_offset, blacks[number]))
    return planes
