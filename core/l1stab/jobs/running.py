"""Running a job. The Python interface, the command line, a batch and Blender's Rendered output all come here."""

import logging
from collections import deque
from collections.abc import Generator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from pathlib import Path

import av

from ..errors import collecting, warn
from ..jit.loading import start_numba
from ..media.read.rates import exact_rate
from ..media.read.source import Source
from ..media.write.output import check_output, open_sink
from ..media.write.sinks import Sink
from ..path import solve
from ..path.composition import sizing
from ..records.motion import Motion
from ..records.plan import Plan
from ..sidefiles.marks import write_boxes
from ..system import atomic
from ..system.threads import Workers, release_freed, serial_libraries, thread_count
from ..types import Array, Progress, silent
from . import comparison, exporting, matching, reading, rendering, stored_motion
from .cache.results import Results
from .guidance import anchoring, resolving
from .guidance.ignoring import IgnoreMask
from .guidance.marks import Sought
from .job import Job
from .project.merging import save_project, with_project

REHEARSAL_SECONDS = 0.5  # The trial render takes this much of the other streams, which starts all their encoders.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JobResult:
    plan: Plan
    calibration: str  # A description of the gyro's calibration, or empty if the job used no gyro.
    export_note: str  # What `exporting.write` says of the export, if anything.


