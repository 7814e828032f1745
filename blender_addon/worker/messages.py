"""What the add-on and its worker tell each other. They know this module by two names, so only fields are pickled."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

PROGRESS = "l1stab-progress"  # starts a line of a child's output: then the share done, and a text
TASKS, OUTCOMES = "tasks", "outcomes"  # files in the job's folder

Outline = tuple[tuple[float, float], ...]  # in the picture's unit square, with y up
Track = dict[int, Outline]  # by position
Place = tuple[float, float, float, float]  # A box's x, y, width and height, in pixels from the top left.


@dataclass(frozen=True)
class Task:
    """One shot to stabilize. A position is Blender's number for a frame of the footage."""

    name: str
    files: tuple[str, ...]
    is_movie: bool
    fps: float
    positions: np.ndarray  # (n,) what the timeline shows, frame by frame
    reach: tuple[int, int]  # The first and the last position that need a result, with the spare ones.
    deinterlaces: bool  # Whether Blender shows only the top field of each frame.
    strengths: np.ndarray  # (n,)
    locked: np.ndarray  # (n,)
    settings: dict[str, Any]  # the rest of the core's, as far as the output uses them
    keep: list[Track]
    follow: Track
    anchor: Track
    ignore: tuple[Outline, ...]  # in a mask's square, which spans the picture's longer side
    keep_boxes: list[tuple[int, Place]]  # Each is a subject of its own, on that position.
    follow_boxes: dict[int, Place]
    anchor_boxes: dict[int, Place]
    ignore_boxes: list[Place]
    gyro: str  # a path, or empty
    aspect: float | None  # Transform: how the strip's own scale shapes a pixel
    crop: tuple[int, ...]  # Transform: pixels cut off the strip at the left, top, right and bottom
    length: int  # Rendered: how many positions the footage has
    renders: str  # Rendered: the folder for the result. Otherwise empty
    scratch: str  # Rendered: a folder within that, for what is unfinished


@dataclass(frozen=True)
class Result:
    output_to_source: np.ndarray  # (n, 3, 3), for each position that it covers
    covers: tuple[int, int]  # The first and the last of those.
    size: tuple[int, int]
    shake_before: float
    shake_after: float
    kept: float
    filled: float
    warnings: tuple[str, ...]
    rendered: str = ""  # the movie, or the folder of images
    is_whole: bool = False  # whether it covers all of the footage

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The matrices for these positions. Beyond those that are covered, the nearest holds."""
        return self.output_to_source[np.clip(positions, *self.covers) - self.covers[0]]


def send(path: Path, messages: Sequence[Task | Result | str]) -> None:
    path.write_bytes(pickle.dumps([item if isinstance(item, str) else vars(item) for item in messages]))


def receive_tasks(folder: Path) -> list[Task]:
    return [Task(**values) for values in pickle.loads((folder / TASKS).read_bytes())]


def receive_outcomes(folder: Path) -> list[Result | str]:
    """A result for each task, or the reason that there is none."""
    items = pickle.loads((folder / OUTCOMES).read_bytes())
    return [item if isinstance(item, str) else Result(**item) for item in items]
