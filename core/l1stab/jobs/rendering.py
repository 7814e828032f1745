"""Decode, warp and encode, side by side."""

from collections.abc import Iterator

import av

from ..errors import L1StabError, warn
from ..hints import Array, Progress
from ..media import pixels
from ..media.read.source import Source
from ..media.video import Video
from ..media.write.sinks import Sink
from ..records.plan import Plan
from ..system.threads import ordered_map, read_ahead, serial_libraries, workers
from ..warp import Plane, warp_frame
from . import comparison
from .reading import picture_of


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


def render_into(
    sink: Sink, source: Source, plan: Plan, threads: int, progress: Progress, fingerprints: Array | None = None
) -> None:
    def work(item: tuple[int, av.VideoFrame]) -> av.VideoFrame:
        index, frame = item
        check_frame(source, frame, index, fingerprints)
        warped = _warp(frame, source.video, sink.encoder.warped, plan, index, sink.encoder.keeps_side_data)
        return sink.encoder.finish_frame(warped)

    for note in sink.notes:
        warn(f"{source.name}: {note}.")
    with serial_libraries, read_ahead(source.frames(threads), 2) as frames, workers(threads) as pool:
        for done, frame in enumerate(ordered_map(pool, work, counted(source, frames, len(plan)), threads + 1), 1):
            sink.write(frame)
            progress("Rendering", done, len(plan))
    sink.finish()
    sink.publish()


def write_blank(sink: Sink, pts: int | None) -> None:
    """Have a sink encode one frame and finish, since much can only fail then."""
    frame = av.VideoFrame(*sink.encoder.warped.size, sink.encoder.warped.format.name)
    for plane in pixels.planes(frame):
        plane[:] = 0
    frame.pts = pts
    sink.write(sink.encoder.finish_frame(frame))
    sink.finish()


def _warp(frame: av.VideoFrame, video: Video, warped: Video, plan: Plan, index: int, in_place: bool) -> av.VideoFrame:
    """`in_place` reuses the source's frame, which is the only way to keep its side data."""
    if not video.format.same_samples(warped.format):
        frame = pixels.convert(frame, warped.format.name)
    sources = pixels.planes(frame)
    if in_place:
        sources, result = [plane.copy() for plane in sources], frame
        result.make_writable()
    else:
        result = av.VideoFrame(*warped.size, warped.format.name)
        result.pts, result.duration = frame.pts, frame.duration
    planes = _planes(sources, video, pixels.planes(result), warped)
    if warped.upright_size == plan.output_size:
        warp_frame(plan, index, planes)
    else:
        warp_frame(plan, index, [comparison.put_before(plane, plan) for plane in planes])
        for plane in planes[: 3 if warped.format.rgb else 1]:
            comparison.label(plane.target, plan, warped.format.white)
    return result


def _planes(sources: list[Array], video: Video, targets: list[Array], warped: Video) -> list[Plane]:
    peak = None if warped.format.floating else int(warped.format.white)
    planes = []
    for number, (source, target) in enumerate(zip(sources, targets, strict=True)):
        step, target_offset = warped.sampling(number)
        # Chroma that was brought to full size for the output has lost the source's siting.
        offset = video.sampling(number)[1] if step != (1, 1) else target_offset
        planes.append(
            Plane(
                video.orientation.upright(source), warped.orientation.upright(target), step, offset, peak, target_offset
            )
        )
    return planes
