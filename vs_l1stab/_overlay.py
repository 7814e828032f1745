"""The `show` view: the source, with the crop window, the subjects and the tracked features drawn on it."""

from typing import TypeAlias

import cv2
import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

from . import _frames

# (height, width): what is drawn on each luma pixel. One drawing then serves for every plane and format.
Labels: TypeAlias = npt.NDArray[np.uint8]

NOTHING, WINDOW, LIMITED, USED, REJECTED, SUBJECT = range(6)
COLOURS = np.array([[0, 0, 0], [1, 1, 1], [1, 0.8, 0], [0, 1, 0], [1, 0, 0], [0, 1, 1]])  # RGB by label
TO_YUV = np.array([[0.2126, 0.7152, 0.0722], [-0.1146, -0.3854, 0.5], [0.5, -0.4542, -0.0458]])  # BT.709
# Limited range in 8 bits: the extent of Y, U and V, and the code of each one's zero.
SPANS, ZEROS, CODES = (219, 224, 224), (16, 128, 128), 256

SIDE_PER_STROKE = 640  # pixels of the longer side to each of a stroke, so that marks survive a scaled-down preview
DOT_RADIUS = LINE_WIDTH = 2  # strokes; a thinner mark could fall between the samples of 4:2:0 chroma
UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)


def draw(frame: vs.VideoFrame, n: int, plan: l1stab.Plan, motion: l1stab.Motion | None) -> vs.VideoFrame:
    result = frame.copy()
    labels = _labels(n, plan, motion)
    colours = _colours(frame.format)
    for number, (step_x, step_y) in enumerate(_frames.steps(frame.format)):
        plane = np.asarray(result[number])
        plane_labels = labels[::step_y, ::step_x]
        is_drawn = plane_labels != NOTHING
        plane[is_drawn] = colours[plane_labels[is_drawn], number]
    return result


def _labels(n: int, plan: l1stab.Plan, motion: l1stab.Motion | None) -> Labels:
    width, height = plan.size
    labels = np.full((height, width), NOTHING, np.uint8)
    stroke = max(max(width, height) // SIDE_PER_STROKE, 1)
    if motion is not None:
        places, are_used = motion.tracked(n)
        for place, is_used in zip(places, are_used, strict=True):
            from_corner = place + 0.5  # places count from the first pixel's centre
            centre = (from_corner * plan.size / motion.size).astype(int).tolist()
            cv2.circle(labels, centre, DOT_RADIUS * stroke, USED if is_used else REJECTED, cv2.FILLED)
    for box in () if plan.subjects is None else plan.subjects[n]:
        if box[2]:
            cv2.rectangle(labels, box.round().astype(int).tolist(), SUBJECT, LINE_WIDTH * stroke)
    label = LIMITED if plan.limited[n] else WINDOW
    cv2.polylines(labels, [_window(n, plan)], isClosed=True, color=label, thickness=LINE_WIDTH * stroke)
    return labels


def _window(n: int, plan: l1stab.Plan) -> npt.NDArray[np.int32]:
    """(4, 2): the source's pixels that become the corners of the output's picture, inside any black bars."""
    shot = np.searchsorted(plan.cuts, n, side="right")
    origin, source_picture_size = plan.areas[shot][:2], plan.areas[shot][2:]
    output_picture_size = source_picture_size + plan.output_size - plan.size
    in_output = origin + UNIT_SQUARE * (output_picture_size - 1)
    in_source = cv2.perspectiveTransform(in_output[None], plan.output_to_source[n])[0]
    return in_source.round().astype(np.int32)


def _colours(format: vs.VideoFormat) -> npt.NDArray[np.float64]:
    """(labels, 3): each label's value in each plane."""
    peak = _frames.peak(format)
    if format.color_family == vs.RGB:
        return COLOURS * (peak or 1)
    yuv = COLOURS @ TO_YUV.T
    if peak is None:
        return yuv
    in_8_bits = yuv * SPANS + ZEROS
    return in_8_bits * (peak + 1) / CODES
