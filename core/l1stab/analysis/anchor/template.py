"""Finding one region in other frames, by aligning all of its pixels with them.

This is Lucas-Kanade registration in its inverse compositional form, with robust weights. The template blends the
region's first appearance with its recent appearance. The first keeps it from drifting, and the second lets it turn and
change.

A pose is a 3x3 similarity from the template's pixels, counted from its centre, to an image's pixels.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ... import geometry
from ...geometry import ROLL, ZOOM
from ...types import Array
from ..fitting import cauchy

TEMPLATE_SIDE_PX = 128  # A larger region is reduced to about this, which still places it to a twentieth of a pixel.
SEARCH_SIDE_PX = 24  # The coarse search reduces it further, to about this.
SMOOTHING_PX = 1.0  # The deviation of a blur that makes interpolation exact and takes the grain out.
LEAST_CONTRAST_LEVELS = 1.5  # A region with fewer 8-bit levels of contrast shows nothing but noise.
ITERATIONS = 15  # A fit that has not settled by then is wrong anyway.
PRECISION_PX = 0.01  # Iterating stops at this.
OUTLIER_DEVIATIONS = 3.0  # A pixel counts half when it differs by this many times the usual difference.
LEAST_DIFFERENCE_SHARE = 0.05  # The usual difference is taken to be at least this share of the region's contrast.
LEARNING_RATE = 0.1  # Each frame has this share in the recent appearance.
LEARNING_CORRELATION = 0.7  # A frame that matches less well is partly hidden or blurred, and is not learned from.
# As the correlation between the first and the recent appearance rises over this range, the first's share in the
# template rises from 0 to a half.
FIRST_APPEARANCE_CORRELATIONS = (0.5, 0.9)
STIFFNESS_PX = 5.0  # A prior holds roll and zoom to the last frame's, as firmly as detail on a lever arm this long.
LARGEST_TURN = 0.2  # A fit has diverged if it rolls by more radians than this in one frame, or zooms by a larger share.
LEAST_VISIBLE_SHARE = 0.4  # At least this share of the region must lie within the frame.


@dataclass(frozen=True)
class Registration:
    """The result of aligning the template with one image."""

    pose: Array
    correlation: float  # From -1 to 1.
    patch: Array  # The image there, in the template's pixels and brightness.
    inliers: Array  # From 0 to 1 for each of those pixels.


class Template:
    def __init__(self, image: Array, region: Array) -> None:
        """Make a template from an 8-bit image. `region` is a mask of the image's size, and must not be empty."""
        x, y, width, height = cv2.boundingRect(region)
        scale = max(max(width, height) / TEMPLATE_SIDE_PX, 1.0)
        self._size = np.maximum(np.round([width / scale, height / scale]).astype(int), 2)
        self.first_pose = geometry.scale_and_shift(np.full(2, scale), np.array([x + width / 2, y + height / 2]) - 0.5)
        self._places = np.moveaxis(np.indices(self._size[::-1])[::-1], 0, -1).reshape(-1, 2) - (self._size - 1) / 2
        # The rim gets less weight, since that is where a box holds background.
        middle = np.exp(-np.square(self._places / (self._size / 2)).sum(axis=1))
        self._weights = (middle * self._sampled(region, self.first_pose)[0] / region.max()).astype(np.float32)
        patch = self._sampled(image, self.first_pose)[0]
        mean, contrast = _moments(patch, self._weights)
        self.has_detail = contrast > LEAST_CONTRAST_LEVELS
        self._first = self._recent = (patch - mean) / contrast
        self._variance = np.zeros_like(patch)  # Each pixel's variance, which is large where background passes.
        self._set_values(self._first)

    def _set_values(self, values: Array) -> None:
        self._values, image = values, values.reshape(self._size[::-1])
        down, across = (gradient.ravel() for gradient in np.gradient(image))
        x, y = self._places.T.astype(np.float32)
        self._jacobian = np.stack([across, down, x * down - y * across, x * across + y * down])

    def geometry(self) -> tuple[Array, float]:
        """The point that is located most exactly, and the lever arm of the detail around it, in template pixels."""
        normal = (self._jacobian * self._weights) @ self._jacobian.T + np.float32(1e-6) * np.eye(4)
        strengths = self._weights * np.square(self._jacobian[:2]).sum(axis=0) + 1e-12
        roll_information = 1 / np.linalg.inv(normal)[ROLL, ROLL]
        return strengths @ self._places / strengths.sum(), float(np.sqrt(2 * roll_information / strengths.sum()))

    def search(self, image: Array, pose: Array, radius: float) -> Array:
        """The pose, shifted by up to `radius` pixels of the image to where the template correlates best."""
        reduction = max(np.sqrt(self._size.prod()) / SEARCH_SIDE_PX, 1.0)
        size = np.maximum(np.round(self._size / reduction).astype(int), 2)
        coarse_pose = pose @ np.diag([*(self._size / size), 1])
        margin = int(radius / (_scale(pose) * reduction)) + 1
        surroundings = _resampled(image, coarse_pose, size + 2 * margin)
        values = cv2.resize(self._values.reshape(self._size[::-1]), size.tolist(), interpolation=cv2.INTER_AREA)
        scores = np.nan_to_num(cv2.matchTemplate(surroundings, values, cv2.TM_CCOEFF_NORMED))
        # Of things that look alike, such as a building's windows, the nearest is the likeliest.
        offsets = np.moveaxis(np.indices(scores.shape)[::-1], 0, -1) - margin
        scores -= (1 - LEARNING_CORRELATION) * np.linalg.norm(offsets, axis=2) / (margin + size.mean())
        return (
            coarse_pose
            @ geometry.scale_and_shift(np.ones(2), offsets.reshape(-1, 2)[scores.argmax()])
            @ (np.linalg.inv(coarse_pose) @ pose)
        )

    def register(self, image: Array, pose: Array) -> Registration:
        """The best match within a few of the template's pixels of a pose."""
        inliers, turned = np.ones_like(self._weights), np.zeros(4)
        steadiness = cauchy(np.sqrt(self._variance), OUTLIER_DEVIATIONS * self._usual(np.sqrt(self._variance)))
        radius = np.linalg.norm(self._size) / 2
        for _ in range(ITERATIONS):
            patch, visible = self._sampled(image, pose)
            weights = self._weights * visible * steadiness
            is_out_of_view = self._weights @ visible < LEAST_VISIBLE_SHARE * self._weights.sum()
            if is_out_of_view or np.abs(turned).max() > LARGEST_TURN:
                return Registration(pose, 0.0, patch, 0 * inliers)
            patch = _with_brightness_of(patch, self._values, weights * inliers)
            differences = patch - self._values
            inliers = visible * cauchy(differences, OUTLIER_DEVIATIONS * self._usual(np.abs(differences)))
            weighted = self._jacobian * (weights * inliers)
            normal = weighted @ self._jacobian.T
            prior = (normal[0, 0] + normal[1, 1] + 1e-6) * np.array([1e-4, 1e-4, STIFFNESS_PX**2, STIFFNESS_PX**2])
            step = np.linalg.solve(normal + np.diag(prior), weighted @ differences - prior * turned)
            turned[ROLL:] += step[ROLL:]
            x, y, roll, zoom = step
            pose = pose @ np.linalg.inv([[1 + zoom, -roll, x], [roll, 1 + zoom, y], [0, 0, 1]])
            if np.abs(step[:ROLL]).max() + radius * np.abs(step[ROLL : ZOOM + 1]).max() < PRECISION_PX:
                break
        return Registration(pose, _correlation(patch, self._values, weights), patch, inliers)

    def learn(self, match: Registration) -> None:
        """Blend a good registration into the template."""
        if match.correlation < LEARNING_CORRELATION:
            return
        self._variance = self._variance + LEARNING_RATE * (np.square(match.patch - self._values) - self._variance)
        self._recent = self._recent + LEARNING_RATE * np.sqrt(match.inliers) * (match.patch - self._recent)
        similarity = _correlation(self._recent, self._first, self._weights)
        share = np.float32(np.interp(similarity, FIRST_APPEARANCE_CORRELATIONS, (0, 0.5)))
        self._set_values(share * self._first + (1 - share) * self._recent)

    def _usual(self, sizes: Array) -> float:
        """The median of some per-pixel differences over the region."""
        return max(float(np.median(sizes[self._weights > 0][::3])), LEAST_DIFFERENCE_SHARE)

    def _sampled(self, image: Array, pose: Array) -> tuple[Array, Array]:
        """The image at each of the template's pixels, and whether that lies within it."""
        x, y = pose[:2, :2] @ self._places.T + pose[:2, 2:]
        visible = (x >= 0) & (y >= 0) & (x <= image.shape[1] - 1) & (y <= image.shape[0] - 1)
        return _resampled(image, pose, self._size).ravel(), visible.astype(np.float32)


