"""Laying a donor on a blurred frame, and finding where the two show different things."""

import cv2
import numpy as np

from ... import geometry
from ...types import Array

FLOW_SIDE_PX = 320  # The flow is measured at this size, where most smears are too short to disturb it.
LEAST_FLOW_SIDE_PX = 32  # OpenCV's flow needs a picture of at least this size.
# The two are compared at the flow's size, and blurred until a smeared picture and a sharp one look nearly alike.
LEAST_SIGMA_PX = 1.4
SIGMA_PER_SPEED = (
    0.25  # A smear is at most as long as a frame's move, and is hidden by a sigma of about a quarter of it.
)
MOST_SIGMA_PX = 4.0  # With more, a bird or a ball would be hidden too.
EXPOSURE_SPAN_PX = 17  # A difference that is even over this span is one of exposure.
NOISE_LEVELS = 3.0  # Two pictures of the same thing differ by less than this where they are plain.
CONTRAST_SHARE = 0.55  # Where they are not plain, a smear also changes them by up to this share of the local contrast.


class DonorFlow:
    """Where each place of the frame lies in one donor. The homography leaves a flow, which is found by DIS."""

    def __init__(self, own: Array, donor: Array, to_donor: Array, size: tuple[int, int], speed: float) -> None:
        """`own` and `donor` are first planes in 8-bit levels, of any one size.

        `to_donor` is in pixels of `size`, and so is the camera's `speed` per frame.
        """
        scale = min(FLOW_SIDE_PX / max(own.shape), 1)
        self._size, small_size = size, tuple(max(round(side * scale), LEAST_FLOW_SIDE_PX) for side in own.shape[::-1])
        own, donor = (cv2.resize(image, small_size, interpolation=cv2.INTER_AREA) for image in (own, donor))
        self._small_to_full, self._to_donor = geometry.resizing(small_size, size), to_donor
        matrix = np.linalg.inv(self._small_to_full) @ to_donor @ self._small_to_full
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        roughly = cv2.warpPerspective(donor, matrix, small_size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        dense_inverse_search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        dense_inverse_search.setFinestScale(1)
        self._flow = dense_inverse_search.calc(cv2.convertScaleAbs(own), cv2.convertScaleAbs(roughly), None)
        places = self.places(small_size, np.linalg.inv(self._small_to_full))
        is_seen = cv2.inRange(places, (0, 0), (small_size[0] - 1, small_size[1] - 1)) > 0
        aligned = np.where(is_seen, cv2.remap(donor, places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE), own)
        self._agreement = _agreement(own, aligned, speed * max(small_size) / max(size)) * is_seen

    def places(self, size: tuple[int, ...], to_samples: Array) -> Array:
        """(height, width, 2) for each sample of a plane of this size, its place among the same plane of the donor.

        `to_samples` maps the frame's pixels to the plane's samples.
        """
        flow = self._flow * (to_samples @ self._small_to_full).diagonal()[:2].astype(np.float32)
        flow = cv2.resize(flow, size)
        flow[..., 0] += np.arange(size[0], dtype=np.float32)
        flow[..., 1] += np.arange(size[1], dtype=np.float32)[:, None]
        return cv2.perspectiveTransform(flow, geometry.change_coordinates(self._to_donor, to_samples))

    def agreement(self, size: tuple[int, ...]) -> Array:
        """From 0 to 1 for each sample of a plane of this size: how surely the donor shows the same thing there."""
        return cv2.resize(self._agreement, size)


def _agreement(own: Array, donor: Array, speed: float) -> Array:
    """A smear leaves the coarse picture as it was. So a coarse difference is something that has moved."""
    sigma = min(max(LEAST_SIGMA_PX, SIGMA_PER_SPEED * speed), MOST_SIGMA_PX)
    own, donor = (cv2.GaussianBlur(image, (0, 0), sigma) for image in (own, donor))
    difference, square = donor - own, np.ones((5, 5), np.uint8)
    difference -= cv2.medianBlur(cv2.blur(difference, (EXPOSURE_SPAN_PX, EXPOSURE_SPAN_PX)), 5)
    allowed = NOISE_LEVELS + CONTRAST_SHARE * cv2.morphologyEx(own, cv2.MORPH_GRADIENT, square)
    excess = cv2.dilate(np.square(difference / allowed), square)
    return cv2.blur(1 / (1 + excess * excess * excess), (3, 3))
