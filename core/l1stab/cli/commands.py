"""One function for each command."""

import os
from argparse import Namespace
from pathlib import Path

from ..errors import UsageError
from ..hints import Progress
from ..jobs import api
from ..media.files import STDOUT
from ..media.read.source import Source
from ..path import solve
from ..records.motion import Motion
from ..records.settings import Clip, Encoding, Gyro, Settings
from ..system import atomic
from . import directing
from .arguments import build
from .batch import batch as batch
from .display import reporting, say


def stabilize(arguments: Namespace) -> None:
    clip, settings, encoding = (
        build(Clip, arguments, arguments.input),
        build(Settings, arguments),
        build(Encoding, arguments),
    )
    output = None if arguments.dry_run else arguments.output
    _check_combination(arguments)
    with reporting(arguments.quiet) as progress:
        source = Source(clip)
        for target in filter(None, [arguments.report, None if output == STDOUT else output]):
            _check_target(arguments, target, source)
        directing.check(arguments, source.video.upright_size)
        stored = Motion.load(arguments.motion) if arguments.motion else None
        api.rehearse(clip, output, encoding, arguments.overwrite, stored)

        motion = stored or _analyze(arguments, clip, progress)
        plan = solve(motion, settings, directing.direction(arguments, clip, motion, progress), progress=progress)
        if not arguments.report:
            del motion  # a long clip's is as large as its plan
        if output:
            options = {name: getattr(arguments, name) for name in ("overwrite", "compare", "threads")}
            api.render(clip, plan, output, encoding, motion=stored, progress=progress, **options)
        if arguments.report:
            from ..report import write_report

            write_report(arguments.report, arguments.input.name, motion, plan, settings, progress)
    if output:
        _conclude(arguments, f"{output}: {plan.summary()}")
    else:
        print(f"{arguments.input}: {plan.summary()}")


def _check_combination(arguments: Namespace) -> None:
    if not arguments.output and not arguments.dry_run:
        raise UsageError("There is no output. Give -o OUT, or --dry-run.")
    if arguments.motion and (arguments.gyro or arguments.ignore):
        raise UsageError("--gyro and --ignore shape the analysis, which --motion skips. Give them to `l1stab analyze`.")
    if arguments.compare and not arguments.upscale:
        raise UsageError("--compare shows both pictures at one size. Leave out --no-upscale.")
    if (
        arguments.report
        and arguments.output
        and os.path.realpath(arguments.report) == os.path.realpath(arguments.output)
    ):
        raise UsageError("The report and the video have the same name. Give each its own.")


def _check_target(arguments: Namespace, target: Path, source: Source) -> None:
    atomic.check_target(target, arguments.overwrite, [*source.decoder.files, *directing.side_files(arguments)])


def _analyze(arguments: Namespace, clip: Clip, progress: Progress) -> Motion:
    known = {name: getattr(arguments, f"gyro_{name}") for name in ("offset", "axes", "bias", "focal")}
    if not arguments.gyro and any(value is not None for value in known.values()):
        raise UsageError("A gyro's calibration is given, but no log. Add --gyro.")
    gyro = Gyro(None if arguments.gyro is True else arguments.gyro, **known) if arguments.gyro else None
    motion = api.analyze(clip, ignore=arguments.ignore, gyro=gyro, threads=arguments.threads, progress=progress)
    if gyro:
        _conclude(arguments, f"Gyro: {motion.calibration}")
    return motion


def analyze(arguments: Namespace) -> None:
    clip = build(Clip, arguments, arguments.input)
    with reporting(arguments.quiet) as progress:
        _check_target(arguments, arguments.output, Source(clip))
        motion = _analyze(arguments, clip, progress)
        motion.save(arguments.output)
    _conclude(arguments, f"{arguments.output}: frames {len(motion)}, shots {len(motion.shots)}")


def demo(arguments: Namespace) -> None:
    from ..jobs.demo import NAMES, run_demo

    with reporting(arguments.quiet) as progress:
        plan = run_demo(arguments.folder, arguments.overwrite, progress)
    _conclude(arguments, f"{plan.summary()}\nPlay {arguments.folder / NAMES[-1]}")


def _conclude(arguments: Namespace, text: str) -> None:
    if not arguments.quiet:
        say(text)
