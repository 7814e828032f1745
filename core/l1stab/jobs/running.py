"""Running a job. The Python interface, the command line, a batch and Blender's Rendered output all come here."""

import logging
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import av

from ..errors import warn
from ..jit.loading import start_numba
from ..media.read.rates import exact_rate
from ..media.read.source import Source
from ..media.write.encoding.encoder import Encoder
from ..media.write.output import check_output, open_sink
from ..media.write.sinks import VideoSpec
from ..notices import Notice
from ..path import solve
from ..path.composition import sizing
from ..records.motion import Motion
from ..records.plan import Plan
from ..sidefiles.marks import write_boxes
from ..system import atomic
from ..system.threads import Workers, release_freed, serial_libraries, thread_count
from ..types import Array, Progress, silent
from . import exporting, matching, reading, rendering, stored_motion
from .cache.results import Results
from .cache.store import Cache
from .guidance import anchoring, resolving
from .guidance.ignoring import IgnoreMask
from .guidance.marks import Sought
from .job import Job
from .parts import grid
from .parts.divided import DividedRun, kept_parts
from .parts.progress import WholeProgress
from .project.merging import save_project, with_project
from .rehearsal import rehearse
from .workers.tasks import Scheduler, run_here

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

    def __init__(
        self, job: Job, threads: int | None = None, progress: Progress = silent, scheduler: Scheduler | None = None
    ) -> None:
        """A long clip's parts run on the `scheduler`, with one measure of progress, or else in this process."""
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
        self._scheduler = scheduler or partial(run_here, threads=self._threads)
        if scheduler and self._may_divide:
            self._progress = WholeProgress(progress, self._source.expected_frames, job.output is not None)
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

    @property
    def _may_divide(self) -> bool:
        return self._job.in_parts and grid.is_long(self._source)

    @contextmanager
    def _divided(self) -> Iterator[DividedRun | None]:
        """The job's parts, or None if it is done in one piece."""
        source, target = self._source, self._job.main_file
        if self._may_divide and source.decoder.can_seek() and (content := self._results.content):
            with kept_parts(target) as store:
                yield DividedRun(source, Cache.key(content, source.video.rate), store, self._scheduler, self._progress)
        else:
            yield None
            if target:
                atomic.remove_lasting_folder(target)

    def complete(self) -> JobResult:
        """Analyse, solve, and write every output. Whatever would stop the render is looked for before the analysis."""
        job = self._job
        with ExitStack() as stack:
            # `serial_libraries` is entered first, or it would have to wait until numba has loaded.
            with serial_libraries, Workers(1) as background:
                if job.needs_kernels and self._threads > 1:
                    background.submit(start_numba)
                parts = self._prepared(stack)
                if job.project_output:  # It holds no result, so it need not wait for one.
                    save_project(job)
                motion = self._motion(parts, reads_tilt=job.levels or job.motion_output is not None)
            release_freed()  # What the analysis has freed would otherwise add to the solver's peak.
            is_early = job.output is not None and not (parts and parts.renders)
            frames = stack.enter_context(rendering.frames_to_render(self._source, self._threads, is_early))
            plan = self._solve(motion, parts)
            check = matching.PictureCheck(self._source, motion.fingerprints, is_own=self._stored_motion is None)
            if not self._source.is_unchanged:  # The frames that are being decoded may be those of a replaced file.
                check.check_beginning()
            result = JobResult(
                plan, motion.calibration if job.gyro else "", self._write_subjects_and_export(motion, plan)
            )
            reported, times = motion if job.report else None, motion.times
            del motion  # A long clip's motion takes as much memory as its plan.
            release_freed()
            self._render(plan, self._source, frames, check, parts, times)
        if reported:
            self.report(reported, plan)
        return result

    def solved(self) -> tuple[Motion, Plan]:
        """The job's motion and its plan, for a caller that renders them itself."""
        with ExitStack() as stack, serial_libraries:
            motion = self._motion(self._prepared(stack), reads_tilt=self._job.levels)
        return motion, self._solve(motion, None)

    def rehearse(self) -> tuple[VideoSpec, Encoder] | None:
        return rehearse(self._job, self._source, self._stored_motion, self._threads)

    def _prepared(self, stack: ExitStack) -> DividedRun | None:
        """Try all that could stop the job, and give its parts if it has any. They last as long as the stack."""
        trial = self.rehearse()
        parts = stack.enter_context(self._divided())
        if parts and trial:
            parts.prepare_render(*trial)
        return parts

    def analyze(self) -> Motion:
        with nullcontext() if self._stored_motion else self._divided() as parts:
            return self._motion(parts, reads_tilt=True)

    def _motion(self, parts: DividedRun | None, reads_tilt: bool) -> Motion:
        """The job's motion. It cannot be levelled without `reads_tilt`, which makes the analysis a little slower."""
        job, source = self._job, self._source
        motion = self._stored_motion or self._scene_motion(parts, reads_tilt or job.cache is not None)
        if job.anchor is not None:
            read = reading.reader(source, motion, self._threads)
            motion = anchoring.anchored(read, motion, job.anchor, self._results, self._progress)
        log.info("%r, cuts at %s, pictures in %s", motion, motion.cuts, motion.areas.tolist())
        if job.motion_output:
            motion.save(self._free(job.motion_output))
        return motion

    def _scene_motion(self, parts: DividedRun | None, reads_tilt: bool) -> Motion:
        job, source, how = self._job, self._source, (self._threads, self._progress)
        ignored = IgnoreMask(job.ignore, source.video.upright_size) if len(job.ignore) else None
        mask, moving = ignored.parts if ignored else (None, [])
        if gyro := job.gyro:
            readings = reading.gyro_log(source, gyro)
            options = mask, moving, replace(readings, name=""), replace(gyro, path=None)
            return self._results.analysis(
                options, False, lambda: reading.analyze_gyro(source, readings, gyro, ignored, *how)
            )

        def analyze() -> Motion:
            # A file of boxes counts its frames from the clip's start, which a part or another trim does not know.
            joined = parts.analysis(ignored, reads_tilt) if parts and not moving else None
            return joined or reading.analyze_pictures(source, ignored, *how, reads_tilt)

        is_kept_whole = grid.is_long(source) and not job.in_parts  # That gives a slightly different motion.
        return self._results.analysis((mask, moving, is_kept_whole), not moving, analyze)

    def render(self, plan: Plan) -> None:
        source, motion = self._source_of_size(plan.size), self._stored_motion
        matching.check_size(source, plan.size)
        check = matching.PictureCheck(source, motion.fingerprints if motion else None, is_own=False)
        with rendering.frames_to_render(source, self._threads, early=False) as frames:
            self._render(plan, source, frames, check)

    def _render(
        self,
        plan: Plan,
        source: Source,
        frames: Generator[av.VideoFrame],
        check: matching.PictureCheck,
        parts: DividedRun | None = None,
        times: Array | None = None,
    ) -> None:
        job = self._job
        if job.output is None:
            return
        # The output is checked again, since the analysis may have taken hours.
        check_output(source, job.output, job.overwrite, job.side_files, len(plan))
        if job.compare:
            plan = sizing.within_source(plan, float(source.video.upright_aspect or 1))
        spec = rendering.video_spec(job, source, plan.output_size, plan.is_sized)
        with open_sink(spec, self._threads, overwrite=job.overwrite) as sink:
            for note in sink.notes:
                warn(Notice("not_carried", details={"text": f"{source.name}: {note}."}))
            if not (parts and times is not None and parts.render(sink, spec, plan, times, check.fingerprints)):
                rendering.render_into(sink, source, frames, plan, self._threads, self._progress, check)
            sink.finish()
            sink.publish()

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

    def _solve(self, motion: Motion, parts: DividedRun | None) -> Plan:
        tracks = any(subject is not Sought.SUBJECT for subject in self._job.marks.subjects)
        read = reading.reader(self._source, motion, self._threads, in_colour=tracks)
        direction = resolving.resolve(read, motion, self._job.marks, self._results, self._progress)
        log.info("solving with %s", self._job.solved_settings)
        inputs = motion, self._job.solved_settings, direction
        solving = partial(solve, *inputs, progress=self._progress)
        return parts.plan(inputs, solving) if parts else solving()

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
