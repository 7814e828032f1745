"""The demo, which generates a shaky clip, stabilizes it, and shows the two side by side."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from ..demo import Take
from ..media.write.containers import write_rgb
from ..records.plan import Plan
from ..records.settings import Encoding
from ..system import atomic
from ..types import Array, Progress
from .api import render, stabilize

NAMES = ("shaky.mp4", "steady.mp4", "before-after.mp4")
TAKE = Take(size=(960, 540), frames=210, shake=0.7, pan=14, hold=0.35)


def run_demo(folder: Path, overwrite: bool, progress: Progress) -> Plan:
    with atomic.blaming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    shaky, steady, both = paths = [folder / name for name in NAMES]
    for path in paths:
        atomic.check_target(path, overwrite)

    def filmed() -> Iterator[tuple[float, Array]]:
        for index, picture in enumerate(TAKE.pictures()):
            yield index / TAKE.fps, picture
            progress("Filming", index + 1, TAKE.frames)

    write_rgb(shaky, filmed(), Fraction(TAKE.fps))
    quick = Encoding(preset="veryfast")
    plan = stabilize(shaky, steady, encoding=quick, overwrite=overwrite, progress=progress)
    render(
        shaky, plan, both, quick, overwrite=overwrite, compare=True, progress=lambda _, *n: progress("Comparing", *n)
    )
    return plan
