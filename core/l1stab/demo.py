"""A shaky clip made from nothing, stabilized, and shown beside its original."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from . import atomic
from .api import stabilize
from .comparison import write_comparison
from .hints import Array, Progress
from .media.simple import write_rgb
from .plan import Plan
from .synthetic import Take

NAMES = ("shaky.mp4", "steady.mp4", "before-after.mp4")
TAKE = Take(size=(960, 540), frames=180, shake=0.7, pan=14)


def run_demo(folder: Path, overwrite: bool, progress: Progress) -> Plan:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise atomic.write_error(folder, error) from None
    shaky, steady, both = paths = [folder / name for name in NAMES]
    for path in paths:
        atomic.check_target(path, overwrite)

    def filmed() -> Iterator[tuple[float, Array]]:
        for index, picture in enumerate(TAKE.pictures()):
            yield index / TAKE.fps, picture
            progress("Filming", index + 1, TAKE.frames)

    write_rgb(shaky, filmed(), Fraction(TAKE.fps))
    plan = stabilize(shaky, steady, overwrite=overwrite, progress=progress)
    write_comparison(shaky, plan, both, progress)
    return plan
