"""Before and after, side by side."""

from dataclasses import replace

import cv2
import numpy as np

from ..errors import UsageError
from ..hints import Array
from ..records.plan import SIZE_STEP, Plan
from ..warp import Plane

LABEL_SIDE = 900  # pixels on the long side at which a label has its font's own size
PAPER, INK = 0.15, 0.7  # shares of white: the label's ground, and what its letters add. Both are legal in limited range


def _half_width(plan: Plan) -> int:
    return -(-plan.size[0] // SIZE_STEP) * SIZE_STEP


def paired_size(plan: Plan) -> tuple[int, int]:
    if plan.output_size != plan.size:
        raise UsageError("A comparison shows both pictures at one size. Leave out --no-upscale.")
    return _half_width(plan) + plan.size[0], plan.size[1]


def put_before(plane: Plane, plan: Plan) -> Plane:
    """Copy the source into the left of a plane of `paired_size`, and return the right for the warp to fill."""
    width, middle = plane.source.shape[1], _half_width(plan) // plane.step[0]
    plane.target[:, :width], plane.target[:, width:middle] = plane.source, plane.source[:, -1:]
    return replace(plane, target=plane.target[:, middle:])


def label(plane: Array, plan: Plan, white: float) -> None:
    """Name the halves on a plane of luma, or of one primary."""
    scale = max(plan.size) / LABEL_SIDE
    for left, text in (0, "before"), (_half_width(plan), "after"):
        (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
        corner = plane[: 2 * height + 1, left : left + width + height]
        ink = np.zeros(corner.shape, np.uint8)
        cv2.putText(ink, text, (height // 2, height * 3 // 2), cv2.FONT_HERSHEY_SIMPLEX, scale, 255, 1, cv2.LINE_AA)
        corner[:] = (PAPER + INK * ink / 255) * white
