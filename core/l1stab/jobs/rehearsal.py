"""Trying a job on its first frame, so that whatever would stop it does so before the analysis. Nothing is kept."""

from collections import deque
from contextlib import closing
from dataclasses import replace

from ..errors import collecting
from ..media.read.source import Source
from ..media.write.encoding.encoder import Encoder
from ..media.write.output import open_sink
from ..media.write.sinks import VideoSpec
from ..path import solve
from ..records.motion import Motion
from ..records.settings import Settings
from . import matching, rendering
from .guidance import anchoring, resolving
from .job import Job

REHEARSAL_SECONDS = 0.5  # The trial render takes this much of the other streams, which starts all their encoders.


def rehearse(job: Job, source: Source, stored: Motion | None, threads: int) -> tuple[VideoSpec, Encoder] | None:
    """Check the source against a `stored` motion and against the marks, and then render one blank frame.

    The result is that render's spec and encoder, or None if the job writes no video.
    """
    with closing(source.frames(1)) as frames:
        first = next(frames)
    if stored:
        matching.PictureCheck(source, stored.fingerprints, is_own=False).check_beginning()
        _check_length(job, source, len(stored), threads)
    resolving.check_moments(resolving.moments(job.marks) + anchoring.moments(job.anchor), source)
    if job.output is None:
        return None
    beginning = source.part(job.clip.start, max(source.seconds(first), job.clip.start or 0) + REHEARSAL_SECONDS)
    spec = rendering.video_spec(job, beginning, _likely_size(job.settings, source), bool(job.settings.size))
    with open_sink(spec, 1, rehearsal=True) as sink:
        rendering.write_blank(sink, first.pts)
        return spec, sink.encoder


def _check_length(job: Job, source: Source, expected: int, threads: int) -> None:
    listed = source.listed_times()
    # The file's index may list packets that cannot be decoded, so only decoding gives a sure count.
    index_disagrees = listed is not None and len(listed) != expected
    will_go_unchecked = listed is None and job.output is None  # A render counts the frames anyway.
    if index_disagrees or will_go_unchecked:
        with closing(source.frames(threads)) as frames:
            deque(matching.counted(source, frames, expected), maxlen=0)


def _likely_size(settings: Settings, source: Source) -> tuple[int, int]:
    """The output's size if the picture has no bars, and all of the crop is used."""
    video = source.video
    if settings.size or (settings.upscale and not settings.aspect):
        return settings.size or video.upright_size
    still = Motion.from_homographies([], video.upright_size, pixel_aspect=float(video.upright_aspect or 1))
    with collecting():
        return solve(still, replace(settings, fixed_zoom=True)).output_size
