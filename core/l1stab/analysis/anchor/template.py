"""Finding one region in other frames, by aligning the part of it that has stayed what it was.

This is Lucas-Kanade registration in its inverse compositional form, on pictures whose local contrast is normalized. So
an edge counts by its length more than by its strength, and shade or haze changes little.

A pixel's misfit is 1 less the correlation of its neighbourhood with the template's. Every pixel is judged against the
part of the region that fits best. If that part fits closely, whatever does not is a cover, and is neither followed nor
learned. If all parts fit loosely, the thing itself is changing, and all of it is followed and learned.

A pose is a 3x3 similarity from the template's pixels, counted from its centre, to an image's pixels.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ... import geometry
from ...geometry import ROLL, ZOOM
from ...types import Array
from ..fitting import cauchy

TEMPLATE_SIDE_PX = 128  # A larger region is reduced to about this, which still places it to a twentieth of a pixel.
SEARCH_SIDE_PX = 32  # The coarse search reduces it further, to about this.
SMOOTHING_PX = 1.0  # The deviation of a blur that makes interpolation exact and takes the grain out.
NEIGHBOURHOOD_PX = 3.0  # The deviation of a pixel's neighbourhood. A wider one lets a cover spoil more of its surround.
LEAST_CONTRAST_LEVELS = 1.5  # A region with fewer 8-bit levels of contrast shows nothing but noise.
FAINT_CONTRAST_SHARE = 0.1  # Detail with less of the region's contrast is not raised in full, since it may be noise.
BLANK_ENERGY = 0.003  # Normalized detail with a smaller mean square is blank, and fits only what is blank too.
ITERATIONS = 15  # A fit that has not settled by then is wrong anyway.
PRECISION_PX = 0.01  # Iterating stops at this, and sooner in proportion as the fit is loose.
BEST_PART_SHARE = 0.25  # The part that fits best has this share of the detail. So much of an anchor must be in view.
PROBE_SHARES = np.arange(500) / 500  # So many pixels, spread evenly over the detail, are enough to find that part.
LEAST_MISFIT = 0.01  # Grain and compression leave about this much misfit in a thing that has not changed.
OUTLIER_MISFIT_RATIO = 3.0  # A pixel counts half when its misfit is this many times the best part's.
HIDDEN_MISFIT_RATIO = 5.0  # The anchor is hidden when even its best part has this many times its usual misfit.
HIDDEN_MISFITS = (0.2, 0.5)  # That limit is kept above what a slight blur gives, and below what any scenery does.
LEAST_TRUST = 0.1  # A pixel that has not been fitting keeps this much weight, so that it counts once it is uncovered.
LEARNING_RATE = 0.1  # Each frame has this share in the recent appearance, and in the usual misfit.
TRUST_RATE = 0.3  # Each frame has this share in the trust, which must keep up with a moving cover.
# As the correlation between the first and the recent appearance rises over this range, the first's share in the
# template rises from 0 to a half. The first keeps the template from drifting, and the recent one lets the thing turn.
FIRST_APPEARANCE_CORRELATIONS = (0.5, 0.9)
FAR_CORRELATION = 0.2  # A match at the edge of a search must correlate better by about this than one at its centre.
STIFFNESS_PX = 5.0  # A prior holds roll and zoom to the last frame's, as firmly as detail on a lever arm this long.
LARGEST_TURN = 0.2  # A fit has diverged if it rolls by more radians than this in one frame, or zooms by a larger share.
CORNER_RADIUS_SHARE = 1.12  # A box's corners begin this far out, as a share of the ellipse that it holds.
CORNER_DETAIL_SHARE = 0.02  # If this share of the detail fits and lies in the corners, the background was matched.
ALIKE_CORRELATION = 0.8  # A region that correlates this well as a whole shows the anchor, though its detail is blurred.
LASTING_MISFIT = 0.05  # A distant frame tells what lasts only if its best part fits this closely.


@dataclass(frozen=True)
class Registration:
    """The result of aligning the template with one image."""

    pose: Array
    patch: Array  # The image there, in the template's pixels.
    inliers: Array  # From 0 to 1 for each of those pixels.
    misfit: float  # The largest misfit within the part that fits best.
    correlation: float  # That of the whole region's brightness, from -1 to 1.


class Template:
    def __init__(self, image: Array, region: Array) -> None:
        """Make a template from an 8-bit image. `region` is a mask of the image's size, and must not be empty."""
        x, y, width, height = cv2.boundingRect(region)
        scale = max(max(width, height) / TEMPLATE_SIDE_PX, 1.0)
        self._size = np.maximum(np.round([width / scale, height / scale]).astype(int), 2)
        self.first_pose = geometry.scale_and_shift(np.full(2, scale), np.array([x + width / 2, y + height / 2]) - 0.5)
        places = np.indices(self._size[::-1])[::-1].reshape(2, -1).T - (self._size - 1) / 2
        self._places = np.vstack([*places.T, np.ones(len(places))], dtype=np.float32)
        self._radii = np.linalg.norm(places / (self._size / 2), axis=1).astype(np.float32)  # 1 at the sides' middles.
        self._weights = self._sampled(region, self.first_pose)[0].ravel() / region.max()
        self._first = self._recent = self._sampled(image, self.first_pose)[0]
        contrast = float(np.sqrt(np.cov(self._first.ravel(), aweights=self._weights + 1e-9, ddof=0)))
        self.has_detail = contrast > LEAST_CONTRAST_LEVELS
        self._faint = max(FAINT_CONTRAST_SHARE * contrast, LEAST_CONTRAST_LEVELS)
        self._trust = np.ones_like(self._first)  # How well each pixel has been fitting.
        self._usual_misfit = HIDDEN_MISFITS[1] / HIDDEN_MISFIT_RATIO
        self._set_appearance(self._first)

    def _set_appearance(self, appearance: Array) -> None:
        self._appearance, self._values = appearance, _normalized(appearance, self._faint)
        self._energy = _local_mean(np.square(self._values)) + BLANK_ENERGY
        down, across = (gradient.ravel() for gradient in np.gradient(self._values))
        x, y, _ = self._places
        self._jacobian = np.stack([across, down, x * down - y * across, x * across + y * down])
        self._trusted = self._weights * (self._trust.ravel() + LEAST_TRUST)
        # The misfit is read at pixels that are drawn in proportion to their detail, since blank parts fit anywhere.
        # A second row of them is drawn from the trusted detail, so that a cover in the template is not a best part.
        details = np.cumsum(np.array([self._weights, self._trusted]) * (self._energy.ravel() - BLANK_ENERGY), axis=1)
        self._probes = np.array([np.searchsorted(row, row[-1] * PROBE_SHARES) for row in details])

    @cached_property
    def geometry(self) -> tuple[Array, float]:
        """The point that is located most exactly, and the lever arm of the detail around it, in template pixels."""
        normal = (self._jacobian * self._weights) @ self._jacobian.T + np.float32(1e-6) * np.eye(4)
        errors = np.linalg.inv(normal)
        centre = np.array([-errors[1, ROLL] - errors[0, ZOOM], errors[0, ROLL] - errors[1, ZOOM]])
        arm = np.sqrt(2 / errors[ROLL, ROLL] / (normal[0, 0] + normal[1, 1]))
        return centre / (errors[ROLL, ROLL] + errors[ZOOM, ZOOM]), float(arm)

    def search(self, image: Array, pose: Array, radius: float, side: int = SEARCH_SIDE_PX) -> Array:
        """The pose, shifted by up to `radius` pixels of the image to where the trusted detail correlates best."""
        reduction = max(np.sqrt(self._size.prod()) / side, 1.0)
        size = np.maximum(np.round(self._size / reduction).astype(int), 2)
        coarse_pose = pose @ np.diag([*(self._size / size), 1])
        margin = int(radius / (np.hypot(*pose[:2, 0]) * reduction)) + 1
        surroundings = _normalized(_resampled(image, coarse_pose, size + 2 * margin), self._faint)
        appearance, weights = (
            cv2.resize(values.reshape(self._size[::-1]), size.tolist(), interpolation=cv2.INTER_AREA)
            for values in (self._appearance, self._trusted)
        )
        values = _normalized(appearance, self._faint)
        scores = cv2.matchTemplate(surroundings, weights * values, cv2.TM_CCORR) / (np.sum(weights * values**2) + 1e-6)
        # Of things that look alike, such as a building's windows, the nearest is the likeliest.
        offsets = np.moveaxis(np.indices(scores.shape)[::-1], 0, -1) - margin
        scores -= FAR_CORRELATION * np.linalg.norm(offsets, axis=2) / (margin + size.mean())
        offset = offsets.reshape(-1, 2)[scores.argmax()]
        return pose @ geometry.scale_and_shift(np.ones(2), offset * self._size / size)

    def register(self, image: Array, pose: Array) -> Registration:
        """The best match within a few of the template's pixels of a pose."""
        turned, radius = np.zeros(4), np.linalg.norm(self._size) / 2
        for _ in range(ITERATIONS):
            patch, visible = self._sampled(image, pose)
            values = _normalized(patch, self._faint)
            energy = np.sqrt((_local_mean(np.square(values)) + BLANK_ENERGY) * self._energy)
            misfits = 1 - visible * (_local_mean(values * self._values) + BLANK_ENERGY) / energy
            misfit = float(np.sort(misfits.ravel()[self._probes])[:, PROBE_SHARES < BEST_PART_SHARE].max())
            misfit = max(misfit, LEAST_MISFIT)
            inliers = visible * cauchy(misfits, OUTLIER_MISFIT_RATIO * misfit)
            weighted = self._jacobian * (self._trusted * inliers.ravel())
            normal = weighted @ self._jacobian.T
            prior = (normal[0, 0] + normal[1, 1] + 1e-6) * np.array([1e-4, 1e-4, STIFFNESS_PX**2, STIFFNESS_PX**2])
            step = np.linalg.solve(normal + np.diag(prior), weighted @ (values - self._values).ravel() - prior * turned)
            turned[ROLL:] += step[ROLL:]
            if np.abs(turned).max() > LARGEST_TURN:
                return Registration(pose, patch, inliers, 1.0, 0.0)
            x, y, roll, zoom = step
            pose = pose @ np.linalg.inv([[1 + zoom, -roll, x], [roll, 1 + zoom, y], [0, 0, 1]])
            if max(abs(x), abs(y)) + radius * max(abs(roll), abs(zoom)) < PRECISION_PX * misfit / LEAST_MISFIT:
                break
        return Registration(pose, patch, inliers, misfit, _correlation(patch, self._appearance, self._weights))

    def doubt(self, match: Registration) -> float:
        """How badly a registration fits, for this anchor. Above 1, it does not show the anchor."""
        limit = np.clip(HIDDEN_MISFIT_RATIO * self._usual_misfit, *HIDDEN_MISFITS)
        return min(match.misfit / limit, (1 - match.correlation) / (1 - ALIKE_CORRELATION))

    def hold_to_what_lasts(self, images: Iterable[Array], radius: float) -> None:
        """Give less weight to what these distant frames no longer show, such as a cover that was there at first."""
        votes, corners = np.full_like(self._weights, LEAST_TRUST), self._radii > CORNER_RADIUS_SHARE
        for image in images:
            match = self.register(image, self.search(image, self.first_pose, radius, TEMPLATE_SIDE_PX))
            in_corners = (match.inliers * self._energy).ravel() @ corners / self._energy.sum()
            if match.misfit > LASTING_MISFIT or in_corners > CORNER_DETAIL_SHARE:
                break  # Later frames are unlikely to tell more, and reading them takes time.
            votes += match.inliers.ravel()
        # The rim gets less weight too, since that is where a box holds background.
        self._weights *= np.square(votes / votes.max()) * np.exp(-np.square(self._radii))
        self._set_appearance(self._first)

    def learn(self, match: Registration) -> None:
        """Blend the pixels that fit into the template."""
        self._usual_misfit += LEARNING_RATE * (match.misfit - self._usual_misfit)
        self._trust = self._trust + TRUST_RATE * (match.inliers - self._trust)
        self._recent = self._recent + LEARNING_RATE * match.inliers * (match.patch - self._recent)
        similarity = _correlation(self._recent, self._first, self._weights)
        share = np.float32(np.interp(similarity, FIRST_APPEARANCE_CORRELATIONS, (0, 0.5)))
        self._set_appearance(share * self._first + (1 - share) * self._recent)

    def miss(self) -> None:
        """Note that the anchor was not seen. Any part of it may be the first to come back."""
        self._trust = self._trust + TRUST_RATE * (1 - self._trust)
        self._set_appearance(self._appearance)

    def _sampled(self, image: Array, pose: Array) -> tuple[Array, Array]:
        """The image at each of the template's pixels, and whether that lies within it."""
        x, y = (pose[:2].astype(np.float32) @ self._places).reshape(2, *self._size[::-1])
        visible = (x >= 0) & (y >= 0) & (x <= image.shape[1] - 1) & (y <= image.shape[0] - 1)
        return _resampled(image, pose, self._size), visible


def _resampled(image: Array, pose: Array, size: Array) -> Array:
    """A smoothed patch of this width and height, centred on the pose."""
    to_image = pose @ geometry.scale_and_shift(np.ones(2), (1 - size) / 2)
    deviation = SMOOTHING_PX * float(np.hypot(*pose[:2, 0]))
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


def _local_mean(values: Array) -> Array:
    return cv2.GaussianBlur(values, (int(4 * NEIGHBOURHOOD_PX) | 1,) * 2, NEIGHBOURHOOD_PX)


def _normalized(patch: Array, faint: float) -> Array:
    """The patch less its local mean, over its local contrast. A contrast below `faint` is not raised in full."""
    detail = patch - _local_mean(patch)
    return detail / np.sqrt(_local_mean(np.square(detail)) + faint**2)


def _correlation(first: Array, second: Array, weights: Array) -> float:
    covariance = np.cov(first.ravel(), second.ravel(), aweights=weights + 1e-9, ddof=0)
    return float(covariance[0, 1] / (np.sqrt(covariance[0, 0] * covariance[1, 1]) + 1e-6))
