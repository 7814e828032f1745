"""The comparison video, with the source on the left and the result on the right."""

from dataclasses import replace

import cv2
import numpy as np

from ..media.pixels import Format
from ..records.plan import SIZE_STEP_PX, Plan
from ..types import Array
from ..warp import Plane

LABEL_REFERENCE_SIDE_PX = 900  # On a picture with this long side, a label has its font's natural size.
SIDE_PER_STROKE_PX = 480  # A subject's outline is one pixel thick for each so many pixels of the long side.
YELLOW_YUV = (0.85, 0.1, 0.55, 1)  # Each plane's value for yellow, as a share of white.
YELLOW_GBR = (1, 0, 1, 1)  # The same for planar RGB.
LABEL_BACKGROUND_SHARE = 0.15  # The level of a label's background, as a share of white. It is legal in limited range.
LABEL_TEXT_SHARE = 0.7  # The share of white that the letters add. The sum is legal in limited range too.


def _half_width(size: tuple[int, int]) -> int:
    """The width of the left half, rounded up so that the right half starts on a whole chroma sample."""
    return -(-size[0] // SIZE_STEP_PX) * SIZE_STEP_PX


def side_by_side_size(size: tuple[int, int]) -> tuple[int, int]:
    return _half_width(size) + size[0], size[1]


def copy_source_to_left(plane: Plane, plan: Plan) -> Plane:
    """Copy the source into the left half of a comparison's plane, and return the right half for the warp to fill."""
    width, middle = plane.source.shape[1], _half_width(plan.size) // plane.step[0]
    plane.target[:, :width], plane.target[:, width:middle] = plane.source, plane.source[:, -1:]
    right = plane.target[:, middle:]
    if plan.output_size == plan.size:
        return replace(plane, target=right)
    right[:] = plane.black  # A smaller output lies in the middle of its half.
    left, top = np.subtract(plan.size, plan.output_size) // (2 * SIZE_STEP_PX) * SIZE_STEP_PX // plane.step
    columns, rows = -(-np.array(plan.output_size) // plane.step)
    return replace(plane, target=right[top : top + rows, left : left + columns])


def outline_subjects(plane: Plane, plan: Plan, index: int, value: float) -> None:
    """Draw the frame's subjects on the left half of a comparison's plane."""
    if plan.subjects is None:
        return
    before = plane.target[:, : plane.source.shape[1]]
    stroke = np.maximum(np.ceil(max(plan.size) / SIDE_PER_STROKE_PX / 2) * 2 // plane.step, 1).astype(int)
    for box in plan.subjects[index][plan.subjects[index, :, 2] > 0]:
        corners = np.array([box[:2], box[:2] + box[2:]]) / plane.step
        (left, top), (right, bottom) = corners.round().clip(0, before.shape[::-1]).astype(int)
        inside = before[top:bottom, left:right]
        inside[: stroke[1]] = inside[-stroke[1] :] = inside[:, : stroke[0]] = inside[:, -stroke[0] :] = value


def subject_colour(format: Format) -> list[float]:
    """Each plane's value for an opaque yellow. That colour is rare in pictures, and bright in grey ones."""
    return [share * format.white for share in (YELLOW_GBR if format.rgb else YELLOW_YUV)]


def label(plane: Array, plan: Plan, white: float) -> None:
    """Write "before" and "after" on a plane of luma, or of one primary colour."""
    scale = max(plan.size) / LABEL_REFERENCE_SIDE_PX
    for left, text in (0, "before"), (_half_width(plan.size), "after"):
        (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
        corner = plane[: 2 * height + 1, left : left + width + height]
        ink = np.zeros(corner.shape, np.uint8)
        cv2.putText(ink, text, (height // 2, height * 3 // 2), cv2.FONT_HERSHEY_SIMPLEX, scale, 255, 1, cv2.LINE_AA)
        corner[:] = (LABEL_BACKGROUND_SHARE + LABEL_TEXT_SHARE * ink / 255) * white
