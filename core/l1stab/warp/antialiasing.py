"""Taking from a source the detail that is too fine for a smaller output, where it would show as moiré."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from .. import geometry
from ..records.plan import Plan, shot_at
from ..types import Array

LOBES = 3  # The filter is Lanczos's, with this many lobes on each side. With two, fine stripes leave a visible beat.
LEAST_SPACING_PX = 1.02  # Up to this spacing the filter would do nothing that can be seen, so it is skipped.
# From this spacing on, the filter would be long and slow, so the source is halved first. The halved source is still
# over twice as fine as the output, so halving costs almost no sharpness.
HALVING_SPACING_PX = 5.0
REACH_SAMPLES = 5  # No interpolation reads further than this from the place that it samples.


def spacing(plan: Plan, index: int) -> Array:
    """(2,) the source's pixels to one of the output's, along x and y. It counts as 1 unless the plan `is_sized`."""
    if not plan.is_sized:
        return np.ones(2)
    centre, *neighbours = geometry.apply(
        plan.output_to_source[index], np.divide(plan.output_size, 2) + np.eye(3, 2, -1)
    )
    return np.linalg.norm(neighbours - centre, axis=0)


class LowPass(NamedTuple):
    """The filter for one frame, for the planes of that frame and of its donors."""

    halvings: int
    spacing: Array  # (2,) What is left of the spacing after the halvings, along x and y.

    @staticmethod
    def of(plan: Plan, index: int) -> "LowPass | None":
        """The frame's filter, or None if it needs none."""
        if not plan.is_sized or (own := spacing(plan, index)).max() <= LEAST_SPACING_PX:
            return None
        # A whole shot is halved alike, or its sharpness would jump as the zoom changes.
        shot = shot_at(plan, index)
        usual = spacing(plan, plan.cuts[shot - 1] if shot else 0).min()
        halvings = max(math.floor(math.log2(usual / HALVING_SPACING_PX)) + 1, 0)
        return LowPass(halvings, own / 2**halvings)

    def filtered(self, image: Array, is_transposed: bool, places: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """The filtered part of an image around these (k, 2) places, and the matrix from the image's samples to its.

        `is_transposed` means that the image's rows run along y. `margin` is how many samples the places may be off.
        """
        reach = margin + (LOBES * self.spacing.max() + REACH_SAMPLES) * 2**self.halvings
        size = np.array(image.shape[::-1])
        first = (places.min(axis=0) - reach).clip(0, size - 1).astype(int)
        stop = (places.max(axis=0) + reach).clip(first + 1, size).astype(int)
        part = image[first[1] : stop[1], first[0] : stop[0]]
        if part.dtype == np.float16:  # OpenCV does not take half floats.
            part = part.astype(np.float32)
        for _ in range(self.halvings):
            part = cv2.pyrDown(part, borderType=cv2.BORDER_REPLICATE)
        across, down = map(_weights, self.spacing[::-1] if is_transposed else self.spacing)
        scale = np.full(2, 0.5**self.halvings)
        to_part = geometry.scale_and_shift(scale, -scale * first)
        return cv2.sepFilter2D(part, -1, across, down, borderType=cv2.BORDER_REPLICATE), to_part


def _weights(spacing: float) -> Array:
    """The taps that keep only the detail which samples this far apart can hold."""
    if spacing <= LEAST_SPACING_PX:
        return np.ones(1, np.float32)
    radius = math.ceil(LOBES * spacing) - 1
    distances = np.arange(-radius, radius + 1) / spacing
    weights = np.sinc(distances) * np.sinc(distances / LOBES)
    return (weights / weights.sum()).astype(np.float32)