def _scale(pose: Array) -> float:
    return float(np.hypot(*pose[:2, 0]))


def _resampled(image: Array, pose: Array, size: Array) -> Array:
    """A smoothed patch of this width and height, centred on the pose."""
    to_image, deviation = pose @ geometry.scale_and_shift(np.ones(2), (1 - size) / 2), SMOOTHING_PX * _scale(pose)
    corners = geometry.apply(pose, geometry.CORNERS * size / 2)
    bounds = np.array(image.shape[::-1])
    first = (corners.min(axis=0) - 3 * deviation - 2).clip(0, bounds - 1).astype(int)
    last = (corners.max(axis=0) + 3 * deviation + 3).clip(first + 1, bounds).astype(int)
    part = image[first[1] : last[1], first[0] : last[0]].astype(np.float32)
    to_part = geometry.scale_and_shift(np.ones(2), -first) @ to_image
    while deviation > 2 * SMOOTHING_PX and min(part.shape) > 1:
        part, to_part, deviation = cv2.pyrDown(part), np.diag([0.5, 0.5, 1]) @ to_part, deviation / 2
    smooth = cv2.GaussianBlur(part, (0, 0), deviation)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(smooth, to_part[:2], size.tolist(), flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _moments(values: Array, weights: Array) -> tuple[np.float32, np.float32]:
    """The weighted mean and standard deviation."""
    shares = weights / (weights.sum() + np.float32(1e-9))
    mean = shares @ values
    return mean, np.sqrt(shares @ np.square(values - mean)) + np.float32(1e-6)


def _with_brightness_of(patch: Array, values: Array, weights: Array) -> Array:
    (mean, contrast), (wanted_mean, wanted_contrast) = _moments(patch, weights), _moments(values, weights)
    return (patch - mean) * (wanted_contrast / contrast) + wanted_mean


def _correlation(first: Array, second: Array, weights: Array) -> float:
    (first_mean, first_contrast), (second_mean, second_contrast) = _moments(first, weights), _moments(second, weights)
    covariance = weights @ ((first - first_mean) * (second - second_mean)) / (weights.sum() + 1e-9)
    return float(covariance / (first_contrast * second_contrast))
