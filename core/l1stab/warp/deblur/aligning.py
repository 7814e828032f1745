"""Laying a donor on a blurred frame, and finding where the two show different things."""

import cv2
import numpy as np

from ... import geometry
from ...types import Array
from . import fusing

FLOW_SIDE_PX = 320  # The flow is measured at this size, where most smears are too short to disturb it.
LEAST_FLOW_SIDE_PX = 32  # OpenCV's flow needs a picture of at least this size.
COMPARED_SIGMA_PX = 0.8  # The two are compared with this blur, which hides their aliasing but not a ball.
SIGMA_PER_SPEED = 0.3  # A smear is at most as long as a frame's move, and has this share of it as its deviation.
JOLT_SIGMA_PX = 1.4  # A jolt between two frames does not show in their moves, and may smear by this deviation.
EXPOSURE_SPAN_PX = 17  # A difference that is even over this span is one of exposure.
NOISE_LEVELS = 1.5  # Two pictures of the same thing may differ by this much where they are plain.
NOISE_DEVIATIONS = 2.5  # They may also differ by this many times their usual difference, which is their noise.
CONTRAST_SHARE = 0.25  # The smear varies over the frame, so they may differ by this share of the local contrast too.
# A donor counts half where the flow stretches or shears it by this share. The flow does that beside anything that moves
# against its background, and the squeezed texture there would pass for fine detail.
HALF_TRUST_STRAIN = 0.4
_AROUND = np.ones((5, 5), np.uint8)


class Coarse:
    """One of the frame's planes at the flow's size, with what every donor is compared to."""

    def __init__(self, levels: Array, frame_size: tuple[int, int]) -> None:
        scale = min(FLOW_SIDE_PX / max(frame_size), 1)
        self.size = tuple(max(round(side * scale), LEAST_FLOW_SIDE_PX) for side in frame_size)
        self.image = self.resized(levels)
        self.detail = _detail(self.image)
        self.spectra = fusing.spectra(self.detail)

    def resized(self, levels: Array) -> Array:
        return cv2.resize(levels, self.size, interpolation=cv2.INTER_AREA)


class DonorFlow:
    """Where each place of the frame lies in one donor. The homography leaves a flow, which is found by DIS."""

    def __init__(self, own: Coarse, donor: Array, to_donor: Array, size: tuple[int, int], speed: float) -> None:
        """`own` and `donor` are first planes in 8-bit levels.

        `to_donor` is in pixels of `size`, and so is the camera's `speed` per frame.
        """
        self._most_sigma = max(JOLT_SIGMA_PX, SIGMA_PER_SPEED * speed * max(own.size) / max(size))
        donor = own.resized(donor)
        self._small_to_full, self._to_donor = geometry.resizing(own.size, size), to_donor
        matrix = np.linalg.inv(self._small_to_full) @ to_donor @ self._small_to_full
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        roughly = cv2.warpPerspective(donor, matrix, own.size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        dense_inverse_search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        dense_inverse_search.setFinestScale(1)
        self._flow = dense_inverse_search.calc(cv2.convertScaleAbs(own.image), cv2.convertScaleAbs(roughly), None)
        self._places = self.places(own.size, np.linalg.inv(self._small_to_full))
        self._is_seen = cv2.inRange(self._places, (0, 0), (own.size[0] - 1, own.size[1] - 1)) > 0
        self.first_unexplained = self.unexplained(own, donor)
        excess = np.maximum(_mismatch(own, self.first_unexplained), _strain(self._flow))
        excess = cv2.dilate(excess, _AROUND)
        self._agreement = cv2.blur(1 / (1 + excess * excess * excess), (3, 3)) * self._is_seen

    def unexplained(self, own: Coarse, donor: Array) -> Array:
        """The detail of one of the frame's planes, less what a smear of the donor's plane would show there.

        That leaves noise, and whatever has moved.
        """
        aligned = cv2.remap(own.resized(donor), self._places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
        spectra = fusing.spectra(_detail(np.where(self._is_seen, aligned, own.image)))
        return own.detail - fusing.image_of(
            fusing.smeared_like(own.spectra, spectra, self._most_sigma), own.image.shape
        )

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


def _detail(image: Array) -> Array:
    return cv2.GaussianBlur(image, (0, 0), COMPARED_SIGMA_PX) - cv2.blur(image, (EXPOSURE_SPAN_PX, EXPOSURE_SPAN_PX))


def _mismatch(own: Coarse, unexplained: Array) -> Array:
    """The square of what no smear explains, as a share of what is allowed."""
    noise = NOISE_LEVELS + NOISE_DEVIATIONS * float(np.median(np.abs(unexplained[::4, ::4])))
    # A thing that is in only one of the two must not excuse itself by its own contrast.
    contrasts = (
        cv2.morphologyEx(image, cv2.MORPH_GRADIENT, _AROUND) for image in (own.detail, own.detail - unexplained)
    )
    return np.square(unexplained / (noise + CONTRAST_SHARE * cv2.min(*contrasts)))


def _strain(flow: Array) -> Array:
    """The squared norm of the flow's Jacobian, as a share of what is allowed."""
    along_x, along_y = (
        cv2.Sobel(flow, -1, *order, ksize=1, scale=0.5 / HALF_TRUST_STRAIN) for order in ((1, 0), (0, 1))
    )
    return cv2.add(*cv2.split(along_x * along_x + along_y * along_y))
