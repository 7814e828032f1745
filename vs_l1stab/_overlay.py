"""The `show` view: the source, with the crop window and the tracked features drawn on it."""

import cv2
import numpy as np
import vapoursynth as vs

import l1stab

from . import _frames

WINDOW, LIMITED, USED, REJECTED = 1, 2, 3, 4
COLOURS = np.array([[0, 0, 0], [1, 1, 1], [1, 0.8, 0], [0, 1, 0], [1, 0, 0]])
TO_YUV = np.array([[0.2126, 0.7152, 0.0722], [-0.1146, -0.3854, 0.5], [0.5, -0.4542, -0.0458]])


def draw(frame: vs.VideoFrame, n: int, plan: l1stab.Plan, motion: l1stab.Motion | None) -> vs.VideoFrame:
    result, labels = frame.copy(), _labels(n, plan, motion)
    colours = _colours(frame.format)
    for number, (x, y) in enumerate(_frames.steps(frame.format)):
        mine = labels[::y, ::x]
        np.asarray(result[number])[mine > 0] = colours[mine[mine > 0], number]
    return result


def _labels(n: int, plan: l1stab.Plan, motion: l1stab.Motion | None) -> np.ndarray:
    labels, stroke = np.zeros(plan.size[::-1], np.uint8), max(max(plan.size) // 640, 1)
    if motion is not None:
        for place, used in zip(*motion.tracked(n), strict=True):
            centre = ((place + 0.5) * plan.size / motion.size).astype(int).tolist()
            cv2.circle(labels, centre, 2 * stroke, USED if used else REJECTED, -1)
    area = plan.areas[np.searchsorted(plan.cuts, n, side="right")]
    box = area[:2] + np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]]) * (area[2:] + plan.output_size - plan.size - 1)
    window = cv2.perspectiveTransform(box[None], plan.output_to_source[n])
    cv2.polylines(labels, window.round().astype(np.int32), True, LIMITED if plan.limited[n] else WINDOW, 2 * stroke)
    return labels


def _colours(format: vs.VideoFormat) -> np.ndarray:
    peak = _frames.peak(format)
    if format.color_family == vs.RGB:
        return COLOURS * (peak or 1)
    yuv = COLOURS @ TO_YUV.T
    return yuv if peak is None else (yuv * [219, 224, 224] + [16, 128, 128]) * (peak + 1) / 256
