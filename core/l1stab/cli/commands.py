"""One function for each command."""

import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace

from ..errors import UsageError
from ..jit.loading import start_numba
from ..jobs.cache.store import Cache
from ..jobs.exporting import MAPS, ExportSpec
from ..jobs.job import Job
from ..jobs.running import JobRunner
from ..jobs.spooling import spooled
from ..notices import printable
from ..records.settings import Clip, Encoding, Settings
from ..system.logs import print_message
from ..system.threads import Workers, thread_count
from .arguments import build, build_gyro, build_marks, given_names
from .batch import batch as batch
from .display import reporting
from .scheduling import for_any_folder, scheduler_for

# The main thread only waits for Ctrl-C. It wakes this often, since a signal may reach another thread first.
WAKE_SECONDS = 0.1


def stabilize(arguments: Namespace) -> None:
    job = replace(
        _solving_job(arguments),
        output=None if arguments.dry_run else arguments.output,
        report=arguments.report,
        subjects_output=arguments.save_subjects,
        encoding=build(Encoding, arguments),
        compare=arguments.compare,
    )
    if not job.output and not arguments.dry_run:
        raise UsageError("There is no output. Give -o OUT, or --dry-run.")
    with _runner(job, arguments) as runner:
        result = runner.complete()
    if result.calibration:
        _print_unless_quiet(arguments, f"Gyro: {result.calibration}")
    if job.output:
        _print_unless_quiet(arguments, f"{job.output}: {result.plan.summary()}")
    else:
        name = " + ".join(f"{path}" for path in (arguments.inputs if arguments.inputs[1:] else [job.clip.path]))
        print(printable(f"{name}: {result.plan.summary()}"))


def analyze(arguments: Namespace) -> None:
    job = replace(_analysis_job(arguments), motion_output=arguments.output)
    with _runner(job, arguments) as runner:
        motion = runner.analyze()
    if motion.calibration:
        _print_unless_quiet(arguments, f"Gyro: {motion.calibration}")
    _print_unless_quiet(arguments, f"{arguments.output}: frames {len(motion)}, shots {len(motion.shots)}")


def export(arguments: Namespace) -> None:
    spec = ExportSpec(arguments.output, arguments.first_frame, arguments.invert)
    if getattr(arguments, "dewobble", False) and spec.format != MAPS:
        raise UsageError("Keyframes only move the picture, so they cannot dewobble. Export ST maps, or stabilize.")
    if "model" in arguments:
        spec.check_model(arguments.model)
    job = replace(
        _solving_job(arguments),
        export=spec,
        report=arguments.report,
        subjects_output=arguments.save_subjects,
    )
    with _runner(job, arguments, may_be_piped=False) as runner:
        result = runner.complete()
    if result.calibration:
        _print_unless_quiet(arguments, f"Gyro: {result.calibration}")
    summary = result.plan.summary({"deblur": ""})  # An export cannot deblur.
    _print_unless_quiet(arguments, f"{spec.path}: {summary}\n{result.export_note}".strip())


def preview(arguments: Namespace) -> None:
    if arguments.save_subjects:
        raise UsageError("The preview writes only the video. Add --save-subjects to the command that its page gives.")
    import webbrowser

    from ..preview.card import open_card  # No other command loads the server's library.
    from ..preview.server import serving

    job = replace(_solving_job(arguments), output=arguments.output, encoding=build(Encoding, arguments))
    opening = open_card(job, arguments.inputs, arguments.threads, arguments.join)
    with reporting(quiet=True), opening as card, serving(card) as address:
        print(address, flush=True)
        _print_unless_quiet(arguments, "The preview is at that address. Press Ctrl-C to stop it.")
        if len(card.clips) == 1 and (origin := card.work(0).origin):
            _print_unless_quiet(arguments, origin)
        if not arguments.no_browser:  # With some browsers, this call returns only when they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        try:
            while True:
                time.sleep(WAKE_SECONDS)
        finally:
            for line in card.parting_words():
                print_message(line)


def demo(arguments: Namespace) -> None:
    from ..jobs.demo import NAMES, run_demo

    with reporting(arguments.quiet) as progress:
        plan = run_demo(arguments.folder, arguments.overwrite, progress)
    _print_unless_quiet(arguments, f"{plan.summary()}\nPlay {arguments.folder / NAMES[-1]}")


@contextmanager
def _runner(job: Job, arguments: Namespace, may_be_piped: bool = True) -> Iterator[JobRunner]:
    job = replace(job, in_parts=not arguments.no_parts)
    with (
        scheduler_for(arguments) as scheduler,
        reporting(arguments.quiet) as progress,
        spooled(job, progress) if may_be_piped else nullcontext(job) as job,
        Workers(1) as background,
    ):
        if job.needs_kernels and thread_count(arguments.threads) > 1:
            background.submit(start_numba)  # Opening the source decodes frames, which leaves Python free for this.
        yield JobRunner(for_any_folder(job) if arguments.scheduler else job, arguments.threads, progress, scheduler)


def _analysis_job(arguments: Namespace) -> Job:
    """A job with the source and the options of the analysis, and as yet no output."""
    return Job(
        clip=build(Clip, arguments, arguments.inputs if len(arguments.inputs) > 1 else arguments.inputs[0]),
        anchor=arguments.anchor,
        ignore=arguments.ignore,
        gyro=build_gyro(arguments),
        cache=None if arguments.no_cache else Cache(),
        overwrite=arguments.overwrite,
    )


def _solving_job(arguments: Namespace) -> Job:
    """The same, with the marks and the settings."""
    return replace(
        _analysis_job(arguments),
        motion=arguments.motion,
        marks=build_marks(arguments),
        settings=build(Settings, arguments),
        given_settings=given_names(Settings, arguments),
        project=arguments.project,
        project_output=arguments.save_project,
    )


def _print_unless_quiet(arguments: Namespace, text: str) -> None:
    if not arguments.quiet:
        print_message(text)
