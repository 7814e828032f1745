"""Laying a result so that one frame is shown exactly as it was shot, wherever the solver happened to put it."""

from dataclasses import replace

import cv2
import numpy as np

from .messages import OUTER_CONTROLS, TaskResult


def held_at(result: TaskResult, position: int) -> TaskResult:
    """The result, followed on every frame by the inverse of this position's correction. It is as steady as before."""
    index = int(result.indices(np.array(position)))
    matrices = result.output_to_source @ np.linalg.inv(result.output_to_source[index])
    if result.wobble is None:
        return replace(result, output_to_source=matrices)
    controls = result.wobble.shape[2], result.wobble.shape[1]
    per_pixel = np.subtract(controls, OUTER_CONTROLS) / result.size
    to_controls = np.diag([*per_pixel, 1])
    to_controls[:2, 2] = per_pixel / 2 + 1  # The second control point lies on the frame's edge.
    # The reference's wobble must stand still in the output, so in the source it moves with each frame's matrix.
    own, wobble = result.wobble[index].astype(np.float32), result.wobble.copy()
    for frame, matrix in zip(wobble, to_controls @ matrices @ np.linalg.inv(to_controls), strict=True):
        frame -= cv2.warpPerspective(own, matrix, controls, borderMode=cv2.BORDER_REPLICATE)
    return replace(result, output_to_source=matrices, wobble=wobble)
