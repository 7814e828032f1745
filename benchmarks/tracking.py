"""Finding and tracking a subject beside the analysis, at 1080p: python benchmarks/tracking.py"""

from fractions import Fraction
from timeit import timeit

import cv2
import numpy as np

import l1stab
from harness import workspace
from l1stab.demo import Take
from l1stab.media.write.containers import write_rgb

TAKE = Take(size=(1920, 1080), frames=150)
BOX = (860, 400, 200, 420)  # This is a standing person's.
ROUNDS = 5  # The three take turns, so that a busy machine slows all alike.


def with_subject(index: int, picture: np.ndarray) -> tuple[float, np.ndarray]:
    x, y, width, height = BOX
    centre = x + width // 2 + round(200 * np.sin(index / 25)), y + height // 2
    return index / TAKE.fps, cv2.ellipse(picture, centre, (width // 2, height // 2), 0, 0, 360, (250, 20, 190), -1)


with workspace():
    write_rgb("in.mp4", (with_subject(*item) for item in enumerate(TAKE.pictures())), Fraction(30))
    motion = l1stab.analyze("in.mp4")  # This also does the imports.
    works = {
        "analysis": lambda: l1stab.analyze("in.mp4"),
        "tracking": lambda: l1stab.track("in.mp4", motion, BOX),
        "finding": lambda: l1stab.find_subject("in.mp4", motion),
    }
    analysis, *others = np.median([[timeit(work, number=1) for work in works.values()] for _ in range(ROUNDS)], axis=0)
    for name, seconds in zip(list(works)[1:], others, strict=True):
        print(f"{name}: {seconds / analysis:.2f} times the analysis")