class JobRunner:
    """Does one job.

    The constructor opens the source, once, and checks the job's files. Nothing is written until a method is called.
    """

    def __init__(self, job: Job, threads: int | None = None, progress: Progress = silent) -> None:
        self._job = job = with_project(job, progress)
        self._threads, self._progress = thread_count(threads), progress
        self._source = Source(job.clip)
        log.info("reading %s on %d threads: %s", self._source.name, self._threads, self._source.video)
        decoder, fps = self._source.decoder, job.clip.fps
        if fps and exact_rate(fps) != decoder.rate:
            warn(f"{decoder.name} is a video with its own frame times, so fps is not used. That is for images.")
        for target in job.extra_outputs:
            self._free(target)
        if job.output is not None:
            check_output(self._source, job.output, job.overwrite, job.side_files)
        if job.export:
            exporting.check_target(job.export, job.overwrite, self._inputs)
            exporting.check_source(job.export, self._source)
        resolving.check(job.marks, self._source.video.upright_size)
        self._stored_motion = Motion.load(job.motion) if isinstance(job.motion, Path) else job.motion
        if self._stored_motion:
            self._source = self._source_of_size(self._stored_motion.size)
            self._stored_motion = stored_motion.fitted(self._stored_motion, self._source, self._threads)
        self._results = Results(job.cache, self._source, progress)
        if job.anchor is not None:
            anchoring.check(job.anchor, self._source.video.upright_size)

    def _free(self, target: Path) -> Path:
        """The target, if it may be written. That is asked again just before writing, as a file may appear meanwhile."""
        atomic.check_target(target, self._job.overwrite, self._inputs)
        return target

    @property
    def _inputs(self) -> list[Path]:
        return [*self._source.decoder.files, *self._job.side_files]

    def complete(self) -> JobResult:
        """Analyse, solve, and write every output. Whatever would stop the render is looked for before the analysis."""
        # `serial_libraries` is entered first, or it would have to wait until numba has loaded.
        with serial_libraries, Workers(1) as background:
            needs_kernels = self._stored_motion is None or self._job.output is not None
            if needs_kernels and self._threads > 1:
                background.submit(start_numba)
            self.rehearse()
            if self._job.project_output:  # It holds no result, so it need not wait for one.
                save_project(self._job)
            motion = self.analyze(reads_tilt=self._job.levels or self._job.motion_output is not None)
        release_freed()  # What the analysis has freed would otherwise add to the solver's peak.
        with rendering.frames_to_render(self._source, self._threads, early=self._job.output is not None) as frames:
            plan = self._solve(motion)
            check = matching.PictureCheck(self._source, motion.fingerprints, is_own=self._stored_motion is None)
            if not self._source.is_unchanged:  # The frames that are being decoded may be those of a replaced file.
                check.check_beginning()
            export_note = self._write_subjects_and_export(motion, plan)
            result = JobResult(plan, motion.calibration if self._job.gyro else "", export_note)
            reported = motion if self._job.report else None
            del motion  # A long clip's motion takes as much memory as its plan.
            release_freed()
            self._render(plan, self._source, frames, check)
        if reported:
            self.report(reported, plan)
        return result

    def solved(self) -> tuple[Motion, Plan]:
        """The job's motion and its plan, for a caller that renders them itself."""
        with serial_libraries:
            self._check_length()
            motion = self.analyze(reads_tilt=self._job.levels)
        return motion, self._solve(motion)

    def analyze(self, reads_tilt: bool = True) -> Motion:
        """The job's motion. It cannot be levelled without `reads_tilt`, which makes the analysis a little slower."""
        job, source = self._job, self._source
        motion = self._stored_motion or self._scene_motion(reads_tilt or job.cache is not None)
        if job.anchor is not None:
            read = reading.reader(source, motion, self._threads)
            motion = anchoring.anchored(read, motion, job.anchor, self._results, self._progress)
        log.info("%r, cuts at %s, pictures in %s", motion, motion.cuts, motion.areas.tolist())
        if job.motion_output:
            motion.save(self._free(job.motion_output))
        return motion

    def _scene_motion(self, reads_tilt: bool) -> Motion:
        job, source, how = self._job, self._source, (self._threads, self._progress)
        ignored = IgnoreMask(job.ignore, source.video.upright_size) if len(job.ignore) else None
        mask, moving = ignored.parts if ignored else (None, [])
        if gyro := job.gyro:
            log = reading.gyro_log(source, gyro)
            options = mask, moving, replace(log, name=""), replace(gyro, path=None)
            return self._results.analysis(
                options, False, lambda: reading.analyze_gyro(source, log, gyro, ignored, *how)
            )
        # A file of boxes counts its frames from the clip's start, so another trim would ignore other things.
        return self._results.analysis(
            (mask, moving), not moving, lambda: reading.analyze_pictures(source, ignored, *how, reads_tilt)
        )

    def render(self, plan: Plan) -> None:
        source = self._source_of_size(plan.size)
        matching.check_size(source, plan.size)
        check = matching.PictureCheck(source, self._stored_motion.fingerprints if self._stored_motion else None, False)
        with rendering.frames_to_render(source, self._threads, early=False) as frames:
            self._render(plan, source, frames, check)

    def _render(
        self, plan: Plan, source: Source, frames: Generator[av.VideoFrame], check: matching.PictureCheck
    ) -> None:
        job = self._job
        if job.output is None:
            return
        # The output is checked again, since the analysis may have taken hours.
        check_output(source, job.output, job.overwrite, job.side_files, len(plan))
        if job.compare:
            plan = sizing.within_source(plan, float(source.video.upright_aspect or 1))
        with self._sink(source, plan.output_size, plan.is_sized) as sink:
            rendering.render_into(sink, source, frames, plan, self._threads, self._progress, check)

    def _sink(
        self, source: Source, size: tuple[int, int], is_sized: bool, rehearsal: bool = False
    ) -> AbstractContextManager[Sink]:
        """The sink for a plan with this `output_size` and `is_sized`. A comparison keeps the source's frame instead."""
        job = self._job
        assert job.output is not None
        return open_sink(
            source,
            job.output,
            comparison.side_by_side_size(source.video.upright_size) if job.compare else size,
            job.encoding,
            1 if rehearsal else self._threads,
            square_pixels=is_sized and not job.compare,
            rehearsal=rehearsal,
            overwrite=job.overwrite and not rehearsal,
        )

    def _source_of_size(self, size: tuple[int, int]) -> Source:
        """The source for a motion or a plan of this size.

        A file may display only a part of its stored picture. If `size` is that of the whole, the source is opened again
        to give the whole.
        """
        source = self._source
        if size != source.video.upright_size and size == source.video.orientation.swap(source.stored_size):
            warn(f"The analysis is of all of {source.name}, so the output also shows the margins that it hides.")
            source = Source(replace(source.clip, aperture=False))
        return source

    def rehearse(self) -> None:
        """Make a trial render of one frame, and compare the first frame with a stored motion. Nothing is kept."""
        job, source = self._job, self._source
        with closing(source.frames(1)) as frames:
            first = next(frames)
        if self._stored_motion:
            matching.PictureCheck(source, self._stored_motion.fingerprints, is_own=False).check_beginning()
        self._check_length()
        if job.output is not None:
            beginning = source.part(job.clip.start, max(source.seconds(first), job.clip.start or 0) + REHEARSAL_SECONDS)
            with self._sink(beginning, self._likely_size(), bool(job.settings.size), rehearsal=True) as sink:
                rendering.write_blank(sink, first.pts)

    def _likely_size(self) -> tuple[int, int]:
        """The output's size if the picture has no bars, and all of the crop is used."""
        settings, video = self._job.settings, self._source.video
        if settings.size or (settings.upscale and not settings.aspect):
            return settings.size or video.upright_size
        still = Motion.from_homographies([], video.upright_size, pixel_aspect=float(video.upright_aspect or 1))
        with collecting():
            return solve(still, replace(settings, fixed_zoom=True)).output_size

    def _check_length(self) -> None:
        """Compare the clip's length with a stored motion's, and with the frames that the directions name."""
        job, source, stored = self._job, self._source, self._stored_motion
        if stored:
            listed = source.listed_times()
            # The file's index may list packets that cannot be decoded, so only decoding gives a sure count.
            index_disagrees = listed is not None and len(listed) != len(stored)
            will_go_unchecked = listed is None and job.output is None  # A render counts the frames anyway.
            if index_disagrees or will_go_unchecked:
                with closing(source.frames(self._threads)) as frames:
                    deque(matching.counted(source, frames, len(stored)), maxlen=0)
        resolving.check_moments(resolving.moments(job.marks) + anchoring.moments(job.anchor), source)

    def _solve(self, motion: Motion) -> Plan:
        tracks = any(subject is not Sought.SUBJECT for subject in self._job.marks.subjects)
        read = reading.reader(self._source, motion, self._threads, in_colour=tracks)
        direction = resolving.resolve(read, motion, self._job.marks, self._results, self._progress)
        log.info("solving with %s", self._job.solved_settings)
        return solve(motion, self._job.solved_settings, direction, progress=self._progress)

    def _write_subjects_and_export(self, motion: Motion, plan: Plan) -> str:
        job = self._job
        if job.subjects_output and plan.subjects is not None:
            write_boxes(self._free(job.subjects_output), plan.subjects)
        elif job.subjects_output:
            warn(f"There is no subject to save, so {job.subjects_output} is not written.")
        if job.export:
            exporting.check_target(job.export, job.overwrite, self._inputs)
            how = self._threads, job.overwrite, self._progress
            return exporting.write(job.export, self._source, plan, motion.times, *how)
        return ""

    def report(self, motion: Motion, plan: Plan) -> None:
        from ..report import write_report  # The Blender extension does not include this package.

        def picture_at(frame: int) -> Array | None:
            with closing(reading.pictures_at(self._source, motion.times[[frame]], 1, in_colour=True)) as pictures:
                return next((picture.colour for picture in pictures), None)

        job = self._job
        assert job.report
        title = Path(job.clip.path if isinstance(job.clip.path, str | Path) else self._source.name).name
        write_report(self._free(job.report), title, motion, plan, job.solved_settings, self._progress, picture_at)
