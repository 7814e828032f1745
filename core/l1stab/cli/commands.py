"""One function for each command."""

from argparse import Namespace

from .. import api, atomic
from ..media.source import Source
from ..motion import Motion
from ..settings import Clip, Encoding, Settings
from .arguments import build
from .batch import batch as batch
from .display import reporting, say


def stabilize(arguments: Namespace) -> None:
    clip, settings, encoding = (
        build(Clip, arguments, arguments.input),
        build(Settings, arguments),
        build(Encoding, arguments),
    )
    with reporting(arguments.quiet) as progress:
        motion = Motion.load(arguments.motion) if arguments.motion else None
        plan = api.stabilize(
            clip,
            arguments.output,
            settings,
            encoding,
            overwrite=arguments.overwrite,
            motion=motion,
            threads=arguments.threads,
            progress=progress,
        )
    _conclude(arguments, f"{arguments.output}: {plan.summary()}")


def analyze(arguments: Namespace) -> None:
    clip = build(Clip, arguments, arguments.input)
    with reporting(arguments.quiet) as progress:
        atomic.check_target(arguments.output, arguments.overwrite, Source(clip).decoder.files)
        motion = api.analyze(clip, threads=arguments.threads, progress=progress)
        motion.save(arguments.output)
    _conclude(arguments, f"{arguments.output}: frames {len(motion)}, shots {len(motion.shots)}")


def demo(arguments: Namespace) -> None:
    from ..demo import NAMES, run_demo

    with reporting(arguments.quiet) as progress:
        plan = run_demo(arguments.folder, arguments.overwrite, progress)
    _conclude(arguments, f"{plan.summary()}\nPlay {arguments.folder / NAMES[-1]}")


def _conclude(arguments: Namespace, text: str) -> None:
    if not arguments.quiet:
        say(text)
