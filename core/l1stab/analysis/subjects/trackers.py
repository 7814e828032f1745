"""The short-term tracker, which takes a box from one frame to the next."""

import cv2
import numpy as np

from ...errors import L1StabError
from ...types import Array

TEMPLATE_SIDE_PX = 120  # The side of CSRT's template. It takes half the work of the default, and tracks as well.
SCALE_COUNT = 21  # CSRT compares this many sizes of the box. With a narrower range, the box never grows.
SCALE_STEP_RATIO = 1.05  # The ratio between one of those sizes and the next.
LARGEST_SIDE_PX = 80  # A larger subject is reduced to this mean side, since CSRT's time grows with the box's area.
LEARNING_RATIO = 3.0  # CSRT is shown only every third or fourth frame, so it learns this much more from each.
LEAST_SIDE_PX = 8  # CSRT raises an error for a smaller box.


def require_csrt() -> None:
    """Raise if OpenCV lacks CSRT. All OpenCV packages install into one folder, so another can overwrite ours."""
    if not hasattr(cv2, "TrackerCSRT_create"):
        raise L1StabError(
            "Cannot track a subject: this OpenCV has no CSRT tracker, because another OpenCV package has replaced "
            "ours. Uninstall every OpenCV package, and then install opencv-contrib-python-headless."
        )


class CsrtTracker:
    """OpenCV's CSRT, a correlation filter that learns which parts of the box are the subject.

    Limbs and fur can therefore move. A box is given as its centre and its half-size.
    """

    def __init__(self, image: Array, centre: Array, half: Array) -> None:
        options = cv2.TrackerCSRT_Params()
        options.template_size = TEMPLATE_SIDE_PX
        options.number_of_scales = SCALE_COUNT
        options.scale_step = SCALE_STEP_RATIO
        for rate in "filter_lr", "scale_lr", "weights_lr", "histogram_lr":
            setattr(options, rate, LEARNING_RATIO * getattr(options, rate))
        self._tracker = cv2.TrackerCSRT_create(options)
        whole = np.array(image.shape[1::-1])
        self._size = size = np.ceil(whole * min(LARGEST_SIDE_PX / (2 * np.sqrt(half.prod())), 1)).astype(int)
        self._scale, self._half = size / whole, half
        self._shift = np.zeros(2)
        centre, half = (centre + 0.5) * self._scale - 0.5, half * self._scale
        # CSRT accepts only a box of whole pixels that lies within the image.
        first = np.round(centre - half + 0.5).clip(0, size - LEAST_SIDE_PX).astype(int)
        stop = np.round(centre + half + 0.5).clip(first + LEAST_SIDE_PX, size).astype(int)
        self._tracker.init(self._reduced(image), (*first.tolist(), *(stop - first).tolist()))
        self._first_size = stop - first
        self._offset = centre - (first + stop - 1) / 2

    def expect_move(self, move: Array) -> None:
        """Note how far the subject has moved in images that were skipped. Later ones are moved back by that much."""
        self._shift = self._shift + move * self._scale

    def step(self, image: Array) -> tuple[Array, Array] | None:
        """The box's centre and half-size in the next image, or None if the tracker has lost it."""
        try:
            is_found, (x, y, width, height) = self._tracker.update(self._reduced(image))
        except cv2.error:  # The box has left the image, or has shrunk to nothing.
            return None
        if not is_found or min(width, height) < 1:
            return None
        scale = np.sqrt(width * height / self._first_size.prod())
        centre = np.array([x + (width - 1) / 2, y + (height - 1) / 2]) + scale * self._offset + self._shift.round()
        return (centre + 0.5) / self._scale - 0.5, scale * self._half

    def _reduced(self, image: Array) -> Array:
        reduced = cv2.resize(image, self._size.tolist(), interpolation=cv2.INTER_AREA)
        back = np.column_stack([np.eye(2), -self._shift.round()])
        return cv2.warpAffine(reduced, back, self._size.tolist(), None, cv2.INTER_NEAREST, cv2.BORDER_REPLICATE)
