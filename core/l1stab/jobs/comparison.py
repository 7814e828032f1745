"""Before and after, side by side."""

from dataclasses import replace

import cv2
import numpy as np

from ..errors import UsageError
from ..media.pixels import Format
from ..records.plan import SIZE_STEP, Plan
from ..types import Array
from ..warp import Plane

LABEL_SIDE = 900  # pixels on the long side at which a label has its font's own size
SIDE_PER_STROKE = 480  # pixels of the long side to each of a subject's outline
YELLOW_YUV, YELLOW_GBR = (0.85, 0.1, 0.55, 1), (1, 0, 1, 1)  # shares of white, by plane
PAPER, INK = 0.15, 0.7  # shares of white: the label's ground, and what its letters add. Both are legal in limited range


def _half_width(size: tuple[int, int]) -> int:
    return -(-size[0] // SIZE_STEP) * SIZE_STEP


def paired(size: tuple[int, int]) -> tuple[int, int]:
    return _half_width(size) + size[0], size[1]


def paired_size(plan: Plan) -> tuple[int, int]:
    if plan.output_size != plan.size:
        raise UsageError("A comparison shows both pictures at one size. Leave out --no-upscale.")
    return paired(plan.size)


def put_before(plane: Plane, plan: Plan) -> Plane:
    """Copy the source into the left of a plane of `paired_size`, and return the right for the warp to fill."""
    width, middle = plane.source.shape[1], _half_width(plan.size) // plane.step[0]
    plane.target[:, :width], plane.target[:, width:middle] = plane.source, plane.source[:, -1:]
    return replace(plane, target=plane.target[:, middle:])


def outline_subjects(plane: Plane, plan: Plan, index: int, value: float) -> None:
    """Draw the frame's subjects on the left half of a plane of `paired_size`."""
    if plan.subjects is None:
        return
    before = plane.target[:, : plane.source.shape[1]]
    stroke = np.maximum(np.ceil(max(plan.size) / SIDE_PER_STROKE / 2) * 2 // plane.step, 1).astype(int)
    for box in plan.subjects[index][plan.subjects[index, :, 2] > 0]:
        corners = np.array([box[:2], box[:2] + box[2:]]) / plane.step
        (left, top), (right, bottom) = corners.round().clip(0, before.shape[::-1]).astype(int)
        inside = before[top:bottom, left:right]
        inside[: stroke[1]] = inside[-stroke[1] :] = inside[:, : stroke[0]] = inside[:, -stroke[0] :] = value


def subject_colour(format: Format) -> list[float]:
    """Each plane's value for a yellow, which is rare in pictures and bright in grey ones. Alpha is opaque."""
    return [share * format.white for share in (YELLOW_GBR if format.rgb else YELLOW_YUV)]


def label(plane: Array, plan: Plan, white: float) -> None:
    """Name the halves on a plane of luma, or of one primary."""
    scale = max(plan.size) / LABEL_SIDE
    for left, text in (0, "before"), (_half_width(plan.size), "after"):
        (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
        corner = plane[: 2 * height + 1, left : left + width + height]
        ink = np.zeros(corner.shape, np.uint8)
        cv2.putText(ink, text, (height // 2, height * 3 // 2), cv2.FONT_HERSHEY_SIMPLEX, scale, 255, 1, cv2.LINE_AA)
        corner[:] = (PAPER + INK * ink / 255) * white
