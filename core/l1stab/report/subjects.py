"""The report's pictures of the subjects, which show whether each track stayed on its subject."""

import base64
from collections.abc import Callable

import cv2
import numpy as np

from ..records.plan import Plan
from ..types import Array

PictureReader = Callable[[int], Array | None]  # It returns a frame's RGB picture, of any size.

PICTURE_COUNT = 12  # The pictures are spread evenly through the clip. Each of them costs a seek.
LONG_SIDE_PX = 320  # Three pictures of this size fill a row.
YELLOW_BGR = (0, 220, 255)
STROKE_PX = 2
JPEG_QUALITY = 80


def section(plan: Plan, picture_at: PictureReader) -> str:
    if plan.subjects is None:
        return ""
    frames = np.unique(np.linspace(0, len(plan) - 1, PICTURE_COUNT).round().astype(int)).tolist()
    figures = [_figure(plan, frame, picture) for frame in frames if (picture := picture_at(frame)) is not None]
    advice = "Where a box is off its subject, give another box on that frame."
    return f"<h2>Subjects</h2>\n<p>{advice}</p>\n{''.join(figures)}"


def _figure(plan: Plan, frame: int, picture: Array) -> str:
    assert plan.subjects is not None
    scale = LONG_SIDE_PX / max(plan.size)
    size = [max(round(side * scale), 1) for side in plan.size]
    small = cv2.resize(np.ascontiguousarray(picture[..., ::-1]), size, interpolation=cv2.INTER_AREA)
    is_seen = plan.subjects[frame, :, 2] > 0
    for box in plan.subjects[frame, is_seen]:
        x, y, width, height = (box * scale).round().astype(int).tolist()
        cv2.rectangle(small, (x, y), (x + width, y + height), YELLOW_BGR, STROKE_PX)
    jpeg = cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
    caption = f"frame {frame}" + ("" if is_seen.all() else ": not seen")
    source = f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
