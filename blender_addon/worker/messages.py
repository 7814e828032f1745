"""The messages between the add-on and its worker.

The two processes import this module under different names, so only a message's fields are pickled, not its class.
"""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

# A child process reports progress in a line of this word, the share that is done, and a text.
PROGRESS = "l1stab-progress"
TASKS, OUTCOMES = "tasks", "outcomes"  # These are files in the job's folder.
# These are the choices of the setting `faces`, which says what is to be found without a box.
NO_FACES, KEEP_FACES, FOLLOW_FACE = "NONE", "KEEP", "FOLLOW"
KEEP_SUBJECT, FOLLOW_SUBJECT = "KEEP_SUBJECT", "FOLLOW_SUBJECT"
# These give the core's word for what each choice keeps or follows.
KEPT_WORDS = {KEEP_SUBJECT: "subject", KEEP_FACES: "faces"}
FOLLOWED_WORDS = {FOLLOW_SUBJECT: "subject", FOLLOW_FACE: "face"}
# These stand for the core's remedies where Blender has other controls, or none. They suit both strips and nodes.
TERMS = {
    "anchor": "set an Anchor under Subject, on what should stand still",
    "subject_box": "mark the subject under Subject",
    "another_box": "mark it again on one of them, if it is in view",
    "mark_again": "mark this footage under Subject",
    "no_gyro": "clear Gyro Log",
    "gyro_file": "choose a .gcsv or .csv file for Gyro Log",
    "in_parts": "cut out the frames around that time",
    **dict.fromkeys(["deblur", "keep_fields", "other_field", "check_options", "other_codec", "matroska"], ""),
}
OUTER_CONTROLS = 3  # Along each axis, the wobble's spline has this many more control points than spans.

Outline = tuple[tuple[float, float], ...]  # A polygon in the picture's unit square, with y up.
MarkerTrack = dict[int, Outline]  # The outline of a motion-tracking marker, by position.
PixelBox = tuple[float, float, float, float]  # A box's x, y, width and height, in pixels from the top left.


@dataclass(frozen=True)
class Task:
    """One shot to stabilize. A position is Blender's number for a frame of the footage."""

    name: str
    files: tuple[str, ...]
    is_movie: bool
    fps: float
    positions: np.ndarray  # The (n,) positions that the timeline shows, frame by frame.
    keyed_range: tuple[int, int]  # The first and the last position that need a result, including the spare ones.
    deinterlaces: bool  # Whether Blender shows only the top field of each frame.
    strengths: np.ndarray  # The (n,) strength on each timeline frame.
    locked: np.ndarray  # The (n,) lock setting on each timeline frame.
    settings: dict[str, Any]  # The core's other settings, as far as the output uses them.
    keep: list[MarkerTrack]
    follow: MarkerTrack
    anchor: MarkerTrack
    # Outlines in a mask's coordinates, whose unit square spans the picture's longer side.
    ignore: tuple[Outline, ...]
    keep_boxes: list[dict[int, PixelBox]]  # Each subject's boxes, by the position that they were drawn on.
    follow_boxes: dict[int, PixelBox]
    anchor_boxes: dict[int, PixelBox]
    ignore_boxes: list[PixelBox]
    horizons: dict[int, PixelBox]  # Each is a line (x1, y1, x2, y2), by the position that it was drawn on.
    faces: str
    gyro: str  # The path of a gyro log, or empty.
    aspect: float | None  # For Transform, the ratio of the strip's horizontal scale to its vertical scale.
    crop: tuple[int, ...]  # For Transform, the pixels cropped at the left, top, right and bottom.
    length: int  # For Rendered, the number of positions in the footage.
    renders: str  # For Rendered, the folder for the result. It is empty for the other outputs.
    scratch: str  # For Rendered, a folder inside that one for unfinished files.
    reference: int | None  # For Restore Motion, the position that is to be shown exactly as it was shot.
    # If either of these names a project file, that is read or written, and nothing is stabilized.
    imports: str = ""
    exports: str = ""


@dataclass(frozen=True)
class TaskResult:
    """The stabilization of one shot."""

    # The (n, 3, 3) matrices, one for each position that is covered. Their output has the footage's size, with the
    # window in its middle.
    output_to_source: np.ndarray
    wobble: np.ndarray | None  # The plan's wobble for the same positions, or None if the keys need to correct none.
    covers: tuple[int, int]  # The first and the last position that is covered.
    size: tuple[int, int]
    window: tuple[int, int]  # The size of the part that is stabilized. Only Aspect makes it smaller than `size`.
    shake_before: float
    shake_after: float
    kept: float
    filled: float
    warnings: tuple[str, ...]
    rendered: str = ""  # For Rendered, the path of the movie or of the folder of images.
    is_whole: bool = False  # Whether the render covers all of the footage.

    def indices(self, positions: np.ndarray) -> np.ndarray:
        """The rows for these positions. A position that is not covered gets the row of the nearest that is."""
        return np.clip(positions, *self.covers) - self.covers[0]

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The matrices for these positions."""
        return self.output_to_source[self.indices(positions)]


@dataclass(frozen=True)
class ImportedMarks:
    """A project's marks on a task's footage. The fields mean what those of a `Task` do, and each subject is boxes."""

    anchor: dict[int, PixelBox]
    keep: list[dict[int, PixelBox]]
    follow: dict[int, PixelBox]
    horizons: dict[int, PixelBox]
    ignore_boxes: list[PixelBox]
    ignore: tuple[Outline, ...]
    strengths: np.ndarray
    locked: np.ndarray
    gyro: str

    @property
    def has_places(self) -> bool:
        return any([self.anchor, self.keep, self.follow, self.horizons, self.ignore_boxes, self.ignore])


@dataclass(frozen=True)
class ProjectResult:
    """What came of reading or writing a project file. Writing gives only warnings."""

    settings: dict[str, Any]  # All of the core's settings, and `faces`.
    marks: dict[str, Any] | None  # The fields of `ImportedMarks`, or None if the project brings no marks.
    warnings: tuple[str, ...]


Outcome = TaskResult | ProjectResult | str  # A text is the reason that there is no result.


def send(path: Path, messages: Sequence[Task | Outcome]) -> None:
    items = [item if isinstance(item, str) else (type(item).__name__, vars(item)) for item in messages]
    path.write_bytes(pickle.dumps(items))


def receive_tasks(folder: Path) -> list[Task]:
    return [Task(**values) for _, values in pickle.loads((folder / TASKS).read_bytes())]


def receive_outcomes(folder: Path) -> list[Outcome]:
    """An outcome for each task."""
    kinds = {kind.__name__: kind for kind in (TaskResult, ProjectResult)}
    items = pickle.loads((folder / OUTCOMES).read_bytes())
    return [item if isinstance(item, str) else kinds[item[0]](**item[1]) for item in items]
