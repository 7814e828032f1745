"""Writing subjects' boxes in a form that `read_subject` reads back."""

import numpy as np

from ...system import atomic
from ...types import Array, PathLike


def write_boxes(path: PathLike, boxes: Array) -> None:
    """Write (frames, subjects, 4) boxes as CSV. A box of no width is left out. Tracks are numbered from 1."""
    lines = ["frame,track_id,x (px),y (px),w (px),h (px)"]
    for frame, subject in np.argwhere(boxes[..., 2] > 0):
        lines.append(",".join([str(frame), str(subject + 1), *(f"{value:.2f}" for value in boxes[frame, subject])]))
    with atomic.writing(path) as unfinished:
        unfinished.write_text("\n".join(lines) + "\n", encoding="utf-8")
