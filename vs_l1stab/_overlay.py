"""The `show` view: the source, with the crop window, the subjects and the tracked features drawn on it."""

from typing import TypeAlias

import cv2
import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

from . import _frames

# A (height, width) array that tells what is drawn on each luma pixel. One such drawing serves every plane and format.
LabelImage: TypeAlias = npt.NDArray[np.uint8]

NOTHING, WINDOW, LIMITED, USED, REJECTED, SUBJECT = range(6)
# These are the RGB colours of the labels, in the same order.
COLOURS = np.array([[0, 0, 0], [1, 1, 1], [1, 0.8, 0], [0, 1, 0], [1, 0, 0], [0, 1, 1]])
# This is the BT.709 matrix.
TO_YUV = np.array([[0.2126, 0.7152, 0.0722], [-0.1146, -0.3854, 0.5], [0.5, -0.4542, -0.0458]])
LIMITED_SPANS = (219, 224, 224)  # In 8-bit limited range, Y, U and V span this many codes.
LIMITED_ZEROS = (_frames.LIMITED_BLACK, _frames.NEUTRAL_CHROMA, _frames.NEUTRAL_CHROMA)
CODES_IN_8_BITS = 256

# A stroke is the unit of the marks' sizes. It is the picture's longer side divided by this number, so that the marks
# stay visible in a scaled-down preview.
SIDE_PER_STROKE_PX = 640
# A thinner mark than these could fall between the samples of 4:2:0 chroma.
DOT_RADIUS_STROKES = 2
LINE_WIDTH_STROKES = 2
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


def _labels(n: int, plan: l1stab.Plan, motion: l1stab.Motion | None) -> LabelImage:
    width, height = plan.size
    labels = np.full((height, width), NOTHING, np.uint8)
    stroke = max(max(width, height) // SIDE_PER_STROKE_PX, 1)
    if motion is not None:
        places, are_used = motion.tracked(n)
        for place, is_used in zip(places, are_used, strict=True):
            from_corner = place + 0.5  # The motion's origin is the centre of the first pixel.
            centre = (from_corner * plan.size / motion.size).astype(int).tolist()
            cv2.circle(labels, centre, DOT_RADIUS_STROKES * stroke, USED if is_used else REJECTED, cv2.FILLED)
    for box in () if plan.subjects is None else plan.subjects[n]:
        if box[2]:
            cv2.rectangle(labels, box.round().astype(int).tolist(), SUBJECT, LINE_WIDTH_STROKES * stroke)
    label = LIMITED if plan.limited[n] else WINDOW
    cv2.polylines(labels, [_window(n, plan)], isClosed=True, color=label, thickness=LINE_WIDTH_STROKES * stroke)
    return labels


def _window(n: int, plan: l1stab.Plan) -> npt.NDArray[np.int32]:
    """The (4, 2) source pixels that become the corners of the output's picture, inside any black bars."""
    shot = np.searchsorted(plan.cuts, n, side="right")
    origin, source_picture_size = plan.areas[shot][:2], plan.areas[shot][2:]
    output_picture_size = source_picture_size + plan.output_size - plan.size
    in_output = origin + UNIT_SQUARE * (output_picture_size - 1)
    in_source = cv2.perspectiveTransform(in_output[None], plan.output_to_source[n])[0]
    return in_source.round().astype(np.int32)


def _colours(format: vs.VideoFormat) -> npt.NDArray[np.float64]:
    """A (labels, 3) array of each label's value in each plane."""
    peak = _frames.peak(format)
    if format.color_family == vs.RGB:
        return COLOURS * (peak or 1)
    yuv = COLOURS @ TO_YUV.T
    if peak is None:
        return yuv
    in_8_bits = yuv * LIMITED_SPANS + LIMITED_ZEROS
    return in_8_bits * (peak + 1) / CODES_IN_8_BITS
