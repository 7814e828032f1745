"""Tracking a subject beside the analysis, at 1080p: python benchmarks/tracking.py"""

import time
from fractions import Fraction

import cv2
import numpy as np

import l1stab
from harness import workspace
from l1stab.demo import Take
from l1stab.media.write.containers import write_rgb

TAKE = Take(size=(1920, 1080), frames=150)
BOX = (860, 400, 200, 420)  # a standing person's


def with_subject(index: int, picture: np.ndarray) -> tuple[float, np.ndarray]:
    x, y, width, height = BOX
    centre = x + width // 2 + round(200 * np.sin(index / 25)), y + height // 2
    return index / TAKE.fps, cv2.ellipse(picture, centre, (width // 2, height // 2), 0, 0, 360, (250, 20, 190), -1)


with workspace():
    write_rgb("in.mp4", (with_subject(*item) for item in enumerate(TAKE.pictures())), Fraction(30))
    motion = l1stab.analyze("in.mp4")  # which also does the imports
    began = time.perf_counter()
    l1stab.track("in.mp4", motion, BOX)
    tracked = time.perf_counter()
    l1stab.analyze("in.mp4")
    print(f"tracking: {(tracked - began) / (time.perf_counter() - tracked):.2f}x the analysis")
